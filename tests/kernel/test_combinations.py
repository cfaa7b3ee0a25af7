"""All the features in combination: against the plain twin, and against what must always hold.

`EPI_COMBINATIONS=2000` draws that many scenarios for each test.
"""

import copy
import json
import os
from collections import Counter
from unittest.mock import patch

import numpy as np
import pytest
from scipy import optimize

import epi
from combinations import DAYS, STAYS, Combination
from epi import corrections
from epi.batch import Plan
from epi.scenario.lowering import lower
from mixtures import rows
from scenarios import counts
from twin_policy import ActingTwin

NUMBERS = range(int(os.environ.get("EPI_COMBINATIONS", "40")))
# In standard errors. A scenario makes hundreds of comparisons, so chance passes this in about one
# of 50. A gap counts only if it is there again in other, more numerous runs.
LIMIT = 4

pytestmark = pytest.mark.filterwarnings("ignore:.*life expectancy")


def gaps(ours, theirs):
    """By column and day, how many standard errors the two means are apart."""
    found = {}
    for name, b in theirs.items():
        a = ours[name] if isinstance(name, str) else ours.by_age(name[0])[:, name[1]]
        # The floor allows for events that are too rare for the normal law.
        variance = np.vstack([a, b]).var(axis=0) + 2 / len(b)
        gap = (a.mean(axis=0) - b.mean(axis=0)) / np.sqrt(variance * (1 / len(a) + 1 / len(b)))
        found |= {(name, day): abs(value) for day, value in enumerate(gap)}
    return found


def lasting_gaps(ours, theirs):
    """Each argument makes runs, given their number and a seed."""

    def attempt(runs, seed):
        a, b = ours(2 * runs, seed), theirs(runs, seed + 1)
        totals = [{"total": runs["infections"].sum(axis=1, keepdims=True)} for runs in (a, b)]
        return {cell for cell, gap in (gaps(a, b) | gaps(*totals)).items() if gap > LIMIT}

    doubtful = attempt(1500, 1)
    return doubtful and doubtful & attempt(6000, 3)


def kernel(data, columns=None):
    def runs(count, seed):
        # The scenario's seed also chooses a shared network, so other runs are had by their numbers.
        scenario = epi.Scenario(data | {"first_run": 100_000 * seed})
        result = epi.simulate(scenario, runs=count, jobs=1)
        return result if columns is None else {name: result[name] for name in columns}

    return runs


def twin(data):
    return lambda runs, seed: ActingTwin(copy.deepcopy(data), runs, seed).finish()


def assert_alike(first, second, *, exactly):
    """Two scenarios have the same epidemics: run by run, or else in distribution."""
    if exactly:
        a, b = (counts(epi.simulate(epi.Scenario(data), runs=40)) for data in (first, second))
        assert np.array_equal(a, b)
    else:
        assert not lasting_gaps(kernel(first), kernel(second, ["I", "infections"]))


def with_interventions(data, **tables):
    return data | {"interventions": data["interventions"] | tables}


def is_a_rise(table):
    return table.get("factor", 1) > 1 or "amplitude" in table


@pytest.mark.parametrize("number", NUMBERS)
def test_the_twin_agrees(number, tmp_path):
    drawn = Combination(number, tmp_path)
    assert not lasting_gaps(kernel(drawn.data), twin(drawn.for_the_twin())), drawn.data


@pytest.mark.parametrize("number", NUMBERS)
def test_the_twin_agrees_with_a_revealed_population(number, tmp_path):
    drawn = Combination(1000 + number, tmp_path).reveal()
    assert not lasting_gaps(kernel(drawn.data), twin(drawn.for_the_twin())), drawn.data
    scenario = epi.Scenario(drawn.data | {"runs": 20})
    assert np.array_equal(rows(scenario), rows(scenario, fast_paths=False))


@pytest.mark.parametrize("number", NUMBERS[::2])
def test_the_twin_agrees_where_transmission_follows_a_curve_or_drifts(number, tmp_path):
    drawn = Combination(2000 + number, tmp_path)
    drawn = (drawn.reveal() if number % 8 == 0 else drawn).change()
    assert not lasting_gaps(kernel(drawn.data), twin(drawn.for_the_twin())), drawn.data
    scenario = epi.Scenario(drawn.data | {"runs": 20})
    parts = 1 if lower(scenario).estimate().unsplittable else 3
    assert np.array_equal(rows(scenario), rows(scenario, parts, fast_paths=False))


