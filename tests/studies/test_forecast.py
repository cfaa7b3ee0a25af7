import datetime
import json

import numpy as np
import polars as pl
import pytest

import epi
from epi.results import scores
from scenarios import small

pytestmark = pytest.mark.usefixtures("no_reports")
START = datetime.date(2024, 9, 1)


@pytest.fixture
def scenario(tmp_path):
    """Ten weeks from Sunday 1 September, with every infection reported."""
    truth = small(
        {"population.size": 600, "initial.I": 8, "disease.transmission": 0.07, "days": 69}
    )
    weeks = epi.simulate(truth, seed=99)["infections"][0].reshape(10, 7).sum(axis=1)
    rows = (f"{START + datetime.timedelta(weeks=week)},{y}\n" for week, y in enumerate(weeks))
    (tmp_path / "cases.csv").write_text("date,=cases<b>\n" + "".join(rows))
    fit = {"data": tmp_path / "cases.csv", "column": "=cases<b>", "method": "abc"}
    fit |= {"evaluations": 2000, "parameters": {"disease.transmission": [0.02, 0.2]}}
    return truth.set({"fit": fit})


def test_the_quantiles_are_those_of_the_accepted_runs_made_longer(scenario):
    posterior = epi.fit(scenario.set({"fit.holdout": 6}))
    forecast, weeks = epi.forecast(posterior, horizon=8), []
    for run, transmission in posterior.near_best.select("run", "disease.transmission").rows():
        again = scenario.set({"first_run": run, "disease.transmission": transmission, "days": 83})
        weeks.append(epi.simulate(again)["infections"][0].reshape(12, 7).sum(axis=1)[4:])
    weights = posterior.posterior["weight"]
    expected = np.quantile(weeks, scores.LEVELS, axis=0, weights=weights, method="inverted_cdf")
    assert forecast.quantiles["value"].to_list() == expected.T.ravel().tolist()
    assert forecast.bands["median"][:4].to_list() == posterior.bands["median"].to_list()
    assert forecast.scores["=cases<b>"]["periods"] == 6
    assert forecast.scores["=cases<b>"]["relative_wis"] < 0.5


def test_noise_is_repeated_and_held_out_counts_cannot_leak(scenario, tmp_path):
    scenario = scenario.set({"fit.noise": "poisson"})
    before = epi.forecast(scenario, holdout=3)
    fitted = epi.fit(scenario.set({"fit.holdout": 3})).bands
    assert before.bands["high_95"][:7].to_list() == fitted["high_95"].to_list()
    lines = (tmp_path / "cases.csv").read_text().splitlines()
    (tmp_path / "cases.csv").write_text("\n".join([*lines[:-3], *(f"{x}999" for x in lines[-3:])]))
    after = epi.forecast(scenario, holdout=3)
    assert after.quantiles.equals(before.quantiles)
    assert after.scores["=cases<b>"]["coverage_95"] == 0


def test_the_command_writes_the_hubs_layout(command, scenario, tmp_path):
    epi.fit(scenario.set({"fit.holdout": 2}), out=tmp_path / "flu")
    assert "naive baseline" in command("forecast", "flu", "--horizon=3", "--location=06")
    folder = tmp_path / "flu" / "forecast"
    table = pl.read_csv(folder / "quantiles.csv", infer_schema=False)
    assert len(table) == 3 * 23
    assert table.drop("value").row(23 + 1, named=True) == {
        "reference_date": "2024-10-26",
        "target": "'=cases<b>",
        "horizon": "2",
        "target_end_date": "2024-11-09",
        "location": "06",
        "output_type": "quantile",
        "output_type_id": "0.025",
    }
    assert json.loads((folder / "forecast.json").read_text())["holdout"] == 2
    assert "<b>" not in (folder / "report.html").read_text()
    assert "holds a fit" in command("forecast", "flu", "--out=flu", code=2)
    assert "horizon = 0" in command("forecast", "flu", "--horizon=0", code=2)


def test_what_cannot_be_carried_on(scenario, tmp_path):
    with pytest.raises(epi.InputError, match="one lucky run"):
        epi.forecast(epi.fit(scenario.set({"fit.method": "pso", "fit.evaluations": 20})))
    with pytest.raises(epi.InputError, match=r"no fit\.json"):
        epi.forecast(tmp_path)
    epi.fit(scenario, out=tmp_path / "flu")
    (tmp_path / "cases.csv").write_text((tmp_path / "cases.csv").read_text()[:-1] + "0\n")
    (tmp_path / "cases.csv").write_text((tmp_path / "cases.csv").read_text().replace("01,", "01,1"))
    with pytest.raises(epi.InputError, match="have changed since the fit"):
        epi.forecast(tmp_path / "flu")


def test_the_score_is_the_published_sum_over_intervals():
    quantiles = np.sort(np.random.default_rng(1).gamma(2, 10, (23, 5)), axis=0)
    observed = np.array([0, 3, 20, 41, 500])
    total = abs(observed - quantiles[11]) / 2
    for level, low, high in zip(scores.LEVELS[:11], quantiles, quantiles[::-1], strict=False):
        outside = np.maximum(low - observed, 0) + np.maximum(observed - high, 0)
        total += level * (high - low + outside / level)
    np.testing.assert_allclose(scores.weighted_interval_score(quantiles, observed), total / 11.5)


def test_the_baseline_is_a_random_walk_from_the_last_count():
    """Steps of ±2 from 3, which was two periods before the first one ahead."""
    quantiles = scores.baseline(np.array([1, 3, 5, 3, np.nan]), 1, seed=1)
    at = {level: scores.at_level(quantiles, level)[0] for level in (0.1, 0.3, 0.5, 0.7, 0.9)}
    assert list(at.values()) == [0, 3, 3, 3, 7]
