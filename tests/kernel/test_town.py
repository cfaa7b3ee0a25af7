"""A town's people and layers, against their description."""

import re
from itertools import product

import numpy as np
import polars as pl
import pytest
from scipy import stats

import epi
from scenarios import real_file, without_reports

KINDS = {"elderly": 0.1497, "homemakers": 0.1869, "students": 0.1827, "workers": 0.4807}


def town(changes=None, size=6000):
    """With the ties that keep each person's contacts at about those of the full town."""
    ties = {"contacts.leisure.weak.chance": 0.9, "contacts.leisure.weak.share": 0.25}
    usual = {"population.size": size, "seed": 1, "days": 40, "step_minutes": 60, "compare": None}
    return epi.load("leganes").set(usual | ties | (changes or {}))


def contacts(scenario, layer):
    """Its edges, with all that is known of both ends."""
    people, edges = epi.Simulation(scenario).people, epi.Network(scenario, layer=layer).edges
    edges = edges.join(people, left_on="source", right_on="id")
    return people, edges.join(people, left_on="target", right_on="id", suffix="_2")


def test_kinds_groups_ages_and_households():
    scenario = town(size=40_002)
    people, family = contacts(scenario, "family")
    for name, share in KINDS.items():
        own, table = people.filter(occupation=name), scenario[f"contacts.groups.{name}"]
        assert abs(len(own) - share * 40_002) < 1
        (first, below), (least, most) = table["ages"], table["members"]
        assert own["age"].unique().sort().to_list() == list(range(first, below))
        assert stats.chisquare(own["age"].value_counts()["count"]).pvalue > 1e-4
        sizes = own.group_by("group", maintain_order=True).len()["len"].to_numpy()[:-1]
        assert least <= sizes.min() < sizes.max() <= most
        assert abs(sizes.mean() - (least + most) / 2) < 4 * stats.sem(sizes)
    assert sorted(people["household"].value_counts()["count"]) == [2] + [4] * 10_000
    assert len(family) == 6 * 10_000 + 1
    assert family["household"].equals(family["household_2"])
    alike = (family["occupation"] == family["occupation_2"]).mean()
    assert alike == pytest.approx(sum(share**2 for share in KINDS.values()), abs=0.01)
    assert set(family["weight"].round(4).cast(str)) == {"1.0", "0.1667"}
    assert stats.binomtest((family["weight"] == 1).sum(), len(family), 0.8).pvalue > 1e-4


def test_ties_make_their_shares_of_the_smaller_group():
    ties = {"weak": {"chance": 0.3, "share": 0.02}, "strong": {"chance": 0.02, "share": 0.1}}
    ties["strong"]["shares"] = {"students": {"workers": 0.9}}
    people, edges = contacts(town({"contacts.leisure": ties}, 20_000), "leisure")
    assert not (edges["group"] == edges["group_2"]).any()
    sizes = people.group_by("occupation", "group").len()
    for a, b in product(KINDS, repeat=2):
        if a <= b:
            smaller = np.minimum.outer(
                *(sizes.filter(occupation=x)["len"].to_numpy() for x in (a, b))
            )
            smaller = smaller[~np.eye(len(smaller), dtype=bool)] if a == b else np.tile(smaller, 2)
            strong = 0.9 if (a, b) == ("students", "workers") else 0.1
            mean = (0.3 * 0.02 + 0.02 * strong) * smaller.sum()
            variance = mean + (0.3 * 0.02**2 + 0.02 * strong**2) * (smaller**2).sum()
            assert abs(len(edges.filter(occupation=a, occupation_2=b)) - mean) < 4 * variance**0.5


def one_kind(changes):
    groups = {
        "contacts.groups": {"all": {"share": 1, "members": [200, 200]}},
        "interventions": None,
    }
    return town(groups | changes, 20_000)


def test_the_default_law_gives_the_edges_that_it_implies():
    _, edges = contacts(one_kind({"contacts.threshold": 0.25}), "all")
    assert edges["group"].equals(edges["group_2"])
    degrees = np.arange(1, 51)
    missed = np.average((1 - 1 / 200) ** degrees, weights=degrees**-1.75)
    assert len(edges) == pytest.approx(100 * 200 * 199 / 2 * (1 - missed**2), rel=0.04)


@pytest.mark.parametrize(("threshold", "hubs"), [(0.04, 0), (0.05, 1)])
def test_a_template_is_scaled_into_each_group(tmp_path, threshold, hubs):
    """A star of 11, whose hub is 9 by value and last as text. It has 10 neighbours."""
    (tmp_path / "star.txt").write_text("".join(f"9 {leaf}\n" for leaf in range(11) if leaf != 9))
    changes = {
        "contacts.groups.all.template": tmp_path / "star.txt",
        "contacts.threshold": threshold,
    }
    _, edges = contacts(one_kind(changes), "all")
    ends = np.column_stack([edges[end].cast(int) % 200 for end in ("source", "target")])
    places = np.arange(11) * 200 // 11
    assert np.isin(ends, places).any(axis=1).all()
    to_the_hub = (ends == places[9]).any(axis=1).mean()
    assert to_the_hub == pytest.approx(0.5 if hubs else 1, abs=0.04 * hubs)


