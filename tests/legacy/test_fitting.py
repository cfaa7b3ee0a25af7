"""Fits from the old settings: here, on a cluster, on volunteers, and of another program."""

import json
import os
import re
import signal
import sys

import psutil
import pytest

import epi
from epi.legacy import studies
from epi.legacy.running import Solver
from old_files import PROBLEM, files_in, plainly, settings_text
from processes import Process
from sites import until

# A model of its own, with no checksum. It fails on the fourth problem.
PARABOLA = """
import sys
lines = open(sys.argv[1]).read().split()
x = float(dict(zip(lines[::2], lines[1::2]))["x"])
assert "Ajuste000004" not in lines, "too far"
open(sys.argv[2], "w").write(f"solucion={{{{{(x - 0.3) ** 2 - 1:.12f}}}}};")
"""


def program(folder, text, name="my solver; ls"):
    (folder / name).write_text(f"#!{sys.executable} -IS\n{text}")
    (folder / name).chmod(0o700)
    return folder / name


def test_the_kept_problems_give_their_solutions_and_losses(old, command):
    assert "Best loss" in command("fit", "ficha.pro", "--seed", 4)
    listed = [line.split(";") for line in (old / "ficha-fit/lista_mejores.txt").read_text().split()]
    losses = [float(loss) for _, loss in listed]
    assert len(losses) > 1
    assert losses == sorted(losses)
    assert losses[-1] <= 1.5 * losses[0]
    command("run", "ficha-fit/Pendientes", "--out", "again")
    assert files_in(old / "again") == files_in(old / "ficha-fit/Hechas")
    for name, loss in listed:
        assert re.fullmatch(r"Ajuste\d{6}", name)
        solution = plainly((old / "again" / f"{name}.sol").read_bytes())
        gaps = [
            abs(row[2] - seen) for row, seen in zip(solution["resultado"], (4, 6, 11), strict=False)
        ]
        assert float(loss) == pytest.approx(sum(gaps) + solution["problema"][8])


def test_going_on_gives_what_one_longer_fit_does(old):
    studies.fit(old / "ficha.pro", old / "twice")
    seed = json.loads((old / "twice/fit.json").read_text())["seed"]
    (old / "ficha.pro").write_text(settings_text(iterations=12))
    studies.fit(old / "ficha.pro", old / "twice", jobs=1)
    studies.fit(old / "ficha.pro", old / "once", seed=seed)
    assert files_in(old / "twice") == files_in(old / "once")
    (old / "ficha.pro").write_text(settings_text(ro="6"))
    with pytest.raises(epi.InputError, match="differs in the fixed parameters"):
        studies.fit(old / "ficha.pro", old / "twice")


def test_another_program_here_and_on_a_cluster(old, cluster):
    cluster.add("ada")
    studies.fit(old / "ficha.pro", old / "model here", seed=1)
    studies.fit(old / "ficha.pro", old / "model there", seed=1, cluster=cluster.address)
    assert files_in(old / "model here") == files_in(old / "model there")

    none = dict.fromkeys(["k", "beta", "L_phi"], "")
    text = settings_text(f".\\{program(old, PARABOLA).name}", 6, 5, x="0;1;-0,3;0,3", **none)
    (old / "ficha.pro").write_text(text)
    (old / "Error.TXT").write_text("Return[resultado[[1]][[1]]]")
    with pytest.warns(epi.InputWarning, match="code 1: .*too far"):
        results = [
            studies.fit(old / "ficha.pro", old / place, seed=1, cluster=address)
            for place, address in (("here", None), ("there", cluster.address))
        ]
    assert files_in(old / "here") == files_in(old / "there")
    losses = [one.loss for one in results[0].kept]
    assert losses == pytest.approx(
        [(one.parameters["x"] - 0.3) ** 2 - 1 for one in results[0].kept]
    )
    assert losses[0] < results[0].history[0, 2]


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("time.sleep(30)", "no watchdog.txt for the --watchdog of 0.5 s"),
        ("for _ in range(600): open('watchdog.txt', 'w'); time.sleep(0.05)", "--time-limit of 1 s"),
        ("open(sys.argv[2], 'w').write('ERROR')", "holds ERROR"),
        ("open(sys.argv[2], 'w').write('resultado={{1}};00000000')", "checksum is wrong"),
        ("pass", "wrote no solution"),
    ],
)
def test_a_failing_solver_is_ended_with_its_children(tmp_path, text, fault):
    start = "import os, sys, time\nif not (child := os.fork()): time.sleep(30); sys.exit()\n"
    start += f"print(child, file=open({str(tmp_path / 'child')!r}, 'w'), flush=True)\n"
    limits = (30, 0) if "sleep" not in text else (1, 0.5) if "watchdog" in text else (30, 0.5)
    content, said = Solver(program(tmp_path, start + text), *limits).solve("", lambda: None)
    assert not content
    assert fault in said
    child = int((tmp_path / "child").read_text())
    until(lambda: not psutil.pid_exists(child) or psutil.Process(child).status() == "zombie", 10)


