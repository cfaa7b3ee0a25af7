"""What a researcher is told about the checks on a study, and rechecking it on their own machine."""

import html
import math
import re
import shutil
from pathlib import Path

import pytest

import epi
from epi import rechecking
from epi.projects import save_results
from epi.reports.checks import in_words
from old_files import PROBLEM
from scenarios import on_edges, small, small_fit
from sites import exaggerate, sweep, until

UNCHECKED = ("--sample", 0, "--spot-check", 0)
LOWER = {"disease.transmission": 0.05}
STUDIES = {
    "run": lambda: small({"runs": 40}),
    "sweep": sweep,
    "compare": lambda: small({"runs": 20, "compare.scenarios": {"same": {}, "low": LOWER}}),
    "fit": lambda: small_fit({"fit.evaluations": 400, "fit.pso.particles": 50}),
}


def recheck(site, share=1.0, name="p"):
    return rechecking.recheck(site.admin, name, None, share, 2, lambda _: None)


def miscount(outcome):
    """A fault that passes the checks of sense, in any kind of study."""
    if outcome.dtype.kind == "i" and outcome.shape[1] > 4:
        outcome[:, -1] += 1
    else:
        exaggerate(outcome)


def go_wrong(site, name="p"):
    """A trusted host does the whole study, and goes wrong after its first unit."""
    host = site.host(trusted=True)
    until(host.work)
    host.lie = miscount
    site.finish(host, name=name)
    return host


def test_a_recheck_has_every_kind_of_study_repaired(site):
    site.start(*UNCHECKED)
    for kind, make in STUDIES.items():
        site.submit(scenario := make(), kind, name=kind)
        wrong = go_wrong(site, kind)
        assert not site.agrees_with_local(scenario, kind, name=kind)
        found = recheck(site, name=kind)
        assert found.runs == site.study(kind)["total"] > found.differed > 0
        assert found.units[0].start > 0
        until(lambda: site.row(wrong.id)["standing"] == "caught")  # noqa: B023
        site.finish(site.host(trusted=True), name=kind)
        assert site.agrees_with_local(scenario, kind, name=kind)
        assert site.study(kind)["rechecks"]["share"] == 0
        assert (recheck(site, name=kind).differed, site.study(kind)["rechecks"]["share"]) == (0, 1)


def test_status_the_report_and_the_provenance_follow_a_study_through_its_repair(site):
    def status():
        return site.command("epi", "project", "status", "p")

    site.start(*UNCHECKED).submit(scenario := sweep(runs=100))
    go_wrong(site)
    before = status()
    assert "it took 500 (100%) on one volunteer's word alone" in before
    assert "it could have missed any number" in before
    # Half of the runs are drawn, and nearly all are false.
    said = site.command("epi", "project", "recheck", "p", "--share", 0.5, "--jobs", 1, code=1)
    runs, differed = map(int, re.search(r"(\d+) of 500 runs.* (\d+) differed", said).groups())
    assert 150 < differed <= runs < 350
    site.finish(site.host(trusted=True))
    assert site.agrees_with_local(scenario)
    site.kill()
    site.start()
    assert "none differed" in site.command("epi", "project", "recheck", "p", "--share", 0.5)
    sentences = in_words(site.study())
    assert f"rechecks recomputed {runs} runs, and {differed} differed" in sentences[-2]
    assert "chance of 50%, and none differed. At that rate, 5 or more" in sentences[-1]

    save_results(site.admin, "p", None, out := site.folder / "out")
    provenance = (out / "provenance.toml").read_text().replace("\n# ", " ")
    for text in (status(), html.unescape((out / "report.html").read_text()), provenance):
        assert all(sentence in text for sentence in sentences)
    epi.sweep(out / "provenance.toml", out=(again := site.folder / "again"))
    assert (again / "runs.csv").read_bytes() == (out / "runs.csv").read_bytes()
    for file in ("provenance.toml", "report.html"):
        assert "were checked" not in (again / file).read_text()


def test_only_runs_drawn_at_random_count_towards_what_would_be_noticed(site):
    site.start(*UNCHECKED).submit(STUDIES["fit"](), "fit")
    site.finish(site.host(trusted=True))
    assert site.study()["checks"]["recomputed"] > 0
    assert "recorded no random sample" in in_words(site.study())[1]
    site.kill()
    site.start("--sample", 0.2).submit(sweep(runs=100), name="sampled")
    site.finish(site.host(trusted=True), name="sampled")
    checks = (study := site.study("sampled"))["checks"]
    assert 0 < checks["drawn"] == checks["recomputed"] < 200
    least = int(re.search(r"(\d+) or more false runs", in_words(study)[1])[1])
    missed = 1 - checks["drawn"] / 500
    assert missed**least <= 0.05 < missed ** (least - 1)


