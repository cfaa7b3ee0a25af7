"""What holds for every scenario. Above all, a run depends on scenario, seed and number alone."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import epi
import twin
from scenarios import BRANCHING, PRESETS, counts, on_edges, preset, small

property_test = settings(max_examples=120, derandomize=True, deadline=None, database=None)

laws = st.one_of(
    st.builds(dict, fixed=st.integers(1, 60)),
    *(
        st.fixed_dictionaries({law: st.floats(1, 30)})
        for law in ("geometric", "poisson", "poisson_hazard")
    ),
    *(
        st.fixed_dictionaries({law: st.builds(dict, mean=st.floats(1, 20), sd=st.floats(0, 2))})
        for law in ("normal", "gamma", "lognormal")
    ),
)
rates = st.sampled_from([0, 0, 17.16, 3000, 20_000])


@st.composite
def scenarios(draw, births=rates, deaths=rates):
    size = draw(st.sampled_from([1, 2, 10, 150, 3000]))
    model = draw(st.sampled_from([*PRESETS, None, None]))
    chance = draw(st.sampled_from([0, 0.01, 0.1, 0.3, 0.5]))
    disease = {"transmission": chance, "states": BRANCHING}
    initial = {"I": draw(st.integers(1, min(size, 20)))}
    if model:
        disease = preset(model, 2 * chance) | {key: draw(laws) for key in PRESETS[model]}
    else:
        initial["M"] = draw(st.integers(0, size - initial["I"]))
    degree, storage = (
        draw(st.floats(0, min(size - 1, 30))),
        draw(st.sampled_from(["auto", "stored"])),
    )
    random = {"kind": "random", "mean_degree": degree, "storage": storage}
    shared = random | {"runs_per_network": 2}
    return epi.Scenario(
        {
            "days": draw(st.integers(0, 45)),
            "seed": draw(st.integers(0, 2**63 - 1)),
            "runs": 6,
            "population": {"size": size, "birth_rate": draw(births), "death_rate": draw(deaths)},
            "contacts": draw(st.sampled_from([random, random, shared, {"kind": "complete"}])),
            "disease": disease,
            "initial": initial,
        }
    )


@property_test
@given(scenarios())
def test_people_are_conserved(scenario):
    result, size = epi.simulate(scenario), scenario["population.size"]
    events = twin.vital_events(scenario["population"], size, scenario["days"])
    expected = np.cumsum([size, *(births - deaths for births, deaths in events)])
    everyone = sum(result[state] for state in result.states)
    dead = result["D"] if "D" in result else 0 * everyone
    assert (counts(result) >= 0).all()
    # The disease's dead stay in their column, have no children, and can't die again.
    vital = scenario["population.birth_rate"] or scenario["population.death_rate"]
    assert ((everyone == expected) | ((dead > 0) & bool(vital))).all()
    assert (everyone - dead <= expected).all()


@property_test
@given(scenarios(births=st.just(0), deaths=st.just(0)))
def test_flows_add_up(scenario):
    result = epi.simulate(scenario)
    changes = {state: np.diff(result[state]) for state in result.states}
    exits = {state: result[f"new_{state}"][:, 1:] - changes[state] for state in result.states}
    assert all(
        (left >= 0).all() and (left <= result[state][:, :-1]).all() for state, left in exits.items()
    )
    if "M" not in result:
        assert (exits["S"] == result["infections"][:, 1:]).all()


@property_test
@given(scenarios(), st.integers(2, 5), st.integers(1, 5))
def test_threads_and_batches_change_nothing(scenario, jobs, split):
    whole = counts(epi.simulate(scenario, jobs=1))
    assert (counts(epi.simulate(scenario, jobs=jobs)) == whole).all()
    later = epi.simulate(scenario.set({"first_run": split, "runs": 6 - split}), jobs=1)
    assert (counts(later) == whole[split:]).all()


@property_test
@given(scenarios(), st.integers(1, 40))
def test_more_days_change_no_earlier_row(scenario, more):
    longer = epi.simulate(scenario.set({"days": scenario["days"] + more}))
    assert (counts(longer)[:, :, :-more] == counts(epi.simulate(scenario))).all()


@property_test
@given(scenarios())
def test_a_sweep_summarises_the_same_runs(scenario):
    chances = [scenario["disease.transmission"] / 2, scenario["disease.transmission"]]
    rows = epi.sweep(scenario.set({"sweep": {"disease.transmission": chances}})).runs[6:]
    result = epi.simulate(scenario)
    infectious = sum(result[state] for state in "API" if state in result)
    active = infectious + sum(result[state] for state in "E" if state in result)
    assert rows["total_infections"].to_list() == result["infections"].sum(axis=1).tolist()
    assert rows["peak"].to_list() == infectious.max(axis=1).tolist()
    assert rows["peak_day"].to_list() == infectious.argmax(axis=1).tolist()
    assert rows["last_day"].to_list() == ((active > 0).sum(axis=1) - 1).tolist()


def test_a_change_to_one_person_leaves_the_others_draws_alone(tmp_path):
    edges = [
        (f"{part}{i}", f"{part}{(i + j) % 20}") for part in "ab" for i in range(20) for j in (1, 3)
    ]
    scenario = small(on_edges(tmp_path, edges) | {"disease.transmission": 0.3, "runs": 20})
    a, b, both = (
        epi.simulate(scenario.set({"initial.I": cases}))["I"]
        for cases in (["a0"], ["b0"], ["b0", "a0"])
    )
    assert (a != b).any()
    assert (a + b == both).all()


def test_remembering_revealed_edges_changes_nothing_where_no_success_fails():
    states = {
        "S": {"on_infection": "I"},
        "I": {"infectiousness": 1, "duration": {"geometric": 20}, "next": "R"},
        "R": {},
    }
    scenario = small({"disease": {"transmission": 0.3, "states": states}, "runs": 200})
    unused = scenario.set({"disease.states.V": {"susceptibility": 0.5, "on_infection": "I"}})
    assert (epi.simulate(scenario)["I"] == epi.simulate(unused)["I"]).all()


def test_seeds_and_run_numbers_differ():
    runs = np.vstack(
        [epi.simulate(small({"initial.I": 20}), runs=5, seed=s)["I"] for s in range(5)]
    )
    assert len(np.unique(runs, axis=0)) == 25
