"""Forecasts of many locations for a hub, and backtests of them."""

import datetime
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import epi
from epi.executors.local import Threads
from epi.scenario import given_counts
from epi.scenario.schema.forecast import Forecast
from epi.studies import sharing
from epi.studies.filter_forecast import FilterForecast
from epi.studies.rounds import RoundPlan, Rounds
from hubs import DATES, LEVELS, PEOPLE, Hub
from scenarios import without_reports

pytestmark = pytest.mark.filterwarnings("ignore:.*(history|versions):epi.InputWarning")
DAY, WEEK = datetime.timedelta(1), datetime.timedelta(7)


@pytest.fixture
def hub(tmp_path):
    return Hub(tmp_path)


def median(result, location, horizon):
    return result.bands.filter(location=location, horizon=horizon)["median"].item()


def test_the_weeks_command_writes_a_file_that_keeps_the_hubs_rules(hub, command, tmp_path):
    hub.names["02"] = "<b>Coast"
    hub.task["output_type"]["quantile"]["value"]["maximum"] = 600
    (tmp_path / "hub.toml").write_text(hub.scenario(versions=False).to_toml())
    date = DATES[-1] + WEEK
    assert f"3 locations for {date}" in command("check", "hub.toml")
    assert f"3 locations for {date}" in command("forecast", "hub.toml", "--out", "out")
    path = tmp_path / "out" / f"{date}-epi-model.csv"
    rows = pl.read_csv(path, schema_overrides={"location": pl.String}, try_parse_dates=True)
    assert rows.columns == [*hub.task["task_ids"], "output_type", "output_type_id", "value"]
    assert rows.select("location", "horizon", "output_type_id").rows() == [
        (code, horizon, level) for code in PEOPLE for horizon in (-1, 0, 1) for level in LEVELS
    ]
    assert rows["target_end_date"].to_list() == [date + h * WEEK for h in rows["horizon"]]
    assert set(rows.select("reference_date", "target").rows()) == {(date, "admissions")}
    values = rows["value"].to_numpy().reshape(3, 3, len(LEVELS))
    assert values.dtype.kind == "i"
    assert (np.diff(values) >= 0).all()
    assert values.max() == 600
    assert values[1, 0].tolist() == [hub.final("02", DATES[-1])] * len(LEVELS)
    page = (tmp_path / "out" / "report.html").read_text()
    assert "&lt;b&gt;Coast" in page
    assert str(tmp_path) not in page
    again = epi.forecast(tmp_path / "out" / "provenance.toml", jobs=1)
    assert again.quantiles.equals(rows)


def test_forecasts_are_of_whole_counts_and_follow_each_population(hub):
    result = epi.forecast(hub.scenario(), date=DATES[-2])
    for code in PEOPLE:
        assert median(result, code, -1) == pytest.approx(hub.final(code, DATES[-3]), rel=0.06)
        # The newest count was 60% in, so a forecast that took it as whole would be far too low.
        assert median(result, code, 0) == pytest.approx(hub.final(code, DATES[-2]), rel=0.25)


@pytest.mark.parametrize("versions", [True, False])
def test_later_data_change_no_forecast(hub, versions):
    date = DATES[-4]

    def made(scenario):
        return epi.backtest(scenario, dates=[date]).quantiles

    first = made(hub.scenario(versions=versions))
    is_later = pl.col("as_of" if versions else "date") >= date
    tripled = pl.when(is_later).then(3 * pl.col("value")).otherwise("value").alias("value")
    whole = hub.rows
    hub.rows = whole.with_columns(tripled)
    assert made(hub.scenario(versions=versions)).equals(first)
    hub.rows = whole.filter(~is_later)
    assert epi.forecast(hub.scenario(versions=versions)).quantiles.equals(first)
    hub.rows = whole.with_columns(pl.col("value") + 9 * (pl.col("date") == date - WEEK))
    assert not made(hub.scenario(versions=versions)).equals(first)


def test_a_backtest_scores_what_was_not_known_and_leaves_out_the_total(hub, command, tmp_path):
    (tmp_path / "hub.toml").write_text(hub.scenario().to_toml())
    printed = command("backtest", "hub.toml", "--first", str(DATES[-3]), "--every", "2")
    assert "Scored 2 dates and 3 locations" in printed
    out = tmp_path / "hub-backtest"
    cells = pl.read_csv(out / "scores.csv", try_parse_dates=True)
    assert len(cells) == 3 * 3
    for cell in cells.to_dicts():
        assert cell["observed"] == hub.latest(cell["location"], cell["target_end_date"])
        file = pl.read_csv(out / "forecasts" / f"{cell['reference_date']}-epi-model.csv")
        own = file.filter(location=cell["location"], horizon=cell["horizon"])
        assert cell["median"] == own.filter(output_type_id=0.5)["value"].item()
    parts = cells.filter(pl.col("location") != "all")
    summary = json.loads((out / "backtest.json").read_text())["summary"]
    assert summary["relative_wis"] == pytest.approx(
        parts["wis"].sum() / parts["baseline_wis"].sum()
    )
    assert summary["relative_wis"] < 1
    assert (out / "scores.png").exists()


