"""Each intervention against the plain twin, and what must not change when one is added."""

import numpy as np
import pytest

import epi
from agreement import LIMIT, distance
from epi.scenario.lowering import lower
from scenarios import BRANCHING, preset, small

RANDOM = {"kind": "random", "mean_degree": 5}
CONTACTS = {
    "revealed": {"kind": "random", "mean_degree": 7},
    "layers": {
        "layers": {"a": RANDOM | {"storage": "stored"}, "b": {"kind": "complete", "weight": 0.08}}
    },
}
VACCINE = {"kind": "vaccination", "start": 2, "coverage": 0.7}
TESTING = {"kind": "testing", "chance": 0.7, "adherence": 0.8, "isolation_days": 3}
# Each with a small change to it, which the comparison must notice.
CASES = {
    "vaccine": (VACCINE | {"efficacy": 0.6}, {"mode": "leaky"}),
    "daily leaky waning vaccine": (
        VACCINE
        | {
            "doses_per_day": 7.5,
            "mode": "leaky",
            "efficacy": 0.9,
            "delay": 1,
            "waning": {"poisson": 5},
        },
        {"delay": 2},
    ),
    "vaccine by degree": (VACCINE | {"by": "highest_degree", "coverage": 0.3}, {"by": "random"}),
    "vaccine that moves": (
        VACCINE | {"efficacy": {"S": 0.3, "E": 0.9}, "moves_to": "R"},
        {"efficacy": {"S": 0.3, "E": 0.5}},
    ),
    "lowered": ({"kind": "transmission", "factor": 0.3, "start": 4, "end": 9}, {"end": 10}),
    "raised": ({"kind": "transmission", "factor": 4, "start": 3, "days": 2}, {"factor": 3}),
    "on and off": (
        {"kind": "transmission", "factor": 0.1}
        | {"when": {"count": "I", "above": 5}, "until": {"count": "I", "below": 4}},
        {"until": None},
    ),
    "seasonal": ({"kind": "seasonal", "amplitude": 0.9, "peak": 6, "period": 12}, {"peak": 7}),
    "isolation": (TESTING | {"delay": {"table": [3, 1]}, "effect": 0.8}, {"delay": 0}),
    "tracing": (
        TESTING | {"start": 1, "tracing": 0.3, "tracing_delay": 1, "quarantine_days": 2},
        {"tracing_delay": 2},
    ),
    "imports": (
        {"kind": "imports", "count": 2, "per_day": 0.3, "days": 5}
        | {"when": {"count": "infections", "above": 4, "cumulative": True}},
        {"count": 1},
    ),
}


def town(kind, **interventions):
    changes = {"contacts": CONTACTS[kind], "population.size": 40, "days": 15, "initial.I": 4}
    return small(changes | {"disease.transmission": 0.12, "interventions": interventions})


@pytest.mark.parametrize("kind", CONTACTS)
@pytest.mark.parametrize("name", CASES)
def test_the_twin_agrees_and_notices_a_change(name, kind):
    table, change = CASES[name]
    if kind == "layers" and table["kind"] in ("testing", "seasonal"):
        table = table | {"except_layers" if table["kind"] == "testing" else "layers": ["a"]}
    scenario = town(kind, x=table)
    assert distance(scenario) < LIMIT
    other = scenario.set({f"interventions.x.{key}": value for key, value in change.items()})
    assert distance(other, scenario) > LIMIT


BASES = {
    "revealed": {},
    "complete": {"contacts.kind": "complete", "disease.transmission": 0.01},
    "reinfection": {"disease": preset("SIRS", 0.2)},
    "own states, births": {
        **{"disease": {"transmission": 0.2, "states": BRANCHING}, "initial": {"P": 3, "M": 9}},
        **{"population.birth_rate": 9000, "population.death_rate": 9000},
    },
    "ages": {"ages": {}},
}
IDLE = {
    "a": VACCINE | {"efficacy": 0},
    "b": VACCINE | {"efficacy": 0, "mode": "leaky", "doses_per_day": 3},
    "c": {"kind": "transmission", "factor": 1},
    "d": {"kind": "seasonal", "amplitude": 0},
    "e": TESTING | {"effect": 0},
    "f": {"kind": "imports"},
    "g": {"kind": "transmission", "factor": 0, "start": 31},
    "h": VACCINE | {"efficacy": 0, "moves_to": "R"},
}


