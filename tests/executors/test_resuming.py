"""Stopping a study, by a signal or by its budget, and taking it up again."""

import json
import os
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing

import pytest

import epi
from epi.executors.checkpoint import Checkpoint
from processes import Process, wait_for
from scenarios import EPI, on_edges, small, small_fit

FILES = {
    "fit": ["fit.json", "best.csv", "best.toml", "near_best.csv", "history.csv"],
    "sweep": ["runs.csv", "summary.csv"],
}
pytestmark = pytest.mark.usefixtures("no_reports")
SWEEP = {"sweep": {"disease.transmission": [0.1, 0.2]}}


def contents(folder, kind):
    return {name: (folder / name).read_bytes() for name in FILES[kind]}


@pytest.mark.parametrize(
    ("kind", "arguments"),
    [
        ("fit", ["--set", "fit.evaluations=150000", "--set", "fit.pso.particles=700"]),
        ("sweep", ["--runs", "48"]),
    ],
)
def test_after_kill_9_the_same_command_gives_the_same_files(tmp_path, kind, arguments):
    """No seed is given, so the drawn one has to survive too."""
    command = [kind, "nueva-esparta", *arguments, "--out", tmp_path / "broken"]
    saved = tmp_path / "broken" / "study.sqlite"
    with subprocess.Popen([*EPI, *command, "--jobs", "1"]) as process:
        try:
            wait_for(saved.exists)
            began = saved.stat().st_mtime_ns
            # The file is made at the start, and the first save comes a second later.
            wait_for(lambda: saved.stat().st_mtime_ns > began + 5e8)
            time.sleep(0.3)
        finally:
            process.kill()
    assert not (tmp_path / "broken" / FILES[kind][0]).exists()
    logs = [tmp_path / "again.log"] * 2
    assert Process("epi", command, os.environ, tmp_path, logs).wait(180) == 0
    assert "going on from there" in logs[0].read_text()
    getattr(epi, kind)(tmp_path / "broken" / "provenance.toml", out=tmp_path / "whole")
    assert contents(tmp_path / "broken", kind) == contents(tmp_path / "whole", kind)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_work_that_would_take_hours(tmp_path):
    changes = ["disease.model=SIS", "disease.transmission=0.5", "days=100000", "initial.E="]
    changes += ["population.birth_rate=0", "population.death_rate=0"]
    command = [*EPI, "run", "nueva-esparta", "--runs", "2", "--out", tmp_path / "runs.csv"]
    command += [f"--set={change}" for change in changes]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        # A test run in the background inherits an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            assert "0 of 2 runs" in process.stderr.readline()
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=30)[1].strip() == "Stopped."
        finally:
            process.kill()
    assert process.returncode == 130
    assert not list(tmp_path.iterdir())


def test_a_larger_budget_goes_on_as_if_it_had_been_there_from_the_start(tmp_path):
    for budget in (40, 1050, 3000):
        epi.fit(small_fit({"fit.evaluations": budget}), out=tmp_path / "steps")
    epi.fit(small_fit(), out=tmp_path / "once")
    assert contents(tmp_path / "steps", "fit") == contents(tmp_path / "once", "fit")


def test_new_rates_steer_the_same_swarm(tmp_path):
    before = epi.fit(small_fit({"fit.pso.patience": 2}), out=tmp_path)
    still = {f"fit.pso.{rate}": 0 for rate in ("exploitation", "exploration", "randomness")}
    after = epi.fit(small_fit(still | {"fit.evaluations": 9000}), out=tmp_path)
    assert after.history[:30].equals(before.history)
    assert (before.history["divisor"][-1] > 1, after.history["divisor"][30]) == (True, 1)
    # With nothing to turn them, particles coast until they meet a bound.
    assert after.history["clamped_positions"][30:].is_sorted()
    assert after.loss <= before.loss