def test_real_templates():
    files = {"workers": "email-Enron.txt.gz", "students": "facebook_combined.txt.gz"}
    changes = {
        f"contacts.groups.{k}.template": real_file(f"networks/{f}") for k, f in files.items()
    }
    _, edges = contacts(town(changes), "workers")
    assert edges["group"].equals(edges["group_2"])
    degrees = pl.concat([edges["source"], edges["target"]]).value_counts()["count"]
    assert degrees.max() > 10 * degrees.median()


def test_infections_follow_the_layers_their_hours_and_the_risks():
    larger = {f"contacts.groups.{name}.members": [20, 60] for name in ("elderly", "homemakers")}
    scenario = town(larger | {"disease.transmission": 0.3})
    tree = epi.Simulation(scenario).finish().tree.drop_nulls("infector")
    hours = {"leisure": range(17, 20), "family": [*range(9), *range(20, 24)]}
    risks = []
    for layer in (*KINDS, *hours):
        own = tree.filter(layer=layer)
        assert {(round(day * 24) - 1) % 24 for day in own["day"]} == {
            *hours.get(layer, range(9, 17))
        }
        edges = {
            frozenset(row[:2]): row[2] for row in epi.Network(scenario, layer=layer).edges.rows()
        }
        risks += [edges[frozenset(pair)] for pair in own.select("person", "infector").rows()]
    assert np.mean(np.less(risks, 1)) == pytest.approx(0.2 / 6 / (0.8 + 0.2 / 6), abs=0.015)


def test_a_household_is_infected_with_the_published_chance():
    """The first case's three housemates, where nobody whom they infect gets to infect in time."""
    only = {f"contacts.groups.{name}.weight": 0 for name in KINDS} | {
        "contacts.leisure.weak.chance": 0
    }
    only |= {"contacts.leisure.strong.chance": 0, "disease.transmission": 0.3, "initial.I": 1}
    only |= {"disease.states.E.duration.fixed": 30, "disease.states.I.duration.poisson": 3}
    infected = epi.simulate(town(only | {"days": 15}, 40), runs=10_000)["infections"].sum()
    chance = 0.8 * -np.expm1(-0.3 * 13 / 24) + 0.2 * -np.expm1(-0.05 * 13 / 24)
    assert stats.binomtest(infected, 30_000, chance).pvalue > 1e-4


def test_infections_move_the_published_way_and_arms_share_their_start():
    arms = epi.load("leganes")["compare.scenarios"]
    arms["ties doubled"] = {"contacts.leisure.weak.share": 0.5}
    with without_reports():
        averted = epi.compare(
            town({"compare.scenarios": arms, "initial.I": "3%"}, 3000), runs=20
        ).averted
    found = dict(averted.filter(measure="infections").select("scenario", "mean").rows())
    assert found["c doubled, or reference 30"] > found["ties doubled"] > found["base"]
    assert found["base"] > found["reference 90"] > found["reference 120"]
    minutes = [found[f"campaign at minute {minute}"] for minute in ("1,440", "11,000", "15,000")]
    assert minutes[0] < minutes[1] < minutes[2] < found["base"]
    assert found["schools closed from day 2"] < found["base"]
    fine = {"output_minutes": 60, "disease.transmission": 0.1}
    base, dosed = (
        epi.simulate(town(fine | {"interventions.campaign.enabled": x})) for x in (False, True)
    )
    assert (base["S"] != dosed["S"])[0].argmax() == 7 * 24 + 15


def test_a_files_occupations_give_way_with_a_warning(tmp_path):
    (tmp_path / "people.csv").write_text("id,Occupation\n0,nurse\n")
    with pytest.warns(epi.InputWarning, match="gives each their occupation"):
        people = epi.Simulation(town({"population.people": tmp_path / "people.csv"}, 200)).people
    assert people["occupation"][0] == "elderly"


def test_a_swept_size_and_a_choice_by_occupation():
    dose = {"kind": "vaccination", "where": {"occupation": "workers"}}
    changes = {"interventions": {"dose": dose}, "disease.transmission": 0.2}
    sweep = {"population.size": [1000, 2000], "contacts.leisure.weak.share": [0.1, 0.3]}
    for size, share, _, total, *_ in epi.sweep(town(changes | {"sweep": sweep})).runs.rows():
        result = epi.simulate(town(changes | {"contacts.leisure.weak.share": share}, size))
        assert result["infections"].sum() == total
        assert result["doses"].sum() == pytest.approx(0.4807 * size, abs=1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"contacts.groups.workers.share": 0.3}, "shares add up to 0.8193"),
        ({"contacts.groups.workers.members": [9, 3]}, "the least comes first"),
        ({"contacts.groups.workers.ages": None}, "workers.ages: missing"),
        ({"contacts.groups.workers.template": "none.txt"}, "none.txt"),
        ({"contacts.family.size": 3}, "contacts.family.size = 3: unknown key"),
        ({"contacts.leisure.weak.shares": {"worker": {"workers": 1}}}, 'no kind is "worker"'),
        ({"contacts": {"layers": {"a": {"kind": "town"}}}}, "a town has layers of its own"),
        ({"population.size": 10**9}, "GB"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(epi.InputError, match=re.escape(message)):
        epi.simulate(town(changes))
