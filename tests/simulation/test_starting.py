"""A scenario's start is remembered, and nothing but the time shows it."""

import numpy as np
import pytest

import epi
from epi import corrections
from epi.simulation import starting
from scenarios import on_edges, small


def test_a_scenario_is_lowered_once_for_all_its_runs_and_seeds(monkeypatch):
    lowered, lower = [], starting.lower
    monkeypatch.setattr(starting, "lower", lambda one: lowered.append(one) or lower(one))
    scenario = small()
    for seed, run in ((1, 0), (1, 5), (9, 5), (np.int64(4), 2.0)):
        simulation = epi.Simulation(scenario, seed=seed, run=run).finish()
        result = epi.simulate(scenario.set({"first_run": run}), seed=seed, runs=1)
        assert simulation.counts == {key: result[key][0, -1] for key in simulation.counts}
        assert (simulation.seed, simulation.run) == (seed, run)
        assert (type(simulation.seed), type(simulation.run)) == (int, int)
        assert simulation.scenario == result.scenario
    assert len(lowered) == 1


def test_a_scenario_without_a_seed_gets_a_new_one_each_time():
    scenario = small({"seed": None, "first_run": 3})
    simulations = [epi.Simulation(scenario) for _ in range(4)]
    assert len({one.seed for one in simulations}) == 4
    assert all((one.scenario["seed"], one.run) == (one.seed, 3) for one in simulations)


@pytest.mark.parametrize("wrong", [-1, 2**63, 1.5, True, "7"])
def test_seeds_and_numbers_are_checked_each_time(wrong):
    epi.Simulation(scenario := small(), seed=1, run=1)
    with pytest.raises(epi.InputError, match=r"^seed = "):
        epi.Simulation(scenario, seed=wrong, run=1)
    with pytest.raises(epi.InputError, match=r"^first_run = "):
        epi.Simulation(scenario, seed=1, run=wrong)


def test_a_changed_file_is_noticed(tmp_path):
    scenario = small(on_edges(tmp_path, [(0, 1), (1, 2), (2, 3)]))
    before = epi.Simulation(scenario)
    on_edges(tmp_path, [(0, 1), (1, 2), (2, 3), (3, 4)])
    after = epi.Simulation(scenario)
    assert (len(before.states), len(after.states)) == (4, 5)
    assert before.scenario["provenance.sha256"] != after.scenario["provenance.sha256"]
    (tmp_path / "edges.txt").unlink()
    with pytest.raises(epi.InputError, match="No such file"):
        epi.Simulation(scenario)


def test_every_run_gives_the_scenario_s_warnings():
    scenario = small({"initial.I": "0.1%"})
    for _ in range(3):
        with pytest.warns(epi.InputWarning, match="less than half a person"):
            epi.Simulation(scenario)


def test_a_remembered_start_keeps_to_the_rules_in_force(tmp_path):
    scenario = small(on_edges(tmp_path, [("1", "2"), ("2.0", "3")]) | {"initial.I": 1})
    for rules, people in ((2, 3), (2, 3), (1, 4), (1, 4), (2, 3)):
        with corrections.following(rules) as met:
            assert len(epi.Simulation(scenario).states) == people
        assert corrections.Correction.NUMBERED_LABELS in met


def test_memory_is_checked_each_time(monkeypatch):
    epi.Simulation(scenario := small({"contacts.storage": "stored"}))
    monkeypatch.setattr(epi.machine, "free_memory", lambda: 10)
    with pytest.raises(epi.InputError, match="storing 60 people"):
        epi.Simulation(scenario)