def test_new_bounds_hold_the_result(tmp_path):
    before = epi.fit(small_fit(), out=tmp_path)
    degree = before.parameters["contacts.mean_degree"]
    low, high = (16, degree - 0.1) if degree > 20 else (degree + 0.1, 24)
    narrowed = small_fit({"fit.parameters.contacts.mean_degree": [low, high]})
    with pytest.raises(epi.InputError, match="budget is spent"):
        epi.fit(narrowed, out=tmp_path)
    with pytest.warns(epi.InputWarning, match="outside the new bounds"):
        after = epi.fit(narrowed.set({"fit.evaluations": 3100}), out=tmp_path)
    assert after.near_best["contacts.mean_degree"].is_between(low, high).all()
    assert after.best_scenario["first_run"] == after.run
    assert json.loads((tmp_path / "fit.json").read_text())["evaluations"] == 3100


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 2}, "seed was 1 and is now 2"),
        ({"fit.pso.particles": 50}, "fit.pso.particles was 100 and is now 50"),
        ({"population.size": 1000}, "population.size was 450138"),
        ({"fit.parameters.initial.E": None}, "the fitted keys|initial.E"),
    ],
)
def test_another_fit_is_refused_and_nothing_is_lost(tmp_path, changes, message):
    scenario = small_fit({"fit.evaluations": 100})
    epi.fit(scenario, out=tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(epi.InputError, match=message):
        epi.fit(scenario.set(changes), out=tmp_path)
    with pytest.raises(epi.InputError, match="holds a fit, not a sweep"):
        epi.sweep(scenario, out=tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_data_count_by_content_not_by_place(tmp_path):
    for name, last in (("a.csv", 1), ("b.csv", 1), ("c.csv", 2)):
        (tmp_path / name).write_text(f"week,cases\n1,2\n2,{last}\n")
    scenario = small_fit({"fit.evaluations": 100})
    epi.fit(scenario.set({"fit.data": tmp_path / "a.csv"}), out=tmp_path / "out")
    epi.fit(scenario.set({"fit.data": tmp_path / "b.csv"}), out=tmp_path / "out")
    with pytest.raises(epi.InputError, match=r"fit\.data was"):
        epi.fit(scenario.set({"fit.data": tmp_path / "c.csv"}), out=tmp_path / "out")


def test_a_folder_serves_one_command_at_a_time(tmp_path):
    with closing(Checkpoint(tmp_path)), pytest.raises(epi.InputError, match="in use"):
        epi.sweep(small(SWEEP), out=tmp_path)


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("PRAGMA user_version = 99", "later epi"),
        ("UPDATE study SET state = x'00'", "damaged"),
        (
            "UPDATE study SET scenario = json_set(scenario, '$.provenance.kernel_version', 0)",
            "draws differ",
        ),
    ],
)
def test_a_save_that_cannot_be_taken_up_says_why(tmp_path, statement, message):
    epi.sweep(small(SWEEP), out=tmp_path)
    with closing(sqlite3.connect(tmp_path / "study.sqlite")) as database, database:
        database.execute(statement)
    with pytest.raises(epi.InputError, match=message):
        epi.sweep(small(SWEEP), out=tmp_path)


def test_a_network_within_a_swept_table_counts_by_content(tmp_path):
    on_file = on_edges(tmp_path, ["ab", "bc"])
    scenario = small(on_file | {"sweep": {"contacts": [on_file["contacts"]]}})
    scenario = scenario.set({"contacts": {"kind": "complete"}, "population.size": 3})
    epi.sweep(scenario, out=tmp_path / "out")
    on_edges(tmp_path, ["ab", "ac", "bc"])
    with pytest.raises(epi.InputError, match=r"sweep\.contacts was"):
        epi.sweep(scenario, out=tmp_path / "out")


def test_a_budget_below_what_is_done_is_not_what_the_result_records(tmp_path):
    epi.fit(small_fit({"fit.evaluations": 200}), out=tmp_path)
    with pytest.warns(epi.InputWarning, match="already made"):
        result = epi.fit(small_fit({"fit.evaluations": 20}), out=tmp_path)
    assert epi.fit(result.scenario).loss == result.loss
