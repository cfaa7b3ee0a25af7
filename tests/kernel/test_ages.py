import json

import numpy as np
import polars as pl
import pytest
from scipy import stats

import epi
from agreement import LIMIT, distance
from epi.scenario.contact_network import network_of
from epi.scenario.lowering import lower
from scenarios import BRANCHING, preset, real_file, small

NOBODY_ILL = {"contacts.mean_degree": 0, "initial": {}}


@pytest.mark.parametrize("kind", ["random", "complete"])
def test_the_twin_agrees_on_fast_lives_groups_and_maternal_immunity(tmp_path, kind):
    """People die within weeks here, so that a short run sees newborns age."""
    (tmp_path / "pyramid").write_text("age people\n0 3\n1 1\n2 0\n")
    (tmp_path / "deaths").write_text("age rate\n0 14\n1 30\n")
    ages = {"pyramid": tmp_path / "pyramid", "life_table": tmp_path / "deaths"}
    groups = {
        "young": {"ages": [0, 0.02], "susceptibility": 0.4},
        "old": {"ages": [0.5], "infectiousness": 0.3, "next": {"I": {"S": 0.7, "R": "rest"}}},
    }
    changes = {"ages": ages | {"groups": [0, 0.01, 0.02, 1], "newborns": {"M": 0.5, "S": "rest"}}}
    changes |= {"disease": preset("SIRS", 0.2 if kind == "random" else 0.03), "contacts.kind": kind}
    changes |= {"disease.maternal": {"poisson": 4}, "disease.groups": groups}
    vaccine = {
        "kind": "vaccination",
        "start": 1,
        "by": "oldest",
        "ages": [0.1],
        "coverage": 0.3,
        "end": 1,
    }
    scenario = small(changes | {"interventions.v": vaccine, "population.size": 40, "days": 21})
    with pytest.warns(epi.InputWarning, match="life expectancy"):
        assert distance(scenario) < LIMIT
    with pytest.warns(epi.InputWarning, match="life expectancy"):
        assert distance(scenario.set({"disease.groups.young.ages": [0, 0.01]}), scenario) > LIMIT


def test_the_pyramid_holds_steady_for_fifty_years():
    changes = {
        "ages.groups": [0, 1, *range(5, 100, 5)],
        "population.size": 200_000,
        "days": 50 * 365,
    }
    people = epi.simulate(small(NOBODY_ILL | changes)).by_age("S")[0]
    assert (people.sum(axis=0) == 200_000).all()
    for year in (10, 30, 50):
        assert stats.chi2_contingency(people[:, [0, 365 * year]]).pvalue > 1e-3
    # In a stationary population, one person in a life expectancy is born each year.
    assert 200_000 / people[0].mean() == pytest.approx(80, abs=1)


@pytest.mark.parametrize(("sexes", "published"), [("M", 76.53), ("F", 83.28), ("MF", 79.9)])
def test_spains_life_tables_give_their_published_life_expectancy(sexes, published):
    tables = [
        {"path": real_file(f"demography/mx{sex}_Spain.txt"), "column": "2000-2005"} for sex in sexes
    ]
    table = json.loads(lower(small({"ages.life_table": tables})).spec)["ages"]["table"]
    assert 0.998 / table["younger"][0] == pytest.approx(published, abs=0.3)


def test_spains_pyramid():
    path = real_file("demography/Spain.csv")
    ages = {"pyramid": path, "groups": list(range(0, 101, 5))}
    people = epi.simulate(small(NOBODY_ILL | {"ages": ages, "population.size": 300_000, "days": 0}))
    shares = pl.read_csv(path)["population"].to_numpy() / 47_498_206
    assert stats.chisquare(people.by_age("S")[0, :, 0], 300_000 * shares).pvalue > 1e-3


def test_counts_by_age_add_up_and_are_each_persons(tmp_path):
    (tmp_path / "old").write_text("age rate\n0 0.01\n50 8\n")
    own = {"disease": {"transmission": 0.3, "states": BRANCHING}, "initial": {"P": 5}}
    ages = {"life_table": tmp_path / "old", "groups": [0, 0.03, 30], "newborns": "M"}
    (tmp_path / "people.csv").write_text("id,years\n" + "".join(f"{i},{i}\n" for i in range(60)))
    changes = {"ages": ages | {"attribute": "years"}, "population.people": tmp_path / "people.csv"}
    scenario = small(own | changes)
    result = epi.simulate(scenario, runs=30)
    for name in (*result.states, "new_I", "new_M", "infections"):
        assert (result.by_age(name).sum(axis=1) == result[name]).all()
    simulation = epi.Simulation(scenario)
    assert simulation.ages.astype(int).tolist() == list(range(60))
    groups = np.searchsorted([10.5 / 365, 30], simulation.finish().ages, side="right")
    recovered = np.bincount(groups[simulation.states == result.states.index("R")], minlength=3)
    assert recovered.tolist() == result.by_age("R")[0, :, -1].tolist()
    result.save(tmp_path / "runs.csv")
    table = pl.read_csv(tmp_path / "runs.ages.csv").filter(run=7, age_from=30)
    assert table["S"].to_list() == result.by_age("S")[7, 2].tolist()


