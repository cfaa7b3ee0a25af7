"""Fits and forecasts of months, years and line lists, against sums made here from the best run."""

from datetime import date, timedelta

import pytest

import epi
from scenarios import preset, small

pytestmark = pytest.mark.usefixtures("no_reports")
START = date(2019, 12, 20)


def fitting(tmp_path, content, days, **keys):
    (tmp_path / "cases.csv").write_text(content)
    fit = {"data": tmp_path / "cases.csv", "start": START, "evaluations": 300}
    fit["parameters"] = {"disease.transmission": [0.1, 0.3]}
    changes = {"disease": preset("SIRS"), "days": days, "population.size": 400, "initial.I": 20}
    return small(changes | {"fit": fit | keys})


def summed(result, period_of, column="infections"):
    sums = {}
    for day, count in enumerate(epi.simulate(result.best_scenario)[column][0].tolist()):
        sums.setdefault(period_of(START + timedelta(day)), []).append(count)
    return sums


MONTHS = "month,cases\n2020-01,900\n2020-02,800\n2020-03,\n2020-04,850\n"


def test_each_month_has_its_own_days(tmp_path):
    result = epi.fit(fitting(tmp_path, MONTHS, 140, column="cases"))
    wanted = [sum(summed(result, lambda day: day.month)[month]) for month in (1, 2, 3, 4)]
    assert result.best["simulated"].to_list() == wanted
    errors = [wanted[0] - 900, wanted[1] - 800, wanted[3] - 850]
    assert result.loss == pytest.approx((sum(error**2 for error in errors) / 3) ** 0.5)


def test_a_state_is_averaged_over_each_month(tmp_path):
    result = epi.fit(fitting(tmp_path, MONTHS, 140, column="cases", observe="I"))
    ill = summed(result, lambda day: day.month, "I")
    wanted = [sum(ill[month]) / len(ill[month]) for month in (1, 2, 3, 4)]
    assert result.best["simulated"].to_list() == pytest.approx(wanted)


def test_years(tmp_path):
    content = "year,cases\n2020,9000\n2021,9100\n"
    result = epi.fit(fitting(tmp_path, content, 750, column="cases", evaluations=60))
    sums = summed(result, lambda day: day.year)
    assert result.best["simulated"].to_list() == [sum(sums[2020]), sum(sums[2021])]
    with pytest.raises(epi.InputError, match="742"):
        epi.fit(fitting(tmp_path, content, 741, column="cases"))


def test_a_forecast_goes_on_by_the_calendar(tmp_path):
    scenario = fitting(tmp_path, MONTHS, 140, column="cases", method="abc", evaluations=600)
    quantiles = epi.forecast(epi.fit(scenario), horizon=2).quantiles
    assert set(map(str, quantiles["reference_date"])) == {"2020-04-30"}
    assert sorted(set(map(str, quantiles["target_end_date"]))) == ["2020-05-31", "2020-06-30"]


def test_a_line_list_is_fitted_as_its_counts_are(tmp_path):
    counts = {"2019-12-22": 3, "2019-12-23": 0, "2019-12-24": 5, "2019-12-25": 2}
    rows = "".join(f"{day},{count}\n" for day, count in counts.items())
    wanted = epi.fit(fitting(tmp_path, f"date,cases\n{rows}", 9, column="cases"))
    rows = "".join(f"f,{day}\n" * count for day, count in counts.items())
    assert epi.fit(fitting(tmp_path, f"sex,onset\n{rows}", 9)).best.equals(wanted.best)
