"""The solver and the commands that take or make the old files, as real processes."""

import os

import numpy as np
import polars as pl

import epi
from old_files import PROBLEM, SCRIPT, files_in, plainly
from processes import Process, run, wait_for
from scenarios import small

SOLVER = "epi.cli.solver"


def test_the_three_calls_and_a_converted_problem_give_the_same_numbers(old, command):
    for arguments in ([], ["-BOINC"], ["problema.pro", "other.sol"]):
        run(SOLVER, arguments, old)
    command("run", "problema.pro", "--out", "run.sol")
    command("sisifo", "convert", "problema.pro")
    run(SOLVER, ["problema.toml", "toml.sol"], old)
    names = ["Pueblo000007", "problema", "other", "run", "toml"]
    first, *others = (plainly((old / f"{name}.sol").read_bytes()) for name in names)
    assert first["problema"] == [
        "Pueblo000007.sol",
        800,
        7.5,
        20,
        18.25,
        40,
        2,
        6,
        0.06,
        3,
        4.5,
        99,
        3,
        150,
    ]
    assert all(one["resultado"] == first["resultado"] for one in others)
    assert all(one["problema"][1:] == first["problema"][1:] for one in others)

    stays = {"latent": {"poisson_hazard": 3}, "infectious": {"poisson_hazard": 4.5}}
    by_hand = {"population": {"size": 800, "birth_rate": 20, "death_rate": 18.25}, "days": 150}
    by_hand |= {"disease": {"model": "SEIR", "transmission": 0.06, **stays}}
    by_hand |= {"initial": {"I": 6, "E": 2, "R": 40}, "contacts.mean_degree": 7.5}
    result = epi.simulate(small(by_hand), runs=3, seed=99)
    means = np.array([result[state].sum(axis=0) / 3 for state in "SEIR"]).T
    end = np.flatnonzero(means[:, 1] + means[:, 2] == 0)[0] + 1
    assert 20 < end < 150
    assert first["resultado"] == means[:end].tolist()
    assert first["auxiliares"][0] == end
    assert (old / "fraction_done.txt").read_text() == "1.000000\n"


def test_the_solver_at_work_and_in_failure(old):
    (old / "problema.pro").write_text(PROBLEM.replace("realizaciones=3", "realizaciones=1000000"))
    process = Process(SOLVER, ["-boinc"], os.environ, old, [old / "log"] * 2)
    try:
        for _ in range(2):
            wait_for((old / "watchdog.txt").exists)
            (old / "watchdog.txt").unlink()
        wait_for(lambda: 0 < float((old / "fraction_done.txt").read_text()) < 1)
    finally:
        process.kill()
    assert (old / "problema.sol").read_text() == "ERROR"
    (old / "problema.pro").write_text(PROBLEM.replace("0.06", "6"))
    assert "line 6: beta" in run(SOLVER, ["problema.pro", "bad.sol"], old, code=2)
    assert (old / "bad.sol").read_text() == "ERROR"
    assert "named as a problem" in run(SOLVER, ["bad.sol", "ficha.pro"], old, code=2)
    (old / "good.sol").write_text("good")
    assert "No such file" in run(SOLVER, ["slip.pro", "good.sol"], old, code=2)
    assert (old / "good.sol").read_text() == "good"
    assert "is an input" in run(SOLVER, ["problema.pro"] * 2, old, code=2)


def test_a_drawn_seed_is_recorded(old):
    (old / "problema.pro").write_text(PROBLEM.replace("generador=99", "generador=0"))
    run(SOLVER, [], old)
    drawn = plainly((old / "Pueblo000007.sol").read_bytes())
    (old / "problema.pro").write_text(PROBLEM.replace("=99", f"={drawn['problema'][11]}"))
    run(SOLVER, ["-boinc"], old)
    assert plainly((old / "problema.sol").read_bytes())["resultado"] == drawn["resultado"]


