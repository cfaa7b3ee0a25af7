"""Rises, lowerings, renewals, early doses and R0, against values that are known exactly."""

import json

import numpy as np
import pytest
from scipy import stats

import epi
from epi.scenario.feasibility import ParameterBox
from epi.scenario.lowering import lower
from mixtures import rows
from scenarios import small

LEAVES, RUNS = 4000, 50


def star(transmission, days, changes=None, **interventions):
    """The hub is infectious throughout, and its leaves meet nobody else."""
    disease = {"model": "SIR", "transmission": transmission, "infectious": {"fixed": days}}
    tables = {"days": days, "runs": RUNS, "seed": 1, "population": {"size": LEAVES + 1}}
    tables |= {"contacts": {"kind": "star"}, "disease": disease, "initial": {"I": ["0"]}}
    return epi.Scenario(tables | {"interventions": interventions}).set(changes or {})


def factor(value, **timing):
    return {"kind": "transmission", "factor": value} | timing


def assert_infects(scenario, chance):
    infected = int(epi.simulate(scenario)["infections"].sum())
    assert stats.binomtest(infected, LEAVES * RUNS, chance).pvalue > 1e-4


@pytest.mark.parametrize("minutes", [1440, 360])
@pytest.mark.parametrize("weight", [0.25, 1, 4])
def test_each_rise_multiplies_transmission_before_the_weight(weight, minutes):
    changes = {"contacts.weight": weight, "step_minutes": minutes}
    first, second = factor(2, start=1, end=1), factor(8, start=2, end=2)
    assert_infects(star(0.05, 2, changes, a=first, b=second), 1 - (0.9 * 0.6) ** weight)
    never = factor(6.5, when={"count": "I", "above": 2 * LEAVES})
    assert_infects(star(0.05, 1, changes, a=factor(3, start=1), b=never), 1 - 0.85**weight)
    assert_infects(star(0.05, 1, changes, a=factor(8), b=factor(0.5)), 1 - 0.8**weight)
    season = {"kind": "seasonal", "amplitude": 0.8, "period": 6}
    escapes = 0.58**weight * (1 - 0.6 * (1 - 0.7**weight))
    assert_infects(star(0.3, 2, changes, a=season), 1 - escapes)


def test_a_rise_that_is_spread_over_a_stay():
    changes = {"contacts.weight": 4, "disease.transmission_per": "stay"}
    scenario = star(0.1, 2, changes, a=factor(2, start=1, end=1), b=factor(8, start=2))
    assert_infects(scenario, 1 - (0.9 * 0.6) ** 4)


@pytest.mark.parametrize(
    ("interventions", "chances"),
    [
        ({"a": factor(3, start=1, end=1), "b": factor(4, start=2, end=2)}, [0.6, 0.8]),
        ({"a": factor(3, days=1), "b": factor(4, start=2)}, [0.6, 0.8]),
        ({"a": factor(8), "b": factor(0.5)}, [0.8, 0.8]),
        (
            {"a": factor(4, end=2), "b": {"kind": "seasonal", "amplitude": 1, "peak": 184}},
            [0, 0],
        ),
    ],
)
def test_only_what_can_be_on_together_counts_against_a_chance_of_1(interventions, chances):
    scenario = star(0.2, 2, **interventions)
    infected = epi.simulate(scenario)["infections"].sum() / LEAVES / RUNS
    assert infected == pytest.approx(1 - np.prod(1 - np.array(chances)), abs=0.003)


def test_rises_that_can_meet_are_refused():
    triggered = factor(3, when={"count": "I", "above": 5}, days=1)
    with pytest.raises(epi.InputError, match="raised 12 times"):
        epi.simulate(star(0.2, 9, a=triggered, b=factor(4, start=7, end=7)))


LEAKY = {"kind": "vaccination", "mode": "leaky", "efficacy": 0.5}
ISOLATION = {"kind": "testing", "chance": 1, "effect": 0.5, "states": ["I"], "end": 0}
STATES = {"S": {"susceptibility": 0.5, "on_infection": "R"}, "R": {}}
STATES |= {"I": {"infectiousness": 1, "duration": {"fixed": 1}, "next": "R"}}


