"""Curves, drift, counted populations and the keys of reporting, with the rest of epi."""

import json
import pickle

import pytest
from typer.testing import CliRunner

import epi
from epi.cli import app_with
from epi.cli.options import scenario_from
from epi.scenario.schema import Settings
from filters import counts_file, small_filter

FACTOR = "interventions.x.factor"
CURVE = {"days": [0, 20, 21], "values": [1, 1, 0.5]}


@pytest.fixture
def scenario(tmp_path):
    return small_filter(tmp_path).set(
        {"interventions.x": {"kind": "transmission", "factor": CURVE}, "disease.drift.sd": 0.05}
        | {"contacts.storage": "counted"}
    )


def invoke(scenario, folder, name, *options):
    (path := folder / "s.toml").write_text(scenario.to_toml())
    done = CliRunner().invoke(app_with([name, "schema"]), [name, str(path), *map(str, options)])
    return str(done.exception) if done.exit_code else " ".join(done.output.split())


def test_set_changes_one_number_of_a_curve(scenario):
    stopped = scenario_from(scenario, [f"{FACTOR}.values.3=0", f"{FACTOR}.days.3=25"])
    assert stopped[FACTOR] == {"days": [0, 20, 25], "values": [1, 1, 0]}
    infections = epi.simulate(stopped, runs=20)["infections"].sum(axis=0)
    assert infections[1:25].all()
    assert not infections[25:].any()


def test_a_sweep_over_a_curve_and_the_drift_has_the_runs_of_each_point(scenario):
    axes = {f"{FACTOR}.values.3": [0.2, 2], f"{FACTOR}.days.2": [5, 20]}
    axes |= {"disease.drift.sd": [0, 0.1]}
    runs = epi.sweep(scenario.set({"sweep": axes})).runs
    for key in axes:
        assert runs.group_by(key).sum()["total_infections"].n_unique() == 2
    for row in runs.to_dicts():
        alone = epi.simulate(scenario.set({key: row[key] for key in axes}))
        assert alone["infections"].sum() == row["total_infections"]


def test_a_comparison_can_change_one_number_of_a_curve(scenario):
    changes = {f"compare.scenarios.{name}.{FACTOR}.values.3": x for name, x in (("a", 1), ("b", 0))}
    runs = epi.compare(scenario.set(changes), runs=10).runs
    alone = epi.simulate(scenario.set({f"{FACTOR}.values.3": 0}), runs=10)["infections"]
    assert runs.filter(scenario="b")["infections"].to_list() == alone.sum(axis=1).tolist()


@pytest.mark.parametrize("method", ["pso", "abc"])
def test_a_fit_finds_a_value_of_a_curve(scenario, tmp_path, method):
    large = {"population.size": 10**6, "initial.I": 2000, "disease.transmission": 2.8e-7}
    truth = epi.simulate(scenario.set(large | {"disease.drift": None}), seed=2)
    weekly = truth["infections"][0, 1:].reshape(-1, 7).sum(axis=1)
    parameters = {f"{FACTOR}.values.3": [0, 2], "disease.drift.sd": [0, 0.02]}
    fit = counts_file(tmp_path, weekly, 7) | {"offset": 1, "method": method, "evaluations": 2000}
    result = epi.fit(scenario.set(large | {"fit": fit | {"parameters": parameters}}))
    assert result.parameters[f"{FACTOR}.values.3"] == pytest.approx(0.5, abs=0.07)


def test_a_counted_simulation_steps_copies_branches_and_saves(scenario, tmp_path):
    (path := tmp_path / "m.csv").write_text("day,index\n0,1\n20,1\n21,0.5\n")
    scenario = scenario.set({FACTOR: {"file": path, "column": "index"}})
    whole, simulation = epi.simulate(scenario), epi.Simulation(scenario)
    simulation.step(10)
    assert simulation.counts["I"] == whole["I"][0, 10] > 0
    simulation.save(tmp_path / "run.epi")
    twins = [simulation.copy(), pickle.loads(pickle.dumps(simulation))]
    for twin in (*twins, epi.Simulation.load(tmp_path / "run.epi")):
        assert twin.finish().counts["S"] == whole["S"][0, -1] < whole["S"][0, 10]
    stop = {"interventions.stop": {"kind": "transmission", "factor": 0, "start": 11}}
    assert simulation.branch(stop).finish().counts["S"] == whole["S"][0, 10]
    with pytest.raises(epi.InputError, match="would alter the past"):
        simulation.branch({"disease.drift.sd": 2})


