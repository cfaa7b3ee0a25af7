"""Whoever lies, the tables are the local ones."""

import numpy as np
import pytest

from scenarios import small_fit
from sites import batch_of, exaggerate, sweep, until

# Units of one run, and no check but the one that a test is about.
ONE_RUN = ("--unit-seconds", 1e-6)
UNCHECKED = ("--sample", 0, "--spot-check", 0)


def prove(site, *hosts):
    until(
        lambda: (
            [h.work() for h in hosts] and all(site.row(h.id)["standing"] == "proven" for h in hosts)
        )
    )
    # Confirm any result that was left waiting for a second.
    for _ in range(3):
        hosts[0].work()


def test_a_result_counts_only_when_another_volunteer_agrees(site):
    site.start(*ONE_RUN, *UNCHECKED).submit(sweep())
    ann, bo = site.host(), site.host()
    (first,), (second,) = ann.take(), bo.take()
    assert first["batch"] == second["batch"]
    assert ann.send(result := ann.result(first)) == ann.send(result) == "stored"
    assert site.study()["done"] == 0
    # A result needs the host's own lease, its checksum, and the host's own signature.
    assert bo.send(result) == "obsolete"
    assert bo.send(bo.result(second) | {"sha256": "0" * 64}) == "corrupt"
    bo.signer, own = ann.signer, bo.signer
    assert bo.send(bo.result(second)) == 400
    bo.signer = own
    assert site.study()["done"] == 0
    assert bo.send(bo.result(second)) == "stored"
    assert site.study()["done"] == 1
    assert [(site.row(h.id)["solved"], site.row(h.id)["corrupt"]) for h in (ann, bo)] == [
        (1, 0),
        (1, 2),
    ]


@pytest.mark.parametrize("lie", [None, exaggerate])
def test_the_server_is_the_second_opinion_of_a_lone_volunteer(site, lie):
    site.start(*ONE_RUN, *UNCHECKED).submit(scenario := sweep())
    host = site.host()
    host.lie = lie
    host.work()
    until(lambda: site.study()["done"] == 1)
    assert site.row(host.id)["standing"] == ("caught" if lie else "new")
    site.finish(site.host() if lie else host)
    assert site.agrees_with_local(scenario)


def test_a_disagreement_catches_the_liar_and_not_the_other(site):
    site.start(*ONE_RUN, *UNCHECKED).submit(scenario := sweep())
    liar, honest = site.host(), site.host()
    liar.lie = exaggerate
    site.finish(liar, honest)
    assert (site.row(liar.id)["standing"], site.row(liar.id)["credit"]) == ("caught", 0)
    assert site.row(honest.id)["standing"] == "proven"
    assert "wrong result" in liar.exchange().json()["error"]
    assert site.agrees_with_local(scenario)
    site.command("epi_server", "pardon", liar.id)
    assert liar.exchange().is_success


def test_two_who_lie_together_are_caught_by_the_servers_sample(site):
    """The default sample misses 600 false runs once in 10^13."""
    site.start("--unit-seconds", 0.001).submit(scenario := sweep(runs=120))
    pair = [site.host(), site.host()]
    for host in pair:
        host.lie = exaggerate
    until(
        lambda: (
            [h.work() for h in pair] and all(site.row(h.id)["standing"] == "caught" for h in pair)
        )
    )
    site.finish(site.host())
    assert site.agrees_with_local(scenario)


@pytest.mark.parametrize("kind", ["sweep", "fit"])
def test_lies_that_counted_are_undone_even_after_the_end(site, kind):
    scenario = (
        sweep(runs=200)
        if kind == "sweep"
        else small_fit({"fit.evaluations": 1000, "fit.pso.particles": 20})
    )
    site.start("--unit-seconds", 2e-4 if kind == "sweep" else 0.01, *UNCHECKED).submit(
        scenario, kind
    )
    turncoat, honest = site.host(), site.host()
    prove(site, turncoat, honest)
    turncoat.lie = exaggerate
    before = site.study()["done"]
    until(lambda: turncoat.work() and site.study()["done"] > before + 100)
    turncoat.lie = None
    site.finish(honest)
    assert not site.agrees_with_local(scenario, kind)
    site.command("epi_server", "distrust", turncoat.id)
    assert site.study()["state"] == "running" or site.study()["revision"] > 0
    site.kill()
    site.start().finish(honest)
    assert site.agrees_with_local(scenario, kind)