def disease_of(result):
    return np.array([result[name] for name in (*result.states, "infections")])


@pytest.mark.parametrize("base", BASES)
def test_interventions_without_effect_change_nothing(base):
    scenario = small(BASES[base] | {"runs": 200})
    idle = epi.simulate(scenario.set({"interventions": IDLE}))
    assert (disease_of(idle) == disease_of(epi.simulate(scenario))).all()
    assert all(idle[count].any() for count in ("doses", "detected", "isolated"))


@pytest.mark.parametrize("base", BASES)
def test_runs_are_the_same_until_an_intervention_acts_and_recording_changes_none(base):
    stored = {} if base == "complete" else {"contacts.storage": "stored"}
    scenario = small(BASES[base] | stored | {"runs": 60})
    before = disease_of(epi.simulate(scenario))
    for name, (table, _) in CASES.items():
        if (base, name) == ("complete", "tracing") or (
            name == "vaccine that moves" and base == "reinfection"
        ):
            continue
        table = table | {"start": 9, "end": 30} | ({"factor": 2} if name == "raised" else {})
        acting = scenario.set({"interventions.x": table})
        after = disease_of(epi.simulate(acting, jobs=3))
        assert (after[..., :9] == before[..., :9]).all(), name
        assert (after != before).any(), name
        assert (disease_of(epi.simulate(acting.set({"days": 14}))) == after[..., :15]).all(), name
        logged = epi.Simulation(acting, run=5).finish()
        assert [logged.counts[state] for state in logged.state_names] == after[:-1, 5, -1].tolist()


def test_vaccinating_past_the_herd_threshold_stops_outbreaks():
    changes = {"population.size": 20_000, "disease.transmission": 0.15, "days": 400, "runs": 10}
    scenario = small(changes | {"initial.I": 30})
    threshold = 1 - 1 / lower(scenario).r0()[0]

    def infections(coverage):
        vaccine = {"kind": "vaccination", "coverage": coverage}
        return epi.simulate(scenario.set({"interventions.v": vaccine}))["infections"].sum(axis=1)

    assert infections(threshold + 0.1).max() < 400 < 2500 < infections(threshold - 0.1).min()


def test_choice_by_degree_beats_chance_on_a_scale_free_graph():
    changes = {"contacts.kind": "scale_free", "population.size": 3000, "days": 150, "initial.I": 10}
    scenario = small(changes | {"interventions.v": {"kind": "vaccination", "coverage": 0.1}})
    ways = {by: {"interventions.v.by": by} for by in ("random", "degree", "highest_degree")}
    means = epi.compare(scenario.set({"compare.scenarios": ways}), runs=20).averted
    random, by_edge, hubs = means.filter(measure="infections")["mean"]
    assert random > by_edge > 3 * hubs


def test_dates_groups_and_sweeps(tmp_path):
    (tmp_path / "people.csv").write_text("id,job\n" + "".join(f"{i},nurse\n" for i in range(10)))
    vaccine = VACCINE | {"start": "2024-03-01", "where": {"job": "nurse"}, "doses_per_day": 3}
    changes = {"start": "2024-02-27", "population.people": tmp_path / "people.csv"}
    scenario = small(changes | {"interventions.v": vaccine})
    table = epi.simulate(scenario).to_polars()
    assert table.columns[-3:] == ["infections", "doses", "on_v"]
    assert table["doses"][:7].to_list() == [0, 0, 0, 3, 3, 1, 0]
    everyone = scenario.set(
        {"interventions.v": VACCINE | {"coverage": 1}, "disease.transmission": 0.4}
    )
    swept = epi.sweep(everyone.set({"sweep": {"interventions.v.start": [0, 8]}})).runs
    late = epi.simulate(everyone.set({"interventions.v.start": 8}))["infections"].sum()
    assert swept["total_infections"].to_list() == [0, late]


