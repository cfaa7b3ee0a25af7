"""Copies, branches and saved runs, each against the unbroken run."""

import copy
import json
import pickle
import random
import shutil
import subprocess
import sys
import zipfile

import pytest

import epi
from mixtures import mixture
from scenarios import on_edges, preset, small

KINDS = ("random", "file", "town", "scale_free", "layers")
CLOSURE = {"kind": "transmission", "factor": 0.3}
VACCINE = {"kind": "vaccination", "coverage": 0.6, "mode": "leaky", "efficacy": 0.9, "waning": 8}
TRACING = {"kind": "testing", "chance": 0.8, "delay": 1, "tracing": 0.7}
LARGER = {"population.size": 2000, "initial.I": 20}


def at(day, scenario, **options):
    simulation = epi.Simulation(scenario, **options)
    simulation.step(day)
    return simulation


def story(simulation):
    return simulation.day, simulation.counts, simulation.people.rows(), simulation.events.rows()


def saved_and_loaded(simulation, folder):
    simulation.save(folder / "run.epi")
    return epi.Simulation.load(folder / "run.epi")


@pytest.mark.parametrize("number", range(15))
def test_every_kind_of_copy_ends_as_the_whole_run_and_leaves_the_original(number, tmp_path):
    scenario = mixture(number, tmp_path, KINDS)
    whole, original = story(epi.Simulation(scenario).finish()), at(7.4, scenario)
    before = story(original)
    for twin in (
        original.copy(),
        copy.copy(original),
        copy.deepcopy(original),
        pickle.loads(pickle.dumps(original)),
        saved_and_loaded(original, tmp_path),
        original.branch({}),
    ):
        assert story(twin) == before
        assert story(twin.finish()) == whole
    assert story(original) == before
    assert story(original.finish()) == whole


@pytest.mark.parametrize("number", range(30))
def test_a_branch_keeps_the_past_and_is_the_unbroken_run(number, tmp_path):
    scenario = mixture(number, tmp_path, KINDS)
    later = random.Random(number).choice([CLOSURE, VACCINE, {"kind": "imports", "count": 9}])
    changes = {"interventions.added": later | {"start": 9}, "days": 30}
    original = at(8, scenario)
    branch = original.branch(changes)
    assert story(branch)[2:] == story(original)[2:]
    assert story(branch.finish()) == story(epi.Simulation(scenario.set(changes)).finish())
    assert (original.day, branch.day, branch.scenario["days"]) == (8, 30, 30)


def test_branches_of_branches_are_saved_whole(tmp_path):
    scenario = small(LARGER | {"contacts.storage": "stored"})
    steps = [
        {"interventions.closure": CLOSURE | {"start": 6}},
        {"interventions.tracing": TRACING | {"start": 11}, "interventions.closure.end": 12},
        {"interventions.rise": CLOSURE | {"factor": 2, "start": 16}},
    ]
    simulation = epi.Simulation(scenario)
    for changes in steps:
        simulation.step(5)
        simulation, scenario = simulation.branch(changes), scenario.set(changes)
    assert simulation.counts["isolated"] > 0
    loaded = saved_and_loaded(simulation, tmp_path)
    assert story(loaded.finish()) == story(epi.Simulation(scenario).finish())


def test_a_branch_can_open_a_layer_and_revive_an_outbreak():
    layers = {"contacts": {"layers": {"home": {"kind": "random", "mean_degree": 3}}}}
    fair = {"contacts.layers.fair": {"kind": "random", "mean_degree": 9, "dates": [11, 14]}}
    scenario = small(LARGER | layers)
    branch = at(10, scenario).branch(fair).finish()
    assert "fair" in branch.tree["layer"]
    assert story(branch) == story(epi.Simulation(scenario.set(fair)).finish())
    over = epi.Simulation(small({"until": "extinction", "days": 500})).finish()
    wave = {"interventions.wave": {"kind": "imports", "count": 1, "start": 400}}
    assert over.day < 400 < over.branch(wave).finish().day


