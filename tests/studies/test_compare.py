import numpy as np
import polars as pl
import pytest
from scipy import stats

import epi
from scenarios import BRANCHING, small

ACTS = {
    "vaccine": {"kind": "vaccination", "start": 3, "coverage": 0.3},
    "masks": {"kind": "transmission", "factor": 0.7, "start": 5, "days": 10},
}


def outbreak(**changes):
    own = {"disease": {"transmission": 0.1, "states": BRANCHING}, "initial": {"P": 4}}
    return small(own | {"population.size": 300, "interventions": ACTS, "runs": 60} | changes)


def test_the_differences_are_those_of_paired_runs():
    costs = {"dose": 2, "admission": 10, "per_day": {"masks": 5}}
    scenario = outbreak(compare={"admissions": ["I"], "costs": costs})
    result = epi.compare(scenario)
    assert result.names == ["no intervention", "masks", "vaccine", "all together"]
    none, both = epi.simulate(scenario.set({"interventions": None})), epi.simulate(scenario)
    for measure, column in (
        ("infections", "infections"),
        ("admissions", "new_I"),
        ("deaths", "new_D"),
    ):
        before, after = none[column].sum(axis=1), both[column].sum(axis=1)
        row = result.averted.filter(scenario="all together", measure=measure).row(0, named=True)
        interval = stats.ttest_rel(before, after).confidence_interval()
        assert (row["low"], row["high"]) == pytest.approx(interval)
        assert row["variance_saved"] == pytest.approx(
            1 - (before - after).var() / (before.var() + after.var())
        )
    doses = both["doses"].sum(axis=1)
    cost = result.runs.filter(scenario="all together")["cost"]
    assert cost.to_list() == (2 * doses + 10 * both["new_I"].sum(axis=1) + 50).tolist()
    ratios = result.ratios.filter(scenario="all together", spent="doses", per_averted="deaths")
    _, _, _, ratio, *ends = ratios.row(0)
    assert ratio == pytest.approx(doses.mean() / row["averted"])
    # Fieller's ends are the ratios that a t-test only just accepts.
    for end in ends:
        assert stats.ttest_1samp(doses - end * (before - after), 0).pvalue == pytest.approx(
            0.05, rel=1e-3
        )


def test_all_scenarios_share_their_networks_if_one_must_store_them():
    tracing = {"kind": "testing", "chance": 1, "tracing": 1, "effect": 0}
    averted = epi.compare(outbreak(interventions={"tracing": tracing})).averted
    assert averted.filter(scenario="tracing", measure="infections").select("low", "high").row(
        0
    ) == (0, 0)


def test_parameters_are_drawn_from_a_posterior(tmp_path):
    (tmp_path / "posterior.csv").write_text(
        "disease.transmission,initial.P,fit.scale,weight\n0,7,0.5,0.25\n0.4,9,0.5,0.75\n0.1,2,0.5,0\n"
    )
    ways = {"as is": {}, "fixed": {"disease": {"transmission": 0}}}
    result = epi.compare(outbreak(**{"compare.scenarios": ways}), posterior=tmp_path, runs=400)
    runs = result.runs.filter(scenario="as is")
    assert set(runs.filter(infections=0)["peak"]) == {7}
    assert stats.binomtest((runs["infections"] == 0).sum(), 400, 0.25).pvalue > 1e-3
    fixed = result.runs.filter(scenario="fixed")
    assert (np.where(runs["infections"] == 0, 7, 9) == fixed["peak"].to_numpy()).all()


def test_the_command_on_two_files(command, tmp_path):
    for name, scenario in (("base", outbreak(interventions=None)), ("=act<b>", outbreak())):
        (tmp_path / f"{name}.toml").write_text(scenario.to_toml())
    assert "doses per infection averted" in command(
        "compare", "base.toml", "=act<b>.toml", "--out=c"
    )
    table = pl.read_csv(tmp_path / "c" / "averted.csv")
    assert table["scenario"][-1] == "'=act<b>"
    expected = epi.compare(outbreak()).averted.filter(scenario="all together")["averted"]
    assert table["averted"].drop_nulls().to_list() == expected.to_list()
    assert "<b>" not in (tmp_path / "c" / "report.html").read_text()
    assert epi.compare(tmp_path / "c" / "provenance.toml").averted[:, 1:].equals(table[:, 1:])
    assert "nothing to compare" in command("compare", "base.toml", code=2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"runs": 1}, "at least two"),
        ({"compare.scenarios": {"a": {}, "b": {"days": 3}}}, "days can't differ"),
        (
            {"compare.scenarios": {"a": {}, "b": {"disease.transmision": 1}}},
            r'scenario "b", disease\.transmision',
        ),
        ({"compare.costs.per_day.mask": 1}, "Did you mean masks"),
        ({"compare.admissions": ["H"]}, "no state is"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(epi.InputError, match=message):
        epi.compare(outbreak(**changes))


def test_runs_on_one_network_count_as_one():
    scenario = outbreak(runs=None, **{"contacts.networks": 4, "contacts.runs_per_network": 10})
    result = epi.compare(scenario)
    means = result.runs["infections"].to_numpy().reshape(4, 4, 10).mean(axis=2)
    row = result.averted.filter(scenario="masks", measure="infections").row(0, named=True)
    assert (row["low"], row["high"]) == pytest.approx(
        stats.ttest_rel(*means[:2]).confidence_interval()
    )


def test_scenarios_given_whole_keep_their_differences(tmp_path):
    base = small({"runs": 8, "population.size": 200})
    others = [
        outbreak(runs=8),
        base.set(
            {
                "disease.transmission": 0.3,
                "disease.infectious": {"fixed": 2},
                "ages": {"aging": False},
            }
        ),
        base.set({"contacts": {"kind": "tree"}, "initial": {"E": {"count": 9, "by": "degree"}}}),
    ]
    result = epi.compare([base, *others])
    expected = np.concatenate(
        [epi.simulate(one)["infections"].sum(axis=1) for one in (base, *others)]
    )
    assert result.runs["infections"].to_list() == expected.tolist()
    (tmp_path / "posterior.csv").write_text(
        "disease.transmission,disease.infectious.poisson,weight\n0,9,1\n"
    )
    drawn = epi.compare([base, others[1]], posterior=tmp_path).runs["infections"]
    assert drawn.to_list() == [0] * 8 + expected[16:24].tolist()


def test_costs_end_with_the_outbreak():
    closure = {"kind": "transmission", "factor": 0}
    scenario = outbreak(interventions={"c": closure}, until="extinction", days=300)
    cost = epi.compare(scenario.set({"compare.costs.per_day.c": 1})).runs.filter(scenario="c")[
        "cost"
    ]
    last = epi.sweep(scenario.set({"sweep": {"seed": [1]}})).runs["last_day"]
    assert (cost == last + 1).all()