def test_an_outbreak_is_not_over_while_imports_are_due():
    imports = {"kind": "imports", "start": 20, "count": 5}
    scenario = small(
        {"initial": {}, "interventions.x": imports, "until": "extinction", "days": None}
    )
    result = epi.simulate(scenario)
    assert (result["imports"][0, 20], result["R"][0, -1]) == (5, 5 + result["infections"].sum())
    assert epi.Simulation(scenario).finish().day == result.days


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"kind": "vacination"}, "Did you mean vaccination"),
        ({"kind": "transmission", "factor": 20}, "raised 20 times"),
        ({"kind": "transmission", "factor": 0, "layers": ["school"]}, "there is no layer"),
        (VACCINE | {"ages": [65]}, r"needs an \[ages\] table"),
        (VACCINE | {"efficacy": {"X": 1}}, "there is no state"),
        (VACCINE | {"moves_to": "R", "efficacy": {"I": 1}}, "those who are infectious"),
        (VACCINE | {"moves_to": "E"}, "a state of the infected"),
        (VACCINE | {"start": "2024-01-01"}, "the date of day 0"),
        (VACCINE | {"end": 1}, "ends before it starts"),
        (VACCINE | {"when": {"count": "H", "above": 1}}, r"x\.when\.count"),
    ],
)
def test_refusals(table, message):
    with pytest.raises(epi.InputError, match=message):
        epi.simulate(small({"interventions.x": table}))


def test_a_season_leaves_weighted_edges_alone_where_its_factor_is_one():
    changes = {"contacts": {"kind": "star", "weight": 40}, "population.size": 5001, "days": 1}
    scenario = small(changes | {"initial.I": [0], "disease.transmission": 0.05})
    season = {"kind": "seasonal", "amplitude": 0.8, "peak": 2, "period": 4}
    infected = epi.simulate(scenario.set({"interventions.x": season}))["infections"].sum()
    assert infected / 5000 == pytest.approx(1 - 0.95**40, abs=0.02)


def test_imports_find_the_last_susceptibles_and_can_come_again():
    imports = {"kind": "imports", "count": 20}
    rare = small({"population.size": 50_000, "initial": {"R": 49_970}, "interventions.x": imports})
    assert epi.simulate(rare)["imports"].sum() == 20
    imports |= {"count": 2, "days": 20, "when": {"count": "I", "below": 1}}
    imports |= {"until": {"count": "I", "above": 99}}
    changes = {"initial": {}, "days": 200, "disease.transmission": 0.02, "interventions.x": imports}
    swept = epi.sweep(small(changes | {"sweep": {"seed": [1]}})).runs["total_infections"]
    assert swept[0] == epi.simulate(small(changes))["infections"].sum() > 3


def test_days_of_doses_the_dead_and_layers_that_never_opened():
    vaccine = {"kind": "vaccination", "days": 3, "doses_per_day": 2}
    assert epi.simulate(small({"interventions.x": vaccine}))["doses"].sum() == 6
    states = {"S": {"on_infection": "I"}, "D": {"dead": True}}
    states["I"] = {"infectiousness": 1, "duration": {"fixed": 2}, "next": "D"}
    layers = {"a": {"kind": "path"}, "b": RANDOM | {"dates": [20, 30]}, "c": RANDOM | {"weight": 0}}
    testing = {"kind": "testing", "chance": 1, "tracing": 1, "quarantine_days": 0}
    changes = {"disease": {"transmission": 0.1, "states": states}, "contacts": {"layers": layers}}
    result = epi.simulate(small(changes | {"interventions.x": testing, "initial.I": [9]}))
    assert (result["isolated"][0, :3].tolist(), result["traced"].sum()) == ([1, 1, 0], 2)
