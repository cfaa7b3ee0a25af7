"""Steering the old files' studies on a server, and keeping their folders apart."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import epi
from epi.batch import evaluate
from epi.legacy import studies
from epi.projects import save_results
from old_files import PROBLEM, SCRIPT, files_in, settings_text
from sites import exaggerate, until

pytestmark = pytest.mark.filterwarnings("ignore::epi.InputWarning")
RELEASED = Path(__file__).parents[1] / "formats/3"
NARROW = {"k": "3;6;-1;0,5"}


def hastier(text):
    return text.replace("\n0,01\n", "\n0,4\n")


def send(site, source, seed=5):
    site.admin.send("p", *studies.submission(source, seed, None), {})


@pytest.fixture
def served(site):
    site.start("--sample", 0, "--unit-seconds", 1e-6).admin.call("projects/create", name="p")
    return site


def test_a_steered_fit_is_the_local_one_after_a_restart_and_a_lie(old, served):
    site, settings = served, old / "ficha.pro"
    liar, honest = site.host(trusted=True), site.host(trusted=True)

    def steer(text, *options, code=0):
        settings.write_text(text)
        given = options or ("--settings", settings)
        return site.command("epi", "project", "steer", "p", *given, code=code)

    send(site, settings)
    liar.lie = exaggerate
    until(liar.work)
    assert site.study()["done"] < 10
    assert "after 10 runs" in steer(hastier(settings_text()))
    site.finish(honest)
    save_results(site.admin, "p", None, old / "there")
    assert "iteration 3 is made" in steer(settings_text(**NARROW), code=2)
    assert "after 30 runs" in steer(settings_text(iterations=4, **NARROW))
    site.kill()
    site.start().admin.call("volunteers/distrust", subject=liar.id)
    site.finish(honest)
    steer(last := settings_text(iterations=6, **NARROW))
    site.finish(honest)

    assert "has these settings already" in steer(last, code=2)
    assert "in the fixed parameters" in steer(settings_text(iterations=9, ro="6"), code=2)
    assert "give them as --settings" in steer(last, "--set", "fit.evaluations=99", code=2)
    assert "not the settings" in steer(PROBLEM, code=2)
    for text in (settings_text(iterations=1), hastier(settings_text()), last):
        settings.write_text(text)
        studies.fit(settings, old / "here", seed=5)
    save_results(site.admin, "p", None, old / "there")
    assert files_in(old / "there") == files_in(old / "here")
    assert site.study()["history"][1]["detail"] == "after 10 runs, randomness = 0.4"

    stored = site.admin.call("projects/scenario", name="p")["scenario"]
    assert stored["format"] != studies.FORMAT
    with pytest.raises(epi.InputError, match="only `epi project steer`"):
        site.admin.send("p", "fit", {"title": "t", "scenario": stored, "files": {}}, {})


def test_a_steered_fit_goes_on_alike_from_a_snapshot_of_any_run():
    texts = {10: settings_text(), 20: hastier(settings_text())}
    stages = [{"until": run, "scenario": {"settings": text}} for run, text in texts.items()]
    data = {"format": 2, "stages": stages, "script": SCRIPT, "seed": 5}
    data["settings"] = settings_text(iterations=4, **NARROW)

    def states_from(state):
        fit, states = studies.begin_sent("fit", data), []
        if state:
            fit.restore(state)
        while fit.told < fit.total:
            fit.tell(evaluate(fit.ask(fit.told, 5), epi._kernel.Pool(1, 10**9)))
            states.append(fit.state())
        return states

    *snapshots, end = states_from(None)
    assert len(snapshots) == 7
    for state in snapshots:
        np.testing.assert_equal(states_from(state)[-1], end)


@pytest.mark.parametrize("name", ["problema.pro", "ficha.pro"])
def test_an_interrupted_submit_without_a_seed_is_found_again(old, served, name):
    def interrupt(*_):
        raise KeyboardInterrupt

    def submit():
        return served.command("epi", "project", "submit", "p", source)

    (old / "problema.pro").write_text(PROBLEM.replace("generador=99", "generador=0"))
    kind, parts = studies.submission(source := old / name, None, None)
    undrawn = studies.without_drawn_seeds(source, None, parts)
    with pytest.raises(KeyboardInterrupt):
        served.admin.send("p", kind, parts, {}, interrupt, undrawn)
    unseeded = source.read_bytes()
    source.write_bytes(unseeded.replace(b"dor=0", b"dor=7").replace(b"dor;0", b"dor;7"))
    assert "Study 2 of p" in submit()
    source.write_bytes(unseeded)
    assert "An interrupted command had submitted it" in submit()
    assert "Study 3 of p" in submit()


def assert_refused(site, folder, reason):
    before = files_in(folder)
    assert reason in site.command("epi", "project", "results", "p", "--out", folder, code=2)
    assert files_in(folder) == before


def test_a_fit_refuses_the_folder_of_another_with_its_seed(old, served):
    send(served, settings := old / "ficha.pro")
    served.finish(served.host(trusted=True))
    for _ in range(2):
        assert save_results(served.admin, "p", None, old / "out") == (30, 30)
    for text, script, reason in [
        (settings_text(ro="6"), SCRIPT, "the fixed parameters"),
        (settings_text(nombre="Otro"), SCRIPT, "the fixed parameters"),
        (settings_text(ro="4;6;-1;1"), SCRIPT, "which parameters are fitted"),
        (settings_text(particles=6), SCRIPT, "the particles or α"),
        (settings_text().replace("\n0,5\n", "\n0,6\n"), SCRIPT, "the particles or α"),
        (settings_text().replace("Hechas", "Otras"), SCRIPT.replace("11", "99"), "the script"),
    ]:
        settings.write_text(text)
        (old / "Error.TXT").write_text(script)
        send(served, settings)
        assert_refused(served, old / "out", f"differs in {reason}")
    send(served, old / "problema.pro")
    assert_refused(served, old / "out", "a Sísifo fit with seed 5")


def test_a_folder_that_an_earlier_release_wrote_is_known_too(old, served):
    shutil.copytree(RELEASED / "finished", old / "out", ignore=shutil.ignore_patterns("*.sqlite"))
    seed = json.loads((old / "out/fit.json").read_text())["seed"]
    (old / "ficha.pro").write_text(settings_text(ro="6"))
    send(served, old / "ficha.pro", seed)
    assert_refused(served, old / "out", "a Sísifo fit that differs")
    served.admin.call("projects/cancel", name="p")
    send(served, RELEASED / "ficha.pro", seed)
    served.finish(served.host(trusted=True))
    done, total = save_results(served.admin, "p", None, old / "out")
    assert done == total


def test_problems_refuse_other_solutions_and_keep_none_that_no_longer_counts(old, served):
    (problems := old / "pro").mkdir()
    for name in "AB":
        (problems / f"{name}.pro").write_text(PROBLEM.replace("Pueblo000007", name))
    send(served, problems)
    first, second = served.host(trusted=True), served.host(trusted=True)
    until(lambda: first.work() and served.study()["done"] >= 3)
    served.finish(second)
    for _ in range(2):
        assert save_results(served.admin, "p", None, old / "out") == (6, 6)
    served.admin.call("volunteers/distrust", subject=second.id)
    save_results(served.admin, "p", None, old / "out")
    assert set(files_in(old / "out")) == {"A.sol", "PARTIAL.txt"}

    for source, seed in ((problems, 6), (problems / "B.pro", 5), (old / "ficha.pro", 5)):
        send(served, source, seed)
        assert_refused(served, old / "out", "holds another study: A.sol")