def test_attributes_change_chances_and_outcomes(tmp_path):
    rows = "".join(f"{i},{'high' if i % 2 else ''},{i % 4 // 2}\n" for i in range(1, 4001))
    (tmp_path / "people.csv").write_text("id,risk,masked\n" + rows)
    groups = {
        "frail": {"where": {"risk": "high"}, "on_infection": {"S": {"R": 0.25, "E": "rest"}}},
        "masked": {"where": {"masked": 1}, "susceptibility": 0.2},
    }
    changes = {"population": {"size": 4001, "people": tmp_path / "people.csv"}, "days": 1}
    changes |= {"contacts.kind": "star", "initial.I": [0], "disease.transmission": 0.8}
    scenario = small(changes | {"disease.groups": groups})
    people = epi.Simulation(scenario).finish().people[1:]
    for (risk, masked), part in people.group_by("risk", "masked"):
        chance = 0.16 if masked == "1" else 0.8
        for state, share in (("R", 0.25 * bool(risk)), ("E", 1 - 0.25 * bool(risk))):
            assert (
                stats.binomtest((part["state"] == state).sum(), 1000, chance * share).pvalue > 1e-3
            )
    # A case has 1 + Poisson(3) daily chances on a contact, and a quarter of the frail have none.
    mixed = scenario.set({"contacts": {"kind": "random", "mean_degree": 2}})
    reached = [1 - (1 - chance) * np.exp(-3 * chance) for chance in (0.8, 0.16)]
    assert lower(mixed).r0()[0] == pytest.approx(2 * np.mean(reached) * 0.875, rel=1e-3)
    with pytest.raises(epi.InputError, match="the same person"):
        epi.simulate(scenario.set({"disease.groups.masked.on_infection": {"S": "I"}}))


def test_a_contact_matrix_shapes_the_network(tmp_path):
    (tmp_path / "matrix.csv").write_text(",0-19,20+\n0-19,9,4\n20+,2,5\n")
    contacts = {"kind": "age_matrix", "matrix": tmp_path / "matrix.csv"}
    scenario = small({"contacts": contacts, "ages": {}, "population.size": 20_000})
    adult = epi.Simulation(scenario, run=3).ages >= 20
    a, b = network_of(scenario, 3).edges.network.pairs()[:2]
    sizes = np.bincount(adult)
    edges = np.bincount(adult[a].astype(int) + adult[b])
    expected = [9 * sizes[0] / 2, (4 * sizes[0] + 2 * sizes[1]) / 2, 5 * sizes[1] / 2]
    np.testing.assert_allclose(edges, expected, rtol=0.02)
    rates = np.array([[9, expected[1] / sizes[0]], [expected[1] / sizes[1], 5]])
    plan = lower(scenario)
    assert plan.r0()[0] / plan.estimate().transmissibility == pytest.approx(
        max(np.linalg.eigvals(rates)), rel=0.01
    )


def test_exact_ages_and_the_order_of_people_are_kept(tmp_path):
    (tmp_path / "people.csv").write_text(
        "id,age\n" + "".join(f"{i},{i / 5}\n" for i in range(1, 13))
    )
    changes = {"population": {"people": tmp_path / "people.csv"}, "ages.attribute": "age"}
    simulation = epi.Simulation(small(changes))
    assert simulation.people["id"].to_list() == [str(i) for i in range(1, 13)]
    np.testing.assert_allclose(simulation.ages, np.arange(1, 13) / 5)


def test_a_fit_observes_some_age_groups(tmp_path):
    (tmp_path / "cases.csv").write_text("week,cases\n0,1\n1,5\n2,3\n")
    fit = {"data": tmp_path / "cases.csv", "column": "cases", "ages": [5, 45], "evaluations": 30}
    scenario = small(
        {
            "ages": {},
            "contacts.networks": 3,
            "fit": fit | {"parameters": {"disease.transmission": [0.1, 0.3]}},
        }
    )
    best = epi.fit(scenario)
    days = epi.simulate(best.best_scenario).by_age("infections")[0, 2:4, :21].sum(axis=0)
    assert best.best["simulated"].to_list() == days.reshape(3, 7).sum(axis=1).tolist()
    with pytest.raises(epi.InputError, match="bounds of ages"):
        epi.fit(scenario.set({"fit.ages": [5, 40]}))