def test_on_day_0_anything_but_the_first_cases_can_change():
    changes = {"contacts.mean_degree": 9, "interventions.v": VACCINE, "disease.transmission": 0.3}
    branch = epi.Simulation(small()).branch(changes)
    assert story(branch.finish()) == story(epi.Simulation(small(changes)).finish())
    with pytest.raises(epi.InputError, match="other people would have been infected"):
        epi.Simulation(small()).branch({"seed": 2})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"disease.transmission": 0.2}, r"disease.transmission would alter the past: \w+ on day"),
        ({"initial.I": 21}, "S on day 0 would be 1,979, not 1,980. Start another simulation"),
        ({"interventions.closure": CLOSURE | {"start": 10}}, "with start = 11"),
        ({"interventions.vaccine.efficacy": 0.8999}, "vaccine was on by day 9, so only its end"),
        ({"interventions.vaccine.end": 9}, "on_vaccine on day 10 would be 0, not 1"),
        ({"interventions.vaccine": None}, "doses on day 9 would be 0, not 1,200"),
        ({"interventions.tracing": TRACING | {"start": 11}}, 'contacts.storage = "stored"'),
        ({"interventions.rise": CLOSURE | {"factor": 2, "start": 11}}, 'storage = "stored"'),
        ({"contacts.storage": "stored"}, "this run has a revealed one"),
        ({"contacts.mean_degree": 7}, "contacts.mean_degree would alter the past"),
        ({"ages": {"groups": [0, 60]}}, "ages.* is settled on day 0"),
        ({"step_minutes": 720}, "step_minutes would alter the past"),
        ({"seed": 2}, "seed would alter the past"),
        ({"interventions.late": CLOSURE | {"start": 9}}, "to interventions.late would alter"),
        ([("days", 80)], "give the changes by key"),
        ({"days": 9}, "already reached day 10"),
        ({"interventions.vaccine.coverag": 1}, "Did you mean coverage"),
    ],
)
def test_a_change_to_the_past_is_refused(changes, message):
    simulation = at(10, small(LARGER | {"interventions.vaccine": VACCINE | {"start": 9}}))
    with pytest.raises(epi.InputError, match=message):
        simulation.branch(changes)
    assert simulation.step()


def test_the_remedies_of_a_refusal_work_within_a_day():
    scenario = small(LARGER | {"step_minutes": 360, "interventions.closure": CLOSURE})
    simulation = at(10.5, scenario)
    with pytest.raises(epi.InputError, match=r"start = 12\. To stop one, give it end = 11"):
        simulation.branch({"interventions.closure.factor": 0.5})
    changes = {"interventions.closure.end": 11, "interventions.next": CLOSURE | {"start": 12}}
    assert story(simulation.branch(changes))[2:] == story(simulation)[2:]


def test_testing_that_has_begun_is_not_offered_a_second_intervention():
    simulation = at(5, small(LARGER | {"interventions.tests": TRACING}))
    with pytest.raises(epi.InputError, match="no second testing intervention"):
        simulation.branch({"interventions.tests.chance": 0.8001})


def test_a_saved_run_given_as_a_scenario_names_the_way_to_open_it(tmp_path):
    at(2, small()).save(tmp_path / "run.epi")
    with pytest.raises(epi.InputError, match=r"open it with epi\.Simulation\.load"):
        epi.Simulation(tmp_path / "run.epi")


def test_a_run_that_would_have_ended_is_refused():
    with pytest.raises(epi.InputError, match="would have ended on day"):
        at(200, small({"days": 300})).branch({"until": "extinction"})


def test_a_saved_run_goes_on_in_another_process_without_its_files(tmp_path, monkeypatch):
    (first := tmp_path / "first").mkdir()
    edges = [(a, (a * b + 1) % 300) for a in range(300) for b in (1, 7, 31)]
    policy = {"interventions": {"vaccine": VACCINE | {"start": 2}, "tracing": TRACING}}
    scenario = small(on_edges(first, edges) | policy | {"disease": preset("SEIRS", 0.4)})
    simulation = at(6, scenario, run=5)
    simulation.save(tmp_path / "run.epi")
    simulation.save(tmp_path / "again.epi")
    assert (tmp_path / "run.epi").read_bytes() == (tmp_path / "again.epi").read_bytes()
    assert epi.Simulation.load(tmp_path / "run.epi").scenario == simulation.scenario
    shutil.rmtree(first)
    monkeypatch.setenv("EPI_CACHE", str(tmp_path / "cache"))
    program = "import epi; print(epi.Simulation.load('run.epi').finish().events.write_csv())"
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    assert printed.strip() == simulation.finish().events.write_csv().strip()


def test_an_input_that_has_changed_is_not_taken_for_the_original(tmp_path, monkeypatch):
    monkeypatch.setenv("EPI_CACHE", str(tmp_path / "cache"))
    simulation = at(3, small(on_edges(tmp_path, [(a, a + 1) for a in range(50)])))
    simulation.save(tmp_path / "run.epi")
    with pytest.raises(epi.InputError, match="is an input of this scenario"):
        simulation.save(tmp_path / "edges.txt")
    on_edges(tmp_path, [(0, a + 1) for a in range(50)])
    for attempt in (lambda: simulation.save(tmp_path / "run.epi"), lambda: simulation.branch({})):
        with pytest.raises(epi.InputError, match="has changed since the run began"):
            attempt()
    assert story(epi.Simulation.load(tmp_path / "run.epi").finish()) == story(simulation.finish())


