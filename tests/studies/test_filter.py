"""`epi filter`: its numbers, its files, and what it says when it struggles."""

import json
import math

import numpy as np
import polars as pl
import pytest

import epi
from epi.executors.driver import drive, drive_in_folder
from epi.executors.local import Threads
from epi.protocol import MAX_OUTCOME_BYTES
from epi.protocol.batches import row_bytes
from epi.results import pooling
from epi.scenario.filtering import Filtered, FilterRequest
from epi.scenario.observations import Observations
from epi.studies.filter import Filters
from filters import counts_file, small_filter
from scenarios import real_file

WEEKLY = [5, 8, 16, 24, 30, 31]


def test_consett_has_the_likelihood_that_pomp_finds():
    """pomp gives -104.35 ± 0.03, and these filters have a standard error of about 0.05."""
    size = 38_000
    disease = {"model": "SIR", "transmission": -math.expm1(-3.62925 / 7 / size)}
    fit = {"data": real_file("measles/Measles_Consett_1948.csv"), "column": "cases", "last": 42}
    fit |= {"offset": 1, "observe": "new_R", "scale": 0.055694, "dispersion": 10}
    scenario = {
        "days": 294,
        "population": {"size": size},
        "contacts": {"kind": "complete"},
        "disease": disease | {"infectious": {"geometric": -1 / math.expm1(-2 / 7)}},
        "initial": {"I": 1, "R": size - 1 - round(0.612564 * size)},
        "fit": fit | {"filter": {"particles": 4000}},
    }
    result = epi.filter(epi.Scenario(scenario), seed=1)
    assert result.log_likelihood == pytest.approx(-104.35, abs=0.25)
    assert 0 < result.standard_error < 0.25
    assert result.periods["log_chance"].sum() == pytest.approx(result.log_likelihood)
    assert result.scenario["contacts.storage"] == "counted"


def test_rt_and_the_states_follow_a_change_that_the_filter_is_not_told_of(tmp_path):
    size, days = 10**7, 126
    curve = {"days": [35, 56, 84, 105], "values": [1, 0.45, 0.45, 0.8]}
    model = small_filter(tmp_path).set(
        {"days": days, "population.size": size, "initial.I": 100, "contacts.storage": "counted"}
        | {"disease.transmission": 1.6 / 5 / size}
    )
    truth = epi.simulate(model.set({"interventions.x": {"kind": "transmission", "factor": curve}}))
    reports = truth["infections"][0, 1:].reshape(-1, 7).sum(axis=1) // 5
    data = counts_file(tmp_path, reports, 7) | {"offset": 1, "scale": 0.2, "dispersion": 100}
    result = epi.filter(model.set({"fit": data, "disease.drift.sd": 0.15}), runs=2)

    # The window of seven days is centred three days back.
    known = 1.6 * np.interp(np.arange(days + 1) - 3, curve["days"], curve["values"])
    rt = result.rt.with_columns(known=known * truth["S"][0] / size)[7:]
    assert (rt["median"] - rt["known"]).abs().mean() < 0.08
    assert rt["known"].is_between(rt["low_95"], rt["high_95"]).mean() > 0.9
    assert (rt["high_95"] - rt["low_95"]).median() < 0.4
    assert rt.filter(day=28)["above_1"][0] > 0.99 > 0.01 > rt.filter(day=70)["above_1"][0]
    ill = result.states.filter(state="I").with_columns(known=truth["I"][0])
    assert ill["known"].is_between(ill["low_95"], ill["high_95"]).mean() > 0.9
    assert result.states.filter(state="transmission factor", day=70)["median"][0] < 0.55


