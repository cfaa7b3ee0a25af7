"""A revealed population: other draws, the same distribution, and no pass over everyone."""

import json

import numpy as np
import polars as pl
import pytest
from scipy import stats

import epi
from epi.batch import Plan
from epi.scenario.contact_network import network_of
from epi.scenario.lowering import lower
from scenarios import BRANCHING

pytestmark = pytest.mark.filterwarnings("ignore:.*life expectancy")

SIR = {"model": "SIR", "transmission": 0.08, "infectious": {"poisson": 4}}
HOMES = {"kind": "blocks", "block_size": 4, "within": 3}
OTHERS = {"kind": "random", "mean_degree": 3}
AGES = {"ages": {"aging": False}, "disease.groups.old": {"ages": [50], "susceptibility": 0.4}}
TRACING = {"kind": "testing", "chance": 0.6, "delay": 1, "tracing": 0.7}
VACCINE = {"kind": "vaccination", "coverage": 0.5, "efficacy": 0.8}
MATRIX = {"kind": "age_matrix", "groups": [0, 20, 60], "matrix": [[7, 3, 0], [1, 3, 1], [0, 2, 1]]}
FEATURES = {
    "households": {"contacts": {"layers": {"home": HOMES, "other": OTHERS}}},
    "uneven blocks": {"contacts": {"kind": "blocks", "block_size": 7, "within": 3, "between": 2}},
    "listed blocks": {"contacts": {"kind": "blocks", "sizes": [10, 50], "within": 4, "between": 1}},
    "a matrix of chances": {
        "contacts": {"kind": "blocks", "sizes": [10, 50], "chances": [[0.9, 0.1], [0.1, 0.02]]}
    },
    "an age matrix": AGES | {"contacts": MATRIX},
    "tracing in households": {
        "contacts": {"layers": {"home": HOMES, "other": OTHERS}},
        "interventions.trace": TRACING,
    },
    "reinfection": {"disease": SIR | {"model": "SIRS", "immune": {"fixed": 2}}},
    "the oldest first": AGES
    | {"contacts": MATRIX, "interventions.shot": VACCINE | {"by": "oldest", "doses_per_day": 3}},
    "deaths in a queue": {
        "disease": {"transmission": 0.3, "states": BRANCHING},
        "interventions.shot": VACCINE | {"start": 8, "doses_per_day": 2, "coverage": 0.8},
    },
    "other deaths": {"contacts": HOMES | {"between": 2}, "population.death_rate": 9000},
}


def town(changes, size=60, revealed=True):
    plain = {"days": 30, "seed": 1, "contacts": OTHERS | {"mean_degree": 5}, "disease": SIR}
    plain |= {"population": {"size": size, "revealed": revealed}, "initial": {"I": 2}}
    return epi.Scenario(plain).set(changes)


@pytest.mark.parametrize("name", FEATURES)
def test_the_distribution_is_that_of_a_population_drawn_whole(name):
    whole = epi.simulate(town(FEATURES[name], revealed=False), runs=12_000)
    revealed = epi.simulate(town(FEATURES[name] | {"seed": 2}), runs=12_000)

    def figures(result):
        acts = any(key.startswith("interventions") for key in FEATURES[name])
        names = ["S", "infections", *["doses", "traced"] * acts]
        yield from (result[name][:, :last].sum(axis=1) for name in names for last in (6, 31))
        if "ages" in FEATURES[name]:
            yield from result.by_age("infections").sum(axis=2).T
            yield from result.by_age("S")[:, :, 0].T

    chances = [
        stats.ks_2samp(*both, method="asymp").pvalue
        for both in zip(figures(whole), figures(revealed), strict=True)
    ]
    assert min(chances) > 1e-4


EVERYTHING = AGES | {
    "contacts": {"layers": {"home": HOMES, "other": OTHERS, "peers": MATRIX}},
    "disease.transmission": 0.015,
    "interventions.trace": TRACING,
    "interventions.shot": VACCINE | {"ages": [18], "doses_per_day": 30, "waning": 9, "start": -2},
    "interventions.rise": {"kind": "transmission", "factor": 1.5, "start": 4},
}


def test_a_small_outbreak_among_two_billion_needs_little_memory():
    everyone = {"interventions.all": VACCINE | {"coverage": 0.25}, "initial.I": 50}
    scenario = town(EVERYTHING | everyone, size=2 * 10**9)
    assert lower(scenario).estimate().likely_bytes < 10**8
    result = epi.simulate(scenario, runs=20)
    assert (result["doses"][:, 0] == 500_000_000 + 3 * 30).all()
    assert (result.by_age("S")[:, :, 0].sum(axis=1) == 2 * 10**9 - 50).all()
    assert result["infections"].sum() > 100
    assert result["traced"].sum() > 100


def test_stepping_copying_saving_and_later_days_change_nothing(tmp_path):
    scenario = town(EVERYTHING | {"disease.transmission": 0.15, "initial.I": 9}, size=900)
    whole = epi.simulate(scenario.set({"days": 60}), runs=1)
    simulation = epi.Simulation(scenario)
    simulation.step(8)
    simulation.save(tmp_path / "run.epi")
    for one in (simulation.copy(), epi.Simulation.load(tmp_path / "run.epi"), simulation):
        assert one.finish().counts == {name: whole[name][0, 30] for name in one.counts}
    assert len(simulation.tree) > 100


