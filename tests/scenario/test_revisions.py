"""A series whose last periods are incomplete, as its triangle or its earlier copies show."""

import datetime

import pytest

import epi
from epi.scenario import from_portable, portable
from epi.scenario.observations import Observations

pytestmark = pytest.mark.filterwarnings("ignore:.*(history|versions):epi.InputWarning")
DATES = [datetime.date(2030, 1, 7) + datetime.timedelta(7 * week) for week in range(9)]


def steady(folder, **fit):
    """An epidemic of about 1,000 infections in every week."""
    return epi.Scenario(
        {
            "days": 70,
            "seed": 1,
            "population": {"size": 10_000_000},
            "contacts": {"kind": "complete"},
            "disease": {"model": "SIR", "transmission": 1e-7 / 3, "infectious": {"geometric": 3}}
            | {"drift": {"sd": 0.1}},
            "initial": {"I": 430},
            "fit": {"method": "filter", "filter": {"particles": 300}, "dispersion": 200, **fit},
        },
        folder,
    )


@pytest.fixture
def triangle(tmp_path):
    rows = [f"{date},500,{'' if date == DATES[-1] else 500}" for date in DATES]
    (tmp_path / "triangle.csv").write_text("\n".join(["date,d0,d1", *rows]))
    return steady(tmp_path, data="triangle.csv", revisions={})


def series_of(scenario):
    return Observations(scenario, {}, noisy=True, filtered=True).series[0]


def test_a_forecast_does_not_take_late_reports_for_a_fall(triangle, tmp_path):
    rows = [f"{date},{500 if date == DATES[-1] else 1000}" for date in DATES]
    (tmp_path / "cases.csv").write_text("\n".join(["date,cases", *rows]))
    plain = steady(tmp_path, data="cases.csv", column="cases")
    medians = [epi.forecast(one, horizon=1).bands["median"][-1] for one in (triangle, plain)]
    assert medians[0] == pytest.approx(1000, rel=0.15)
    assert medians[1] < 650


def test_as_of_uses_nothing_later(triangle):
    series = series_of(triangle.set({"fit.revisions.as_of": DATES[6]}))
    assert series.cases.counts == [1000] * 5 + [500]
    assert [own[:2] for own in series.incomplete] == [(5, pytest.approx(0.5, abs=0.01))]
    with pytest.raises(epi.InputError, match=r"fit\.revisions\.as_of: nothing was known"):
        series_of(triangle.set({"fit.revisions.as_of": "2029-01-01"}))


def test_copies_keep_their_dates_on_a_machine_that_stores_them_under_other_names(tmp_path):
    names = [f"cases-{date}.csv" for date in DATES[3:]]
    for length, name in enumerate(names, start=3):
        rows = [f"{d},{(250 if d == DATES[length - 1] else 1000)}" for d in DATES[:length]]
        (tmp_path / name).write_text("\n".join(["date,cases", *rows]))
    scenario = steady(tmp_path, data=names[-1], column="cases", revisions={"copies": names[:-1]})
    parcel, paths = portable(scenario)
    assert len(paths) == len(names)
    moved = {name: paths[own].rename(tmp_path / own) for name, own in parcel["files"].items()}
    series = series_of(from_portable("x", parcel["scenario"], moved))
    assert series.incomplete[-1][:2] == (7, pytest.approx(0.25, abs=0.01))