@pytest.mark.parametrize("number", NUMBERS[::2])
def test_the_twin_agrees_with_a_counted_population(number, tmp_path):
    drawn = Combination(3000 + number, tmp_path).count()
    scenario = epi.Scenario(drawn.data | {"runs": 20})
    assert lower(scenario).estimate().storage == "counted"
    assert not lasting_gaps(kernel(drawn.data), twin(drawn.for_the_twin())), drawn.data
    assert np.array_equal(rows(scenario), rows(scenario, fast_paths=False))


def test_the_twin_notices_the_rules_of_dialect_2(tmp_path):
    """The comparison has the power to find each fault that it is there for."""
    found = set()
    for number in range(100):
        drawn = Combination(number, tmp_path)
        with corrections.following(1) as met:
            try:
                lower(epi.Scenario(drawn.data)).estimate()
            except epi.InputError:
                continue
            alone = len(met) == 1 and not met & found
            if alone and lasting_gaps(kernel(drawn.data), twin(drawn.for_the_twin())):
                found |= met
    assert len(found) == 4


@pytest.mark.parametrize("number", NUMBERS)
def test_the_corrected_rules_keep_the_bits_of_what_was_right(number, tmp_path):
    """Adding the interventions one by one makes many scenarios that need no correction."""
    data = Combination(number, tmp_path).data | {"runs": 20}
    for count in range(len(data["interventions"]) + 1):
        tables = dict(list(data["interventions"].items())[:count])
        scenario = epi.Scenario(data | {"interventions": tables})
        plan, as_lowered = lower(scenario), rows(scenario)
        corrected = Plan(json.dumps(json.loads(plan.spec) | {"dialect": 3}), plan.inputs)
        with patch("epi.studies.runs.lower", return_value=corrected):
            assert np.array_equal(rows(scenario), as_lowered)


@pytest.mark.parametrize("number", NUMBERS)
def test_threads_and_fast_paths_change_nothing(number, tmp_path):
    scenario = epi.Scenario(Combination(number, tmp_path).data | {"runs": 20})
    parts = 1 if lower(scenario).estimate().unsplittable else 3
    assert np.array_equal(rows(scenario), rows(scenario, parts, fast_paths=False))


@pytest.mark.parametrize("number", NUMBERS)
def test_an_intervention_that_is_off_or_has_no_effect_changes_nothing(number, tmp_path):
    drawn = Combination(number, tmp_path)
    never = {"when": {"count": "I", "above": 1000}}
    idle = {
        "same": {"kind": "transmission", "factor": 1} | drawn.timing(),
        "flat": {"kind": "seasonal", "amplitude": 0},
        "late": {"kind": "transmission", "factor": 0.5, "start": DAYS + 1},
        "unmet": {"kind": "vaccination"} | never,
        "nobody": {"kind": "vaccination", "coverage": 0, "start": -3},
        "placebo": {"kind": "vaccination", "mode": "leaky", "efficacy": 0} | drawn.timing(),
        "none": {"kind": "imports"},
    }
    assert_alike(drawn.data, with_interventions(drawn.data, **idle), exactly=True)
    # A rise that could come on changes the draws, and must not change their distribution.
    data = copy.deepcopy(drawn.data)
    data["interventions"].pop("rise0", None)
    rise = {"kind": "transmission", "factor": 4} | never
    assert_alike(data, with_interventions(data, unmet=rise), exactly=False)


@pytest.mark.parametrize("number", NUMBERS)
def test_a_period_cut_in_two_is_the_same_period(number, tmp_path):
    drawn = Combination(number, tmp_path)
    timing = ("start", "end", "days", "when", "until")
    table = {key: value for key, value in drawn.forcing().items() if key not in timing}
    start, cut = drawn.one(-2, 0, 2), drawn.one(2, 4)
    whole = with_interventions(drawn.data, forcing1=table | {"start": start, "end": 7})
    halves = {"forcing1": {"start": start, "end": cut}, "rest": {"start": cut + 1, "days": 7 - cut}}
    parts = with_interventions(whole, **{name: table | own for name, own in halves.items()})
    assert_alike(whole, parts, exactly=not is_a_rise(table))