def test_peoples_ages_are_those_that_their_groups_and_doses_go_by(tmp_path):
    shot = {"kind": "vaccination", "ages": [30, 70], "by": "oldest", "coverage": 0.5}
    scenario = town(AGES | {"interventions.shot": shot, "days": 1}, size=3000)
    simulation, first_ages = epi.Simulation(scenario), [0, 1, 5, 15, 45, 65, 200]
    at_start = sum(epi.simulate(scenario, runs=1).by_age(name)[0, :, 0] for name in "SI")
    assert np.histogram(simulation.ages, first_ages)[0].tolist() == at_start.tolist()
    whole = epi.Simulation(scenario.set({"population.revealed": False})).ages
    assert stats.ks_2samp(simulation.ages, whole).pvalue > 1e-3

    simulation.save_people(path := tmp_path / "people.csv")
    dosed = np.loadtxt(path, delimiter=",", skiprows=1, usecols=-1) > 0
    eligible = (simulation.ages >= 30) & (simulation.ages < 70)
    assert dosed.sum() == (eligible.sum() + 1) // 2 == simulation.counts["doses"]
    assert eligible[dosed].all()
    assert simulation.ages[dosed].min() >= simulation.ages[eligible & ~dosed].max()


def test_listing_two_billion_ages_is_refused_for_want_of_memory(monkeypatch):
    monkeypatch.setattr("epi.simulation.free_memory", lambda: 10**9)
    with pytest.raises(epi.InputError, match="memory"):
        _ = epi.Simulation(town(AGES, size=2 * 10**9)).ages


def test_the_log_has_every_death_of_other_causes():
    simulation = epi.Simulation(town(FEATURES["other deaths"], size=600)).finish()
    gone = simulation.events.filter(pl.col("to").is_null())["person"].cast(int).sort()
    assert len(gone) > 200
    assert gone.to_list() == np.flatnonzero(simulation.states < 0).tolist()


def test_imports_find_the_few_whom_no_dose_protects():
    shot = {"kind": "vaccination", "coverage": 0.9999}
    changes = {"interventions.shot": shot, "interventions.wave": {"kind": "imports", "count": 30}}
    result = epi.simulate(town(changes | {"initial.I": 0, "days": 1}, size=200_000), runs=3)
    assert (result["I"][:, 1] == 20).all()


def test_a_listed_network_says_that_runs_have_other_edges():
    layers = {"contacts": {"layers": {"home": HOMES, "road": {"kind": "path"}}}}
    for layer, is_said in (("home", True), (None, True), ("road", False)):
        notes = " ".join(network_of(town(layers), 0, layer).notes)
        assert ("With population.revealed = false it would use these" in notes) == is_said


def test_housemates_infect_only_each_other():
    tree = epi.Simulation(town({"contacts": HOMES, "initial.I": 300}, size=10**6)).finish().tree
    cases = tree.drop_nulls("infector").cast({"person": int, "infector": int})
    assert len(cases) > 200
    assert (cases["person"] // 4 == cases["infector"] // 4).all()


def test_only_a_later_volunteer_is_given_it_and_false_changes_nothing():
    assert '"dialect": 3' in lower(town({})).spec
    assert lower(town({}, revealed=False)).spec == lower(town({}, revealed=None)).spec


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"ages": {}}, "ages.aging = false"),
        ({"contacts": {"kind": "small_world", "mean_degree": 4}}, "contacts.runs_per_network"),
        (
            {"contacts": {"kind": "space", "width": 9, "height": 9, "radius": 1, "speed": 1}},
            "space",
        ),
        ({"interventions.shot": VACCINE | {"moves_to": "R"}}, "moves_to"),
        ({"interventions.shot": VACCINE | {"by": "degree"}}, "everyone's degree"),
        ({"interventions.shot": VACCINE, "population.death_rate": 9}, "a birth or death rate"),
        ({"initial.I": {"count": 2, "by": "highest_degree"}}, "initial.I.by"),
        (AGES | {"contacts": MATRIX | {"runs_per_network": 5}}, "several runs share"),
    ],
)
def test_what_would_take_a_pass_over_everyone_is_refused_by_name(changes, named):
    with pytest.raises(epi.InputError, match=f"population.revealed = true: .*{named}"):
        town(changes)
    # The kernel refuses it too, whoever made the spec.
    plan = lower(town(changes, revealed=False))
    spec = json.loads(plan.spec) | {"dialect": 3}
    plan.estimate()
    spec["population"]["revealed"] = True
    with pytest.raises(epi.InputError, match="revealed"):
        Plan(json.dumps(spec), plan.inputs).estimate()


def test_births_go_only_with_edges_that_need_not_be_kept():
    births = {"population.birth_rate": 9000}
    assert epi.simulate(town(births), runs=9)["infections"].any()
    with pytest.raises(epi.InputError, match="does not go with a birth rate"):
        epi.simulate(town(births | {"contacts": HOMES}))


@pytest.mark.parametrize("kind", [{"kind": "path"}, {"kind": "scale_free", "mean_degree": 4}])
def test_a_network_that_is_built_once_stays_as_it_is(kind):
    contacts = {"contacts": kind | {"runs_per_network": 1 if kind["kind"] == "path" else 9}}
    both = (epi.simulate(town(contacts, revealed=one), runs=9)["I"] for one in (True, False))
    assert np.array_equal(*both)