def test_the_words_for_other_servers_and_figures():
    def words(share=0, **given):
        names = ("twice", "related", "recomputed", "drawn", "unchecked", "skipped")
        rechecks = {"runs": math.ceil(share * 10_000), "share": share, "earlier": 0, "differed": 0}
        checks = dict.fromkeys(names, 0) | given
        return " ".join(in_words({"done": 10_000, "checks": checks, "rechecks": rechecks}))

    assert "not known" in in_words({"done": 5})[0]
    assert in_words({"done": 0}) == []
    assert "agreed on 9,999 (over 99.9%)" in words(twice=9999)
    assert "For 1 (under 0.1%), the two volunteers had the same" in words(twice=5, related=1)
    assert "too busy to sample the units of 6,000 (60%)" in words(skipped=6000)
    assert "59 or more false runs" in words(recomputed=900, drawn=500)
    assert "with under 95% chance" in words(recomputed=1, drawn=1)
    for all_checked in (words(recomputed=10_000, drawn=10_000), words(share=1)):
        assert "no volunteer's false run can have escaped" in all_checked


def test_samples_differ_and_add_up_also_with_files_and_sisifo_problems(site):
    ring = on_edges(site.folder, [(a, (a + 1) % 30) for a in range(30)])
    site.start(*UNCHECKED).submit(small(ring | {"runs": 400}), "run")
    site.volunteer("ann", site.link(trusted=True))
    site.admin.call("projects/create", name="old")
    parcel = {"translator": "sisifo", "format": 1, "problems": [PROBLEM]}
    site.admin.send("old", "run", {"title": "old", "scenario": parcel, "files": {}}, {})
    until(lambda: site.study()["state"] == site.study("old")["state"] == "complete")
    assert (found := recheck(site, name="old")).runs == 3
    assert not found.differed
    # Eight equal counts would come less than once in 10^10.
    counts = [recheck(site, 0.5).runs for _ in range(8)]
    assert len(set(counts)) > 1
    wanted = {"runs": sum(counts), "share": 1 - 0.5**8, "earlier": 0, "differed": 0}
    assert (site.study()["rechecks"], site.study()["revision"]) == (wanted, 0)
    save_results(site.admin, "p", None, site.folder / "out")
    assert "A researcher rechecked" in (site.folder / "out/runs.csv.provenance.toml").read_text()


def test_bad_requests_are_refused_and_a_false_dispute_convicts_nobody(site):
    def dispute(**changes):
        fields = {"nonce": "n", "revision": 0, "total": 40, "share": 0.5, "runs": 9, "differed": 1}
        return site.admin.call("projects/dispute", name="p", **fields | {"units": [0]} | changes)

    site.start(*UNCHECKED).submit(scenario := sweep())
    with pytest.raises(epi.InputError, match="is running; only a complete one"):
        recheck(site)
    for share in (0, 10, math.nan):
        with pytest.raises(epi.InputError, match=r"--share .* at most 1"):
            recheck(site, share)
    site.finish(host := site.host(trusted=True))
    for changes, cause in [
        ({"units": [0, 40]}, "no unit .* starts at run 40"),
        ({"revision": 1}, "never had that revision"),
        ({"differed": 10}, "differed can't be more than runs"),
        ({"share": 2.0}, "share"),
    ]:
        with pytest.raises(epi.InputError, match=cause):
            dispute(**changes)
    assert site.study()["revision"] == 0
    # The second is the first again, as after a lost answer.
    for _ in range(2):
        assert dispute()["revision"] == 1
        until(lambda: site.study()["state"] == "complete")
    assert site.study()["rechecks"] == {"runs": 0, "share": 0, "earlier": 9, "differed": 1}
    assert site.row(host.id)["standing"] == "trusted"
    assert site.agrees_with_local(scenario)


def test_a_study_that_a_correction_touches_is_not_rechecked(site):
    old = Path(__file__).parents[1] / "formats/5/server"
    site.data = Path(shutil.copytree(old, site.folder / "old"))
    site.start("--new-token")
    corrected = "corrected factors below 1 in steps shorter than a day"
    with pytest.raises(epi.InputError, match=f"{corrected}. It is not rechecked.* submit it"):
        recheck(site, name="finished")
    fields = {"nonce": "n", "revision": 0, "total": 1, "share": 1.0, "runs": 1, "differed": 1}
    with pytest.raises(epi.InputError, match=corrected):
        site.admin.call("projects/dispute", name="finished", units=[0], **fields)
    assert site.study("finished")["state"] == "complete"
    site.finish(site.host(trusted=True), name="untouched")
    found = recheck(site, name="untouched")
    assert (found.runs, found.differed) == (found.study["total"], 0)
