"""Studies on a real Dask cluster, against the same ones on threads."""

import os
import random
import signal
import socket
import sys
import time

import pytest

import epi
from epi.executors.cluster import IN_FLIGHT
from exact_posteriors import whole_epidemic
from filters import filter_studies
from mixtures import edge_file
from processes import Process, wait_for
from scenarios import small, small_fit

pytestmark = pytest.mark.usefixtures("no_reports")
SWEEP = {"sweep": {"disease.transmission": [0.1, 0.2, 0.3]}, "runs": 30}


def tables(folder):
    found = {p.name: p.read_bytes() for p in folder.iterdir() if p.suffix in (".csv", ".json")}
    assert found
    return found


def test_every_study_gives_what_threads_give(cluster, tmp_path, monkeypatch):
    cluster.add("ada", "bo")
    contacts = edge_file(tmp_path, 300, random.Random(1))
    scenario = small({"contacts": contacts, "population.size": None} | SWEEP)
    vaccine = {"interventions.vaccine": {"kind": "vaccination", "coverage": 0.3}, "sweep": None}
    posterior = epi.load("nueva-esparta-posterior").set({"seed": 1, "fit.evaluations": 1500})
    monkeypatch.setattr("epi.reports.forecast.forecast_report", lambda *_: "")
    for study, source in [
        (epi.sweep, scenario),
        (epi.compare, scenario.set(vaccine)),
        (epi.fit, small_fit({"fit.evaluations": 400})),
        (epi.forecast, posterior.set({"population.size": 3000})),
    ]:
        here, there = (tmp_path / study.__name__ / place for place in ("here", "there"))
        study(source, out=here)
        study(source, out=there, cluster=cluster.client)
        assert tables(there) == tables(here)

    sent, most, submit = [], [0], cluster.client.submit

    def counting(*arguments, **options):
        sent.append((arguments, submit(*arguments, **options)))
        most.append(sum(not task.done() for _, task in sent))
        return sent[-1][1]

    monkeypatch.setattr(cluster.client, "submit", counting)
    there = epi.simulate(scenario, runs=2000, cluster=cluster.client)
    assert (there["I"] == epi.simulate(scenario, runs=2000)["I"]).all()
    assert len(sent) > 6
    assert sum(isinstance(one, bytes) for arguments, _ in sent for one in arguments) == 1
    assert max(most) <= 1 + IN_FLIGHT * 2
    wait_for(
        lambda: (
            not cluster.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))
        )
    )


def test_a_lost_worker_and_a_lost_driver_cost_nothing(cluster, tmp_path, command):
    cluster.add("ada", "bo")
    contacts = edge_file(tmp_path, 20_000, random.Random(1))
    scenario = small({"contacts": contacts, "population.size": None} | SWEEP)
    (tmp_path / "s.toml").write_text(scenario.set({"runs": 150}).to_toml())
    arguments = ["sweep", "s.toml", "--cluster", cluster.address, "--out", "there"]
    driver = Process("epi", arguments, os.environ, tmp_path, [tmp_path / "driver.log"] * 2)
    try:
        wait_for(lambda: cluster.busy() == {"ada": 1, "bo": 1})
        cluster.workers["ada"].kill()
        # A study saves with the first outcome that comes a second after it began.
        cluster.workers["bo"].send_signal(signal.SIGSTOP)
        time.sleep(1)
        began = (saved := tmp_path / "there" / "study.sqlite").stat().st_mtime_ns
        cluster.workers["bo"].send_signal(signal.SIGCONT)
        wait_for(lambda: saved.stat().st_mtime_ns > began)
    finally:
        driver.kill()
    assert not (tmp_path / "there" / "runs.csv").exists()
    cluster.add("cy")
    command(*arguments)
    epi.sweep(tmp_path / "s.toml", out=tmp_path / "here")
    assert tables(tmp_path / "there") == tables(tmp_path / "here")