def test_filters_are_weighted_by_their_likelihood_so_far(tmp_path):
    """The first filter is three times as likely as the second, until it is lost at the third
    count. Each of its draws is 1, and each of the second's is 2."""
    scenario = small_filter(tmp_path, [1, None, 1])
    request = FilterRequest(Observations(scenario, {}, noisy=True, filtered=True), 9, 1, lag=7)
    found = Filtered(
        log_likelihoods=np.array([-math.inf, math.log(0.1 * 0.5)]),
        log_chances=[np.log([[0.3, 1, 1], [0.1, 1, 0.5]])],
        effective_particles=[np.array([[4.0, 0, 0], [6, 0, 3]])],
        paths=[],
        predictions=[np.array([[[1.0]] * 3, [[2.0]] * 3])],
        days=np.empty(0),
    )
    pooled = pooling.Pooled(request, found)
    first, missing, last = pooled.periods
    assert np.exp([first.log_chance, last.log_chance]) == pytest.approx([0.2, 0.125])
    assert math.isnan(missing.log_chance)
    assert (first.effective_particles, first.lost, last.lost) == (5, 0, 1)
    assert [*first.weights, *last.weights] == pytest.approx([0.5, 0.5, 0.75, 0.25])
    assert np.array(pooled.weights_by_day())[:, 0] == pytest.approx([0.75] * 8 + [0] * 14)


def test_the_standard_error_is_that_of_the_mean_likelihood():
    logs = np.log([1.0, 1.02, 0.97, 1.01]) - 5000
    assert pooling.log_mean(logs) == pytest.approx(-5000)
    assert pooling.standard_error(logs) == pytest.approx(np.std(logs, ddof=1) / 2, rel=0.02)
    assert pooling.standard_error(np.array([-3, -math.inf])) is None


def test_the_command_writes_files_that_its_provenance_makes_again(tmp_path, command):
    name = "<b>$x$"
    path = tmp_path / "cases.csv"
    scenario = small_filter(tmp_path, [*WEEKLY[:3], None, *WEEKLY[4:]])
    path.write_text(path.read_text().replace("cases", name))
    fit = {"fit.column": name, "fit.parameters": {"disease.transmission": [0, 1]}}
    (tmp_path / "s.toml").write_text(scenario.set(fit | {"runs": 500, "days": 400}).to_toml())
    output = command("filter", "s.toml", "--runs", 3)
    folder = tmp_path / "s-filter"
    facts = json.loads((folder / "filter.json").read_text())
    assert f"{facts['log_likelihood']:.2f} ± {facts['standard_error']:.2f}" in output
    assert (facts["format"], len(facts["log_likelihoods"]), facts["notes"]) == (1, 3, [])
    page = (folder / "report.html").read_text()
    assert "&lt;b&gt;$x$" in page
    assert name not in page

    again = epi.filter(folder / "provenance.toml", jobs=1)
    assert again.log_likelihood == facts["log_likelihood"]
    for table in ("states", "rt", "periods"):
        assert pl.read_csv(folder / f"{table}.csv", try_parse_dates=True).equals(
            getattr(again, table)
        )
    assert again.rt["date"].cast(str).gather([0, -1]).to_list() == ["2030-01-01", "2030-02-12"]
    assert again.periods["log_chance"].is_null().to_list() == [at == 3 for at in range(6)]
    people = again.states.filter(pl.col("state") != "infections").group_by("day")
    assert people.agg(pl.sum("mean"))["mean"].to_numpy() == pytest.approx(5000)