def test_a_single_series_is_scored_as_its_quantiles_say(hub):
    one = hub.scenario(versions=False).set({"forecast": None, "fit.where.location": "01"})
    result = epi.backtest(one.set({"fit.scale": 0.003}), first=DATES[-3], horizon=2, location="x")
    assert result.scores.select("reference_date", "horizon").rows() == [
        *((DATES[-3], 1), (DATES[-3], 2), (DATES[-2], 1))
    ]
    own = result.quantiles.filter(reference_date=DATES[-3], horizon=2, location="x")
    error, level = hub.final("01", DATES[-1]) - own["value"].to_numpy(), own["output_type_id"]
    pinball = np.where(error > 0, level * error, (level - 1) * error)
    assert result.scores["wis"][1] == pytest.approx(2 * pinball.mean())
    assert "only the latest counts" in result.notes[0]


def test_without_an_ensemble_each_date_is_fitted(hub):
    changes = {"forecast.ensemble": None, "fit.method": "abc", "fit.evaluations": 400}
    changes |= {"fit.where.location": "01", "forecast.total": None}
    result = epi.forecast(hub.scenario(versions=False).set(changes), date=DATES[-1])
    assert result.bands["location"].unique().to_list() == ["01"]
    assert not result.failures


IS_COAST = pl.col("location") == "02"
FAULTS = {
    'has no row with location = "02"': lambda rows: rows.filter(~IS_COAST),
    "gap": lambda rows: rows.filter(~(IS_COAST & (pl.col("date") == DATES[3]))),
    "which had not begun": lambda rows: pl.concat(
        [rows, rows.filter(IS_COAST).head(1).with_columns(date=DATES[-1])]
    ),
}


@pytest.mark.parametrize("words", FAULTS)
def test_one_bad_location_is_named_and_does_not_lose_the_others(hub, words):
    hub.rows = FAULTS[words](hub.rows)
    hub.task["task_ids"]["location"] = {"required": ["02"], "optional": ["01", "all"]}
    with pytest.warns(epi.InputWarning, match=f'left out "02": .*{words}'):
        result = epi.forecast(hub.scenario())
    assert set(result.quantiles["location"]) == {"01", "all"}
    assert list(result.failures) == ["02"]
    assert 'refuse this file without the location "02"' in result.notes[0]


def test_a_location_needs_a_population_and_the_hubs_consent(hub):
    del hub.names["01"]
    hub.task["task_ids"]["location"]["optional"] = ["01", "all"]
    with pytest.warns(epi.InputWarning, match="left out"):
        failures = epi.forecast(hub.scenario()).failures
    assert 'no population for "01"' in failures["01"]
    assert 'tasks.json has no location "02"' in failures["02"]


def test_a_location_whose_counts_stop_is_forecast_for_the_same_dates(hub):
    hub.rows = hub.rows.filter(~(IS_COAST & (pl.col("date") > DATES[-3])))
    result = epi.forecast(hub.scenario(versions=False))
    assert result.bands.group_by("target_end_date").len()["len"].to_list() == [3, 3, 3]
    assert any("02: The last 2 periods have no count" in note for note in result.notes)
    assert median(result, "02", -1) == pytest.approx(hub.final("02", DATES[-1]), rel=0.4)


@pytest.mark.parametrize(
    ("changes", "given", "words"),
    [
        ({}, {"date": DATES[-1] + 30 * WEEK}, "takes no forecasts for .*nearest date"),
        ({}, {"date": DATES[0]}, "nothing could be forecast.*no count was known"),
        ({"forecast.tasks": None}, {"date": "9999-12-31"}, "too long after the counts"),
        ({}, {"horizon": 2}, "sets the horizons"),
        ({}, {"holdout": 2}, "epi backtest"),
        ({"fit.date_marks": "start"}, {"date": DATES[-1]}, "a Saturday.*a Friday"),
        ({"forecast.target": "deaths"}, {}, 'no task takes quantiles of "deaths"'),
        ({"forecast.total": "US"}, {}, 'have no "US"'),
        ({"forecast.by": "state"}, {}, 'no column "state"'),
        ({"start": "2030-01-01"}, {}, "it sets day 0"),
    ],
)
def test_what_does_not_fit_is_refused(hub, changes, given, words):
    with pytest.raises(epi.InputError, match=words), without_reports():
        epi.forecast(hub.scenario(versions=False).set(changes), **given)