@pytest.mark.parametrize("minutes", [1440, 720, 10])
@pytest.mark.parametrize(
    "halving",
    [
        {"interventions.x": factor(0.5)},
        {"interventions.x": LEAKY},
        {"interventions.x": ISOLATION},
        {"disease": {"transmission": 0.6, "states": STATES}},
        {"ages.aging": False, "disease.groups.all": {"ages": [0], "infectiousness": 0.5}},
    ],
)
def test_whatever_lowers_a_chance_lowers_the_daily_one(halving, minutes):
    assert_infects(star(0.6, 1, halving | {"step_minutes": minutes}), 0.3)
    if minutes != 720:
        part_time = {"step_minutes": minutes, "contacts.hours": [9, 17], "contacts.weight": 6}
        assert_infects(star(0.6, 1, halving | part_time), 0.5 * (1 - 0.4**2))


def test_each_edge_has_its_own_weight_however_the_run_is_split(tmp_path):
    lines = (f"hub leaf{leaf:04} {[0.2, 5][leaf % 2]}" for leaf in range(LEAVES))
    (path := tmp_path / "star.txt").write_text("\n".join(lines))
    contacts = {"kind": "file", "path": path, "weights": 3, "directed": True}
    changes = {"contacts": contacts, "initial.I": ["hub"], "step_minutes": 120}
    rises = {"a": factor(3, start=1), "b": factor(3, when={"count": "R", "above": 0}), "c": LEAKY}
    scenario = star(0.1, 1, changes, **rises)
    assert_infects(scenario, 0.5 * (1 - (0.7**0.2 + 0.7**5) / 2))
    assert np.array_equal(rows(scenario), rows(scenario, parts=3))


def test_a_lockdown_is_renewed_without_a_gap():
    triggers = {"when": {"count": "I", "above": 5}, "until": {"count": "I", "below": 2}}
    changes = {"disease": {"model": "SI", "transmission": 0.5}, "initial.I": 10}
    result = epi.simulate(small(changes | {"interventions.x": factor(0, days=7) | triggers}))
    assert result["on_x"][0].tolist() == [0] + [1] * 30
    assert not result["infections"].any()


def campaign(changes=None, **keys):
    states = {"S": {"on_infection": "I"}, "I": {"infectiousness": 1}, "V": {}}
    tables = {"days": 20, "start": "2031-01-31", "population.size": 5000, "initial.I": 0}
    tables |= {"disease": {"transmission": 0, "states": states}}
    table = {"kind": "vaccination", "doses_per_day": 100, "delay": 14, "moves_to": "V"} | keys
    return small(tables | {"interventions.x": table}).set(changes or {})


@pytest.mark.parametrize("start", [-30, "2031-01-01"])
def test_doses_before_day_0_count(start):
    result = epi.simulate(campaign(start=start))
    assert result["V"][0].tolist() == [100 * (day + 17) for day in range(21)]
    assert result["doses"][0].tolist() == [3100] + [100] * 19 + [0]


def test_a_campaign_may_have_ended_and_its_effect_begun_to_wane():
    waning = {"disease.states.V": {"duration": {"fixed": 15}, "next": "S"}}
    for timing in ({"end": -21}, {"days": 10}):
        result = epi.simulate(campaign(waning, start=-30, **timing))
        assert result["V"][0, :10].tolist() == [*range(800, 0, -100), 0, 0]
        assert not result["on_x"].any()
    # An import of everyone infects just those who are not protected.
    wave = {"interventions.wave": {"kind": "imports", "count": 5000}}
    result = epi.simulate(campaign(wave, start=-30, days=10, moves_to=None, waning=15))
    assert result["I"][0, 1] == 5000 - 800


def test_the_start_of_a_campaign_can_be_swept_across_day_0():
    wave = {"interventions.wave": {"kind": "imports", "count": 5000, "start": 20}}
    swept = epi.sweep(campaign(wave | {"sweep": {"interventions.x.start": [-9, 0, 3]}}))
    assert swept.runs["peak"].to_list() == [5000 - 1500, 5000 - 600, 5000 - 300]