def test_one_that_turns_after_earning_trust_is_caught_by_spot_checks(site):
    """Spot checks miss 300 false units once in 10^13."""
    site.start(*ONE_RUN, "--sample", 0).submit(scenario := sweep(runs=130))
    turncoat, honest = site.host(), site.host()
    prove(site, turncoat, honest)
    turncoat.lie = exaggerate
    site.finish(turncoat, honest)
    assert site.row(turncoat.id)["standing"] == "caught"
    assert site.agrees_with_local(scenario)


def test_a_late_honest_copy_exposes_an_accepted_lie(site):
    site.start(*ONE_RUN, *UNCHECKED).submit(scenario := sweep(points=1, runs=1))
    slow, liar = site.host(), site.host(trusted=True)
    (unit,), liar.lie = slow.take(), exaggerate
    site.finish(liar)
    assert slow.send(slow.result(unit)) == "stored"
    until(lambda: site.row(liar.id)["standing"] == "caught")
    site.finish(slow)
    assert site.agrees_with_local(scenario)


@pytest.mark.parametrize("replicate", [False, True])
def test_the_share_of_proven_work_that_is_done_twice(site, replicate):
    hosts = site.start(*ONE_RUN, "--sample", 0).hosts(2)
    site.submit(sweep(runs=90), replicate=replicate)
    site.finish(*hosts)
    twice = (
        sum(site.row(host.id)["solved"] for host in hosts) + site.metric("inspections_total") - 450
    )
    # This is the exact law of the units done twice, at a chance of 10 over their number so far.
    law, chances = np.eye(451)[0], np.clip(10 / np.arange(1e-9, 451), 1 if replicate else 0.1, 1)
    for _ in range(450):
        law = law * (1 - chances) + np.roll(law * chances, 1)
    # The server's draws are secret, so they can't be seeded.
    assert min(law[: twice + 1].sum(), law[twice:].sum()) > 1e-9


def test_a_fits_best_runs_are_rechecked_even_from_a_trusted_host(site):
    def boast(outcome):
        outcome[0] = (0.5, 1)

    site.start(*UNCHECKED).submit(scenario := small_fit({"fit.evaluations": 300}), "fit")
    boaster = site.host(trusted=True)
    boaster.lie = boast
    assert boaster.work() == ["stored"]
    until(lambda: site.row(boaster.id)["standing"] == "caught")
    site.finish(site.host(trusted=True))
    assert site.agrees_with_local(scenario, "fit")


@pytest.mark.parametrize(
    ("kind", "nonsense"),
    [("sweep", -1), ("sweep", 10**6), ("run", 7), ("fit", np.nan), ("fit", 99.0)],
)
def test_nonsense_is_caught_at_once(site, kind, nonsense):
    site.start(*UNCHECKED).submit(small_fit() if kind == "fit" else sweep(), kind)
    host = site.host(trusted=True)
    host.lie = lambda outcome: outcome.fill(nonsense)
    (unit,) = host.take()
    assert len(batch_of(unit).runs) > 0
    assert host.send(host.result(unit)) == "obsolete"
    assert (site.row(host.id)["standing"], site.study()["done"]) == ("caught", 0)


def test_a_false_dispute_costs_a_finished_fit_nothing(site):
    site.start(*UNCHECKED).submit(scenario := small_fit({"fit.evaluations": 500}), "fit")
    spoiler = site.host()
    (unit,), spoiler.lie = spoiler.take(), exaggerate
    site.finish(site.host(trusted=True))
    spoiler.send(spoiler.result(unit))
    # No volunteer does any more work.
    until(lambda: site.row(spoiler.id)["standing"] == "caught" and site.study()["done"] == 500)
    assert site.agrees_with_local(scenario, "fit")


def test_the_server_stands_in_for_a_second_volunteer_who_goes_silent(site):
    site.start(*ONE_RUN, "--lease-seconds", 3600).submit(sweep(points=1, runs=1))
    silent, other = site.host(), site.host()
    assert silent.take()
    site.finish(other)
    assert site.row(other.id)["solved"] == 1
    assert [task["state"] for task in site.admin.call("tasks/list")] == ["spare", "returned"]