@pytest.mark.parametrize("number", NUMBERS)
def test_the_step_does_not_change_a_daily_chance(number, tmp_path):
    """Here the first cases stay for whole days, and those whom they infect infect nobody."""
    drawn = Combination(number, tmp_path)
    drawn.lives, drawn.per_stay, drawn.states = "ages", True, ["S", "M"]
    data = drawn.data | {"population": drawn.population(), "ages": drawn.ages()}
    data |= {"contacts": drawn.contacts(), "initial": {"I": 3, "M": 5}}
    states = {"S": {"on_infection": "R"}, "M": {"susceptibility": 0.5, "on_infection": "R"}}
    states |= {"I": {"infectiousness": 1, "duration": {"poisson": 6}, "next": "R"}, "R": {}}
    groups = {"young": {"ages": [0, 1], "susceptibility": 0.7, "infectiousness": 0.5}}
    data["disease"] = {"transmission": 0.24, "states": states, "groups": groups}
    kinds = [drawn.forcing, drawn.forcing, drawn.vaccination, drawn.testing]
    data["interventions"] = {f"x{at}": kind() for at, kind in enumerate(kinds)}
    data["interventions"]["x2"].pop("hour", None)
    daily, hourly = (data | {"step_minutes": minutes} for minutes in (1440, 60))
    assert_alike(daily, hourly, exactly=False)


@pytest.mark.parametrize("number", NUMBERS[::4])
def test_r0_predicts_the_first_generations(number, tmp_path):
    drawn = Combination(number, tmp_path)
    drawn.lives, size = "ages", 60_000
    drawn.data["ages"] = drawn.ages()
    matrix = {"kind": "age_matrix", "groups": [0, 1], "matrix": [[9, 2], [2, 3]]}
    blocks = {"kind": "blocks", "sizes": [size // 2] * 2, "within": 6, "between": 1}
    kinds = [matrix, blocks, {"kind": "random", "mean_degree": 5}]
    kinds.append({"kind": "degrees", "law": {"table": [0, 3, 0, 0, 0, 0, 0, 0, 0, 1]}})
    kinds += [] if drawn.per_stay else [{"kind": "complete", "weight": 4 / size}]
    schedules = (drawn.perhaps(0.5, hours=[0, 16]) for _ in range(2))
    layers = {
        name: {"weight": drawn.one(1, 3)} | drawn.one(*kinds) | next(schedules) for name in "ab"
    }
    sides = (f"{person} {'north' if 2 * person < size else 'south'}" for person in range(size))
    disease = drawn.disease()
    if "model" in disease:
        disease = {key: x for key, x in disease.items() if key not in ("latent", "immune")}
        disease |= {"model": "SIR", "infectious": drawn.one(*STAYS)}
    data = drawn.data | {"days": 150, "disease": disease, "initial": {"I": 60}}
    data |= {"population": {"people": drawn.write("many", ["id side", *sides])}}
    data |= {"contacts": {"layers": layers, "runs_per_network": 1000}, "interventions": None}

    def at(transmission):
        return epi.Scenario(data).set({"disease.transmission": transmission})

    def r0(transmission):
        return lower(at(transmission)).r0()[0]

    transmission = optimize.brentq(lambda x: r0(x) - min(0.8, 0.99 * r0(0.5)), 0, 0.5, rtol=1e-2)
    generations = Counter()
    for run in range(40):
        tree = epi.Simulation(at(transmission), run=run).finish().tree
        generations.update(tree["generation"].to_list())
    # The first cases are not typical ones, so the count starts once the mix has settled.
    parents, children = (sum(generations[g + later] for g in range(3, 9)) for later in (0, 1))
    # Secondary cases have a variance of at most about 3.
    assert children / parents == pytest.approx(r0(transmission), abs=4 * np.sqrt(3 / parents))