def test_imports_before_day_0_are_not_moved_in_silence():
    with pytest.warns(epi.InputWarning, match="its count comes on day 1"):
        epi.simulate(small({"interventions.x": {"kind": "imports", "count": 2, "start": -3}}))


@pytest.mark.parametrize(
    ("changes", "ranges", "dialect"),
    [
        ({"contacts.weight": 2, "interventions.a": factor(3, start=2)}, {}, 2),
        ({"interventions": {"a": factor(2), "b": factor(3, start=2)}}, {}, 2),
        ({"step_minutes": 60, "interventions.a": factor(0)}, {}, 2),
        ({"step_minutes": 60, "interventions.a": factor(0)}, {"interventions.a.factor": (0, 1)}, 3),
        ({"step_minutes": 60, "interventions.a": factor(0.5), "contacts.kind": "complete"}, {}, 2),
        ({"contacts.weight": 2, "interventions": {"a": factor(2), "b": factor(0.7)}}, {}, 3),
        ({"interventions.a": factor(0.5, start=-4)}, {}, 2),
    ],
)
def test_older_volunteers_get_all_that_they_compute_rightly(changes, ranges, dialect):
    assert json.loads(ParameterBox(small(changes), ranges).plan.spec)["dialect"] == dialect


@pytest.mark.parametrize("key", ["susceptibility", "infectiousness"])
@pytest.mark.parametrize("days", [1, 4])
def test_r0_is_the_leading_eigenvalue_of_the_infections_between_groups(key, days, tmp_path):
    (pyramid := tmp_path / "pyramid.csv").write_text("age,people\n0-19,1\n20-79,3\n")
    contacts = {"kind": "age_matrix", "groups": [0, 20], "matrix": [[18, 3], [1, 5]]}
    disease = {"model": "SIR", "transmission": 0.12, "infectious": {"fixed": days}}
    disease["groups"] = {"young": {"ages": [0, 20], key: 0.25}}
    scenario = small({"contacts": contacts, "ages.pyramid": pyramid, "disease": disease})
    shares = np.array([[0.25, 1]] if key == "susceptibility" else [[0.25], [1]])
    matrix = np.array(contacts["matrix"]) * (1 - (1 - 0.12 * shares) ** days)
    assert lower(scenario).r0()[0] == pytest.approx(max(np.linalg.eigvals(matrix)))


def test_r0_sees_who_meets_whom_in_a_file_and_leaves_interventions_out(tmp_path):
    """Each of 4 nurses meets each of 6 patients, and nobody meets their own kind."""
    (edges := tmp_path / "e.txt").write_text("".join(f"n{a} p{b}\n" for a, b in np.ndindex(4, 6)))
    (people := tmp_path / "p.csv").write_text("id,role\n" + "".join(f"n{a},n\n" for a in range(4)))
    disease = {"model": "SIR", "transmission": 0.4, "infectious": {"fixed": 1}}
    disease["groups"] = {"nurses": {"where": {"role": "n"}, "susceptibility": 0.1}}
    changes = {"contacts": {"kind": "file", "path": edges}, "population": {"people": people}}
    for rise in (1, 2):
        scenario = small(changes | {"disease": disease, "interventions.x": factor(rise)})
        assert lower(scenario).r0()[0] == pytest.approx(np.sqrt(5 * 0.4 * 3 * 0.04))


def test_deaths_fall_alike_on_those_whom_a_vaccination_picks_and_on_the_rest(tmp_path):
    """The eligible are the first half of the file, and half of everyone has died by day 10."""
    rows = "".join(f"{person},{'north' if person < 50 else 'south'}\n" for person in range(100))
    (tmp_path / "people.csv").write_text(f"id,side\n{rows}")
    population = {"people": tmp_path / "people.csv", "death_rate": 25_000}
    campaign = {"kind": "vaccination", "start": 10, "where": {"side": "north"}}
    changes = {"population": population, "interventions.v": campaign, "days": 10}
    result = epi.simulate(small(changes), runs=400)
    living = sum(result[state][0, -1] for state in result.states)
    assert 40 < living < 60
    assert result["doses"][:, -1].mean() == pytest.approx(living / 2, abs=0.6)