def test_the_hubs_other_columns_and_demands_are_kept_to_or_named(hub):
    ids = hub.task["task_ids"]
    ids["age_group"] = {"required": ["all ages"], "optional": None}
    ids["target_end_date"]["optional"] = [str(date) for date in DATES]
    hub.task["output_type"]["sample"] = {"is_required": True}
    result = epi.forecast(hub.scenario(), date=DATES[-1])
    assert set(result.quantiles.select("age_group", "horizon").rows()) == {
        *(("all ages", -1), ("all ages", 0))
    }
    assert "Horizon 1 is left out" in result.notes[0]
    assert 'without the output type "sample"' in result.notes[1]
    ids["age_group"]["optional"] = ["65+"]
    with pytest.raises(epi.InputError, match="is forecast by age_group"):
        epi.forecast(hub.scenario())


def test_a_location_scales_the_reports_and_their_priors_and_keeps_only_its_season(hub):
    prior = {"prior": "normal", "mean": 10, "sd": 1}
    changes = {"fit.parameters.fit.background": prior, "forecast.season_start": "09-20"}
    rounds = Rounds(hub.scenario().set(changes), None, None)
    own = RoundPlan(rounds, DATES[-1]).scenarios["02"]
    assert own["fit.scale"] == pytest.approx(
        [0.3 * bound for bound in rounds.scenario["fit.scale"]]
    )
    assert own["fit.parameters.fit.background"] == pytest.approx(
        {"prior": "normal", "mean": 3, "sd": 0.3, "min": 1.8, "max": 4.2, "whole": False}
    )
    assert (own["start"], given_counts(own).cases.first_date) == ("2030-09-20", DATES[2] + DAY)


def test_an_ensemble_spans_the_prior_and_its_filters_count_alike(hub):
    scenario = hub.scenario().set({"fit.scale": [0.002, 0.01]})
    plan = RoundPlan(Rounds(scenario, None, None), DATES[-1])
    forecast = FilterForecast(plan.scenarios["01"], plan.ahead, 4)
    assert sorted(forecast.batch.points[:, 0] / 0.6) == pytest.approx([0.003, 0.005, 0.007, 0.009])
    draws = forecast.draws(Threads(1, sliced=False).evaluate(forecast.batch))
    assert draws.weights == pytest.approx(np.full(600, 1 / 600))


def test_sharing_draws_growth_and_level_towards_those_of_the_parts():
    # The weights are 2 to 1. Both are usually as large, and "a" is now four times "b".
    levels = {"a": np.log([400, 800, 800]), "b": np.log([100, 25, 100]), "all": np.log([9, 1, 1])}
    past = {"a": np.array([5, 5.0]), "b": np.array([5, 5.0]), "all": np.array([99, np.nan])}
    asked = {"locations": "x", "total": "all"}
    growth = sharing.factors(levels, past, Forecast(**asked, share_growth=1.0))
    assert growth["a"] == pytest.approx([1 / 2, 2 ** (-1 / 3)])
    assert growth["b"] == pytest.approx([4, 2 ** (2 / 3)])
    level = sharing.factors(levels, past, Forecast(**asked, share_level=0.5))
    assert level["b"] == pytest.approx(4 ** (2 / 3 * np.array([0.5, 0.75])))


def test_sharing_reaches_the_forecasts(hub):
    weeks_left = (DATES[-1] - pl.col("date")).dt.total_days() / 7
    falling = (pl.col("value") * 1.5 ** (weeks_left.clip(0, 4) - 4)).cast(int)
    hub.rows = hub.rows.with_columns(value=pl.when(IS_COAST).then(falling).otherwise("value"))
    shared = epi.forecast(hub.scenario().set({"forecast.share_growth": 1.0}))
    apart = epi.forecast(
        hub.scenario().set({"forecast.share_growth": 0, "forecast.share_level": 0})
    )
    assert median(shared, "02", 1) > 1.15 * median(apart, "02", 1)


def test_the_benchmark_writes_only_the_hubs_files_and_reads_only_the_dates(hub, tmp_path):
    scenario, date, out = hub.scenario(), DATES[-1] + WEEK, tmp_path / "out"
    hub.rows.write_parquet(tmp_path / "as_of.parquet")
    (tmp_path / "places.csv").replace(tmp_path / "locations.csv")
    (tmp_path / "scores.csv").write_text(f"reference_date\n{date}\n{date}\n")
    keys = ("forecast.total", "forecast.ensemble", "fit.filter.particles", "initial.I")
    more = [f"--set={key}={scenario[key]}" for key in keys] + ["--set=forecast.target="]
    script = Path(__file__).parents[2] / "benchmarks" / "flusight.py"
    subprocess.run([sys.executable, script, tmp_path, out, *more], check=True, timeout=120)
    (file,) = out.iterdir()
    assert file.name == f"{date}-epi-model.csv"
    assert pl.read_csv(file)["value"].equals(epi.forecast(hub.scenario()).quantiles["value"])