@pytest.mark.parametrize(
    "name", ["states", "ages", "people", "events", "tree", "rt", "generation_intervals"]
)
def test_a_counted_population_lists_no_people_or_events(scenario, name):
    with pytest.raises(epi.InputError, match="Leave this key out to follow each person"):
        getattr(epi.Simulation(scenario).finish(), name)


def test_trace_needs_people_and_network_does_not(scenario, tmp_path):
    assert "Leave this key out" in invoke(scenario, tmp_path, "trace", "--out", tmp_path / "t")
    assert not (tmp_path / "t").exists()
    assert "50 nodes" in invoke(scenario.set({"population.size": 50}), tmp_path, "network")


def test_check_describes_a_filter_and_advises_counting_where_it_can_gain(scenario, tmp_path):
    assert "4 filters of 300 particles, counted" in invoke(scenario, tmp_path, "check")
    large = {"population.size": 10**7, "disease.transmission": 4e-8, "days": 300, "fit": None}
    advice = 'With contacts.storage = "counted", a run would take'
    for changes, is_advised in [
        ({}, False),
        ({"contacts.storage": None}, True),
        ({"contacts.storage": None, "interventions.v.kind": "vaccination"}, False),
        ({"contacts.storage": None, "population.size": 100}, False),
    ]:
        output = invoke(scenario.set(large | changes), tmp_path, "check")
        assert "is valid" in output
        assert (advice in output) == is_advised


def test_the_json_schema_has_the_keys():
    tables = Settings.model_json_schema()["$defs"]
    assert {"days", "values", "between", "file", "column"} <= set(tables["Curve"]["properties"])
    assert tables["Drift"]["required"] == ["sd"]
    assert {"trend", "weekdays", "background", "filter"} <= set(tables["Fit"]["properties"])
    factor = json.dumps(tables["Transmission"]["properties"]["factor"])
    assert "#/$defs/Curve" in factor
    assert '"number"' in factor
    assert '"counted"' in json.dumps(tables)


RANDOM = {"kind": "random", "mean_degree": 8}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({f"{FACTOR}.values.2": -1}, r"values\.2 = -1: must be at least 0"),
        ({f"{FACTOR}.values.4": 1}, "numbered from 1 to 3"),
        ({f"{FACTOR}.values": [1]}, "one for each of the 3 days"),
        ({f"{FACTOR}.days.2": 50}, "they must rise, but 21 follows 50"),
        ({f"{FACTOR}.days.2": "2030-01-05"}, "numbers of days or dates, not both"),
        ({f"{FACTOR}.days": ["2030-01-05"] * 3}, "need `start`"),
        ({f"{FACTOR}.between": "cubic"}, "'linear' or 'steps'"),
        ({f"{FACTOR}.column": "index"}, "there is no `file`"),
        ({FACTOR: {"days": [1]}}, r"factor\.values: missing"),
        ({FACTOR: "mobility.csv"}, 'or a curve.*file = "mobility.csv"'),
        ({"disease.drift.sd": -1}, r"drift\.sd = -1: must be at least 0"),
        ({"disease.drift": {"half_life": 9}}, r"drift\.sd: missing"),
        ({"disease.drift.half_life": 0}, "must be at least 0.1"),
        ({"contacts": RANDOM | {"storage": "revealed"}}, "drifts, so edges must be kept"),
        ({"contacts": RANDOM, "disease.transmission_per": "stay"}, 'not go with.*"stay"'),
        ({"contacts": RANDOM | {"storage": "counted"}}, 'only "complete" contacts can be counted'),
        ({"interventions.v.kind": "vaccination"}, "does not go with a vaccination"),
        ({"population.birth_rate": 9}, "does not go with births"),
        ({"initial.I": [1, 2]}, "named or chosen"),
        ({"fit.weekdays": [1, 2]}, "seven numbers"),
        ({"fit.weekdays": [1] * 7}, "need daily counts with dates"),
        ({"fit.weekdays.2": 1}, "only once the list is given"),
        ({"fit.background": -1}, "must be at least 0"),
        ({"fit.trend": {"days": [0], "values": [-1]}}, r"trend\.values\.1 = -1"),
        ({"fit.trend": {"days": ["2030-01-05"], "values": [1]}}, r"trend\.days: its dates need"),
        ({"fit.filter.particles": 0}, "must be at least 1"),
    ],
)
def test_bad_keys_are_refused_with_the_cause(scenario, changes, message):
    with pytest.raises(epi.InputError, match=message):
        epi.filter(scenario.set(changes))