def test_another_solver_ends_with_the_fit_and_never_starts_for_an_endless_script(old):
    text = f"import os, time\nopen(f'{old}/{{os.getpid()}}.pid', 'w')\ntime.sleep(30)"
    (old / "ficha.pro").write_text(settings_text(program(old, text).name))
    fit = Process("epi", ["fit", "ficha.pro", "--jobs", 1], os.environ, old, [old / "log"] * 2)
    try:
        (started,) = until(lambda: list(old.glob("*.pid")))
        fit.send_signal(signal.SIGTERM)
        assert fit.wait(20) == 143
    finally:
        fit.kill()
    assert not psutil.pid_exists(int(started.stem))
    (old / "Error.TXT").write_text("For[, True, ,]")
    with pytest.raises(epi.InputError, match="over the limit"):
        studies.fit(old / "ficha.pro", old / "other")
    assert list(old.glob("*.pid")) == [started]


def test_the_old_tools_results_are_not_replaced(old):
    (old / "Hechas").mkdir()
    (old / "Hechas/Ajuste000003.sol").write_text("mine")
    with pytest.raises(epi.InputError, match="is not from a fit of epi's"):
        studies.fit(old / "ficha.pro", old)


def test_volunteers_give_the_same_files_and_no_script_holds_up_the_server(old, site, command):
    site.start().admin.call("projects/create", name="p")
    host = site.host(trusted=True)
    (old / "pro").mkdir()
    for days in (20, 30):
        text = PROBLEM.replace("Pueblo", f"P{days}").replace("150", str(days))
        (old / "pro" / f"{days}.pro").write_text(text)
    for verb, source in (("run", "pro"), ("fit", "ficha.pro")):
        site.command("epi", "project", "submit", "p", source, "--seed", 5)
        until(host.work)
        site.kill()
        site.start().finish(host)
        site.command("epi", "project", "results", "p", "--out", f"{verb} there")
        command(verb, source, "--seed", 5, "--out", f"{verb} here")
        assert files_in(old / f"{verb} there") == files_in(old / f"{verb} here") != {}

    _, parcel = studies.submission(old / "ficha.pro", 1, None)

    def send(**changes):
        site.admin.send("p", "fit", parcel | {"scenario": parcel["scenario"] | changes}, {})

    with pytest.raises(epi.InputError, match="never a program"):
        send(settings=settings_text("/bin/true"))
    with pytest.raises(epi.InputError, match="line 1, column 1: over the limit"):
        send(script="For[, True, ,]")
    send(script="If[resultado[[1]][[1]] > 100, For[, True, ,]]; Return[0]")
    until(lambda: not host.work() and site.study()["state"] == "stuck")
    assert "line 1, column 31: over the limit" in site.study()["notes"][0]
    send()
    site.finish(host)