@pytest.mark.usefixtures("no_reports")
def test_a_stopped_filter_goes_on_to_the_same_files(tmp_path, monkeypatch):
    class Stopping(Threads):
        def outcomes(self, study, progress):
            yield self.evaluate(study.ask(0, 1))
            raise KeyboardInterrupt

    monkeypatch.setattr("epi.executors.driver._SAVE_SECONDS", 0)
    scenario, told = small_filter(tmp_path).set({"seed": None}), []
    with pytest.raises(KeyboardInterrupt):
        drive_in_folder(Filters, scenario, tmp_path / "broken", Stopping(1, sliced=True))
    follow = Threads(2, sliced=True), lambda _, done: told.append(done)
    drive_in_folder(Filters, scenario, tmp_path / "broken", *follow)
    assert told[0] == 1
    epi.filter(tmp_path / "broken" / "provenance.toml", out=tmp_path / "whole")
    for name in Filters.files:
        assert (tmp_path / "broken" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()
    with pytest.raises(epi.InputError, match=r"another filter: fit\.filter\.particles was 300"):
        epi.filter(scenario.set({"fit.filter.particles": 9}), out=tmp_path / "whole")


def test_a_long_series_keeps_fewer_draws_and_threads_take_few_rows_at_once(tmp_path):
    study = Filters(small_filter(tmp_path, [0] * 1000).set({"days": 7000, "fit.filter.runs": 99}))
    assert MAX_OUTCOME_BYTES / 8 < row_bytes(study.ask(0, 1)) <= MAX_OUTCOME_BYTES / 4
    assert 2 <= len(Threads(2, sliced=True)._slice_of(study.ask(0, 99))[0].runs) < 20


def test_a_filter_that_loses_all_its_particles_says_where_and_what_to_change(tmp_path, command):
    scenario = small_filter(tmp_path, [0, 0, 4, 1]).set({"disease.transmission": 0})
    (tmp_path / "s.toml").write_text(scenario.to_toml())
    error = command("filter", "s.toml", "--out", "out", code=2)
    assert "lost at the week from 2030-01-16: the count was 4" in error
    assert "fit.background" in error
    facts = json.loads((tmp_path / "out" / "filter.json").read_text())
    assert facts["log_likelihood"] is None
    assert facts["lost_at"] == {"series": "cases", "period": 2, "date": "2030-01-16"}
    assert "The filter failed" in (tmp_path / "out" / "report.html").read_text()
    assert pl.read_csv(tmp_path / "out" / "states.csv")["day"].max() == 14

    with pytest.warns(epi.InputWarning, match="lost at the week from 2030-01-02"):
        at_once = epi.filter(small_filter(tmp_path, [4, 4]).set({"disease.transmission": 0}))
    assert (at_once.log_likelihood, len(at_once.states), len(at_once.periods)) == (-math.inf, 0, 1)


POISSON = {"fit.dispersion": None}


@pytest.mark.parametrize(
    ("counts", "changes", "phrases"),
    [
        (
            [5, 8, 16, 400, 30, 31],
            POISSON,
            ["2030-01-23 was far above", "fit.dispersion = 10", "Few particles", "too noisy"],
        ),
        ([70, 0], POISSON | {"fit.scale": 3, "initial.I": 50}, ["far below", "lower fit.scale"]),
        ([5, 1, 40, 3, 70, 4, 60, 2], {}, ["above the 95% band"]),
        (
            [0, 0, 0, 0, 1, 2],
            {"disease.transmission": 0, "fit.background": 1, "initial.I": 1},
            ["was extinct from day", "the 3 cases from the week from 2030-01-30"],
        ),
        (
            [0, 0, 0, 0, 0, 1],
            {"initial.I": 1, "fit.filter": {"particles": 30, "runs": 40}}
            | {"disease.transmission": 3e-5},
            ["of the 40 filters lost all their particles, at the week from 2030-02-06"],
        ),
        (
            [60, 200, 330, 300],
            POISSON | {"initial.I": 50, "fit.scale": 1, "fit.filter.particles": 10},
            ["descend from few particles", "only 40 draws"],
        ),
    ],
)
def test_the_notes_say_when_and_why_a_filter_struggles(tmp_path, counts, changes, phrases):
    study = Filters(small_filter(tmp_path, counts).set(changes | {"days": 60}))
    notes = " ".join(drive(study, Threads(1, sliced=True)).notes)
    assert [phrase for phrase in phrases if phrase not in notes] == [], notes


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fit": None}, r"no \[fit\] table"),
        ({"fit.scale": [0.1, 0.5]}, r"one share reported, as in fit\.scale = 0\.3"),
        (POISSON | {"fit.parameters": {"fit.dispersion": [1, 9]}}, "a value, not a range"),
        ({"fit.filter.runs": 0}, r"fit\.filter\.runs"),
        ({"days": 20}, "the data go on to day 42"),
    ],
)
def test_what_a_filter_cannot_take_is_refused(tmp_path, changes, message):
    with pytest.raises(epi.InputError, match=message):
        epi.filter(small_filter(tmp_path).set(changes))


def test_mpi_is_refused(command):
    assert "--mpi can't split a filter" in command("filter", "lockdown", "--mpi", code=2)


def test_importing_everything_from_epi_leaves_pythons_own_filter():
    names = {}
    exec("from epi import *", names)
    assert "FilterResult" in names
    assert "filter" not in names