def test_a_run_of_a_sweep_is_saved_with_its_own_values(tmp_path):
    def end(run):
        loaded = saved_and_loaded(run, tmp_path)
        assert loaded.parameters == run.parameters
        return {"same": story(loaded) == story(run) == story(run.branch({}))}

    swept = {"disease.transmission": [0.1, 0.4], "population.size": [60, 90]}
    result = epi.sweep(small({"sweep": swept}), measure=epi.Measure(end=end))
    assert result.measurements["same"].to_list() == [True] * 4


def test_damage_anywhere_is_refused_or_harmless(tmp_path, monkeypatch):
    simulation = at(4, small(on_edges(tmp_path, [(a, a + 1) for a in range(20)])))
    simulation.save(path := tmp_path / "run.epi")
    (tmp_path / "edges.txt").unlink()
    whole, messages = path.read_bytes(), []
    for place in range(len(whole)):
        monkeypatch.setenv("EPI_CACHE", str(tmp_path / f"cache-{place}"))
        flipped = whole[:place] + bytes([whole[place] ^ 1 << place % 8]) + whole[place + 1 :]
        for damaged in (whole[:place], flipped):
            path.write_bytes(damaged)
            try:
                assert epi.Simulation.load(path).counts == simulation.counts
            except epi.InputError as error:
                messages.append(str(error))
    assert set(messages) == {f"{path}: this is not a saved run, or it is damaged or cut short"}
    assert len(messages) > 1.8 * len(whole)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "format 2, from a later epi"),
        ({"steps": 9}, "doesn't lead to the saved state"),
        ({"fingerprint": 1}, "doesn't lead to the saved state"),
        ({"steps": -1}, "damaged"),
        ({"scenario": {}}, "days"),
    ],
)
def test_an_edited_file_is_refused(change, message, tmp_path):
    at(10, small()).save(path := tmp_path / "run.epi")
    with zipfile.ZipFile(path) as archive:
        index = json.loads(archive.read("run.json"))
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("run.json", json.dumps(index | change))
    with pytest.raises(epi.InputError, match=message):
        epi.Simulation.load(path)
    with pytest.raises(epi.InputError, match="No such file"):
        epi.Simulation.load(tmp_path / "missing.epi")


def test_a_table_of_people_says_that_it_has_no_waning(tmp_path):
    shot = {"kind": "vaccination", "waning": 30}
    simulation = epi.Simulation(small({"interventions.shot": shot}))
    with pytest.warns(epi.InputWarning, match=r'"shot" is still to do.*use Simulation\.save'):
        simulation.save_people(tmp_path / "people.csv")


def without_spread(population, **interventions):
    tables = {"days": 3, "contacts": {"kind": "complete"}, "initial": {"I": 0}}
    tables |= {"disease": {"model": "SI", "transmission": 0}, "interventions": interventions}
    return epi.Simulation(epi.Scenario(tables | {"population": population}), seed=1).finish()


def test_a_run_from_saved_people_spares_those_whom_a_vaccine_protected(tmp_path):
    first = without_spread({"size": 500}, shot={"kind": "vaccination", "coverage": 0.7})
    first.save_people(path := tmp_path / "people.csv")
    rest = without_spread({"people": path}, wave={"kind": "imports", "count": 500})
    assert rest.counts["I"] == 150
    assert set(rest.people.filter(state="S")["vaccine_protection"].cast(float)) == {1}
    path.write_text(path.read_text().replace("vaccine_protection", "Vaccine Protection"))
    again = without_spread({"people": path}, wave={"kind": "imports", "count": 500})
    assert again.counts == rest.counts


def test_leaky_protections_multiply_from_one_saved_table_to_the_next(tmp_path):
    shot = {"kind": "vaccination", "mode": "leaky", "efficacy": 0.6}
    without_spread({"size": 20}, shot=shot).save_people(first := tmp_path / "first.csv")
    without_spread({"people": first}, shot=shot).save_people(second := tmp_path / "second.csv")
    assert second.read_text().splitlines()[:2] == ["id,state,vaccine_protection", "0,S,0.84"]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["0.5", "yes"], 'must be from 0 to 1, not "yes"'),
        (["0.5", "60"], 'must be from 0 to 1, not "60"'),
        ([at / 100 for at in range(100)], "has 99 values above 0"),
    ],
)
def test_a_bad_column_of_protections_is_refused(tmp_path, values, message):
    rows = "".join(f"{at},{value}\n" for at, value in enumerate(values))
    (path := tmp_path / "people.csv").write_text(f"id,vaccine_protection\n{rows}")
    with pytest.raises(epi.InputError, match=message):
        without_spread({"people": path})