def test_ctrl_c_stops_the_workers_and_another_kernel_is_refused(cluster, tmp_path, command):
    cluster.add("ada")
    hours = {"population.size": 200_000, "days": 100_000, "initial.I": "1%"}
    endless = small(hours | {"disease.model": "SIS", "disease.transmission": 0.5})
    (tmp_path / "s.toml").write_text(endless.to_toml())
    arguments = ["run", "s.toml", "--cluster", cluster.address]
    driver = Process("epi", arguments, os.environ, tmp_path, [tmp_path / "driver.log"] * 2)
    running = lambda dask_worker: [task.key for task in dask_worker.state.executing]  # noqa: E731
    try:
        wait_for(lambda: "epi-compute" in str(cluster.client.run(running)))
        driver.send_signal(signal.SIGINT)
        assert driver.wait(30) == 130
    finally:
        driver.kill()
    wait_for(lambda: cluster.busy() == {"ada": 0})

    cluster.add("old", options=["--preload", "import epi\nepi.KERNEL_VERSION = 0"])
    refusal = command(*arguments, code=2)
    assert 'the worker "old" at tcp://127.0.0.1' in refusal
    assert f"with kernel 0, and this study needs epi {epi.__version__} with kernel 1" in refusal


def test_bad_addresses_are_refused(monkeypatch):
    monkeypatch.setattr("epi.executors.connecting._CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        for given, message in [
            (
                {"cluster": f"tcp://127.0.0.1:{closed.getsockname()[1]}"},
                "no Dask scheduler answers",
            ),
            ({"cluster": "slurm"}, "as tcp://HOST:PORT"),
            ({"cluster": 4}, "give an address"),
            ({"cluster": "tcp://127.0.0.1:1", "jobs": 2}, "not both"),
        ]:
            with pytest.raises(epi.InputError, match=message):
                epi.simulate(small(), **given)


@pytest.mark.parametrize(
    ("kind", "submit", "cancel", "directives"),
    [
        (
            "SLURM",
            "sbatch",
            "scancel",
            ["--cpus-per-task=2", "--mem=2G", "-t 00:05:00", "-p short"],
        ),
        (
            "PBS",
            "qsub",
            "qdel",
            ["-l select=1:ncpus=2:mem=1908MB", "walltime=00:05:00", "-q short"],
        ),
    ],
)
def test_a_job_script_starts_a_worker(tmp_path, monkeypatch, kind, submit, cancel, directives):
    """The queue is two shell scripts, which run the job here and end it by its id."""
    import dask_jobqueue

    for name, text in [
        (
            submit,
            f'cp "$1" {tmp_path}/job; setsid bash {tmp_path}/job >{tmp_path}/log 2>&1 & echo $!',
        ),
        (cancel, 'kill -KILL -- -"$1"'),
    ]:
        (tmp_path / name).write_text(f"#!/bin/bash\n{text}\n")
        (tmp_path / name).chmod(0o700)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    here = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    worker = ["--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0 --lifetime 120"]
    size = {"cores": 2, "processes": 1, "memory": "2GB", "walltime": "00:05:00", "queue": "short"}
    queue = getattr(dask_jobqueue, f"{kind}Cluster")
    with queue(**size, nanny=False, scheduler_options=here, worker_extra_args=worker) as jobs:
        jobs.scale(jobs=1)
        with pytest.warns(epi.InputWarning, match="no workers yet"):
            there = epi.simulate(small(), runs=50, cluster=jobs)
    assert (there["I"] == epi.simulate(small(), runs=50)["I"]).all()
    script = (tmp_path / "job").read_text()
    for part in (*directives, f"{sys.executable} -m distributed.cli.dask_worker", "--nthreads 2"):
        assert part in script


def test_filters_give_what_threads_give(cluster, tmp_path):
    cluster.add("ada")
    for number, scenario in enumerate(filter_studies(tmp_path)):
        here, there = (tmp_path / f"{place}-{number}" for place in ("here", "there"))
        epi.filter(scenario, out=here)
        epi.filter(scenario, out=there, cluster=cluster.client)
        assert tables(there) == tables(here)
    sizes = {"fit.evaluations": 250, "fit.filter.particles": 5}
    posterior = whole_epidemic(100_000).scenario(tmp_path, sizes)
    here, there = (epi.fit(posterior, cluster=one) for one in (None, cluster.client))
    assert isinstance(there, epi.PosteriorResult)
    assert (there.near_best.equals(here.near_best), there.bands.equals(here.bands)) == (True, True)