def test_a_sweep_goes_out_as_problems_and_comes_back_as_a_table(old, command):
    command("sisifo", "convert", "problema.pro")
    swept = {"sweep": {"disease.transmission": [0.02, 0.1], "initial.I": [1, 5]}, "first_run": 4}
    scenario = epi.load(old / "problema.toml").set(swept | {"runs": 1})
    (old / "s.toml").write_text(scenario.to_toml())
    command("sisifo", "export", "s.toml", "--out", "pro", "--spelling", "lines")
    command("run", "pro", "--out", "sol")
    command("run", "pro", "--out", "direct.csv")
    assert "4 right, 0 without" in command("sisifo", "verify", "sol")
    command("sisifo", "convert", "sol")
    assert (old / "sol.csv").read_bytes() == (old / "direct.csv").read_bytes()
    peaks = pl.read_csv(old / "sol.csv").group_by("nombre", "beta", "I_phi").agg(pl.max("I"))
    wanted = epi.sweep(scenario).runs.select("disease.transmission", "initial.I", "peak")
    assert peaks.sort("nombre").drop("nombre").rows() == wanted.rows()

    damaged = old / "sol" / "s000002.sol"
    damaged.write_bytes(damaged.read_bytes().replace(b"800", b"801"))
    assert "s000002.sol: the checksum is wrong" in command("sisifo", "verify", "sol", code=2)
    (old / "pro" / "copy.pro").write_bytes((old / "pro" / "s000001.pro").read_bytes())
    assert "must be from 1 to 4,294,967,295" in command("run", "pro", "--seed", 2**32, code=2)
    assert "has the same nombre" in command("run", "pro", code=2)
    refusal = command(
        "sisifo", "export", "s.toml", "--out", "x", "--set", "contacts.kind=gnm", code=2
    )
    assert "contacts.kind: a problem file can't say this" in refusal


def test_score_and_converted_settings(old, command):
    (old / "s.sol").write_text("problema={1,1,1,1,1,1,1,1,0.5};resultado={{9,0,1,0}};")
    (old / "loud.txt").write_text('Print["filas: ", resultado];' + SCRIPT)
    assert command("sisifo", "score", "loud.txt", "s.sol") == "filas: {{9, 0, 1, 0}}\n20.5\n"
    command("sisifo", "convert", "ficha.pro")
    scenario = epi.load(old / "ficha.toml")
    assert scenario["fit.parameters"]["contacts.mean_degree"] == {"min": 3, "max": 12, "speed": 1}
    assert epi.fit(scenario, seed=1).best["observed"].to_list() == [4, 6, 11]
    assert "already there" in command("sisifo", "convert", "ficha.pro", code=2)


def test_a_watched_folder(old, command):
    (inbox := old / "in").mkdir()
    (inbox / "old.pen").write_text(PROBLEM)
    (old / "out").mkdir()
    (old / "out/Villa000007.sol").write_text("earlier")
    watcher = Process("epi", ["sisifo", "watch", "in", "out"], os.environ, old, [old / "log"] * 2)
    try:
        wait_for((inbox / "old.res").exists)
        (inbox / "bad.pro").write_text(PROBLEM.replace("0.06", "6"))
        assert "already running" in command("sisifo", "watch", "in", "out", code=2)
        with (inbox / "new.pro").open("w") as slowly:
            slowly.write(PROBLEM.replace("Pueblo", "Villa")[:90])
            slowly.flush()
            command("run", "problema.pro", "--out", "Pueblo000007.sol")
            slowly.write(PROBLEM.replace("Pueblo", "Villa")[90:])
        wait_for(lambda: not [*inbox.glob("*.pro"), *inbox.glob("*.pen")])
    finally:
        watcher.kill()
    solutions = files_in(old / "out")
    assert solutions.pop("Villa000007.sol.1") == b"earlier"
    assert sorted(solutions) == ["Pueblo000007.sol", "Villa000007.sol"]
    assert solutions["Pueblo000007.sol"] == (old / "Pueblo000007.sol").read_bytes()
    assert (inbox / "bad.err").exists()
    assert "line 6: beta" in (old / "log").read_text()
