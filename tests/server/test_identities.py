"""Someone who holds many identities gains little by it, and a host that fails is slowed down."""

import sqlite3
from contextlib import closing

import pytest

from sites import ScriptedHost, exaggerate, sweep, until

OPTIONS = ("--proxy", "127.0.0.1", "--unit-seconds", 1e-6)


def host_at(site, link, address, lie=None):
    host = ScriptedHost(link)
    site.clients.append(host.client)
    host.client.headers["x-forwarded-for"], host.lie = address, lie
    host.join().raise_for_status()
    # A request for work makes it present, and one that leaves no memory brings no unit.
    assert not host.take(memory=0)
    return host


def events(site, kind):
    return [
        one["message"] for one in site.admin.call("events/list", count=999) if one["kind"] == kind
    ]


@pytest.mark.parametrize(
    ("addresses", "is_invited_alike", "other_address"),
    [
        (["192.0.2.1"] * 4, True, "192.0.2.2"),
        (["192.0.2.1"] * 4, False, "192.0.2.1"),
        ([f"192.0.2.{n}" for n in range(4)], False, "192.0.2.9"),
        ([f"2001:db8::{n}" for n in range(4)], True, "2001:db8:0:1::1"),
    ],
)
def test_a_second_result_comes_from_as_far_as_there_is(
    site, addresses, is_invited_alike, other_address
):
    link = site.start(*OPTIONS, "--sample", 0).link()
    liars = [host_at(site, link, address, exaggerate) for address in addresses]
    honest = host_at(site, link if is_invited_alike else site.link(), other_address)
    site.submit(scenario := sweep(runs=2))
    for _ in range(3):
        for liar in liars:
            liar.work()
    checks = site.study()["checks"]
    assert (checks["twice"], checks["unchecked"]) == (0, 0)
    site.finish(honest)
    assert {site.row(liar.id)["credit"] for liar in liars} == {0}
    assert site.row(honest.id)["standing"] != "caught"
    assert site.agrees_with_local(scenario)


def test_handing_a_unit_back_does_not_let_a_related_pair_through(site):
    link = site.start(*OPTIONS, "--sample", 0).link()
    first, second = (host_at(site, link, "192.0.2.1", exaggerate) for _ in range(2))
    honest = host_at(site, link, "192.0.2.2")
    site.submit(scenario := sweep(1, 1))
    (unit,), first.held = first.take(), {}
    first.exchange(leaving=True)
    (again,) = second.take()
    assert [first.send(first.result(unit)), second.send(second.result(again))] == ["stored"] * 2
    assert site.study()["checks"]["twice"] == 0
    site.finish(honest)
    assert site.agrees_with_local(scenario)


def test_related_hosts_confirm_each_other_if_nobody_else_is_there_but_earn_no_trust(site):
    link = site.start(*OPTIONS, "--sample", 0).link()
    hosts = [host_at(site, link, "192.0.2.1") for _ in range(2)]
    site.submit(sweep())
    site.finish(*hosts)
    checks = site.study()["checks"]
    assert checks["twice"] == checks["related"] >= 40 - checks["recomputed"] > 30
    assert [site.row(host.id)["standing"] for host in hosts] == ["new", "new"]


def test_one_far_host_that_does_nothing_holds_up_a_group_only_for_a_lease(site):
    link = site.start(*OPTIONS, "--sample", 0, "--lease-seconds", 1).link()
    hosts = [host_at(site, link, "192.0.2.1") for _ in range(2)]
    host_at(site, link, "192.0.2.2")
    site.submit(sweep(1, 8))
    site.finish(*hosts)
    assert site.study()["checks"]["related"] > 0


def test_catching_one_identity_undoes_the_lies_of_its_relations(site):
    link = site.start(*OPTIONS, "--sample", 0).link()
    liars = [host_at(site, link, "192.0.2.1", exaggerate) for _ in range(4)]
    site.submit(scenario := sweep())
    site.finish(*liars)
    assert not site.agrees_with_local(scenario)
    site.admin.call("volunteers/distrust", subject=liars[0].id)
    assert site.study()["done"] == 0
    site.finish(host_at(site, site.link(trusted=True), "192.0.2.2"))
    assert site.agrees_with_local(scenario)
    assert (
        site.study()["checks"] | {"twice": 0, "related": 0, "unchecked": 40}
        == site.study()["checks"]
    )


def test_a_caught_host_that_comes_back_as_new_is_noticed_and_not_trusted(site):
    link = site.start(*OPTIONS).link(trusted=True)
    caught = host_at(site, link, "192.0.2.1")
    site.admin.call("volunteers/distrust", subject=caught.id)
    again, other = (host_at(site, link, address) for address in ("192.0.2.1", "192.0.2.2"))
    again.join().raise_for_status()
    site.kill()
    site.start()
    assert [site.row(host.id)["standing"] for host in (again, other)] == ["new", "trusted"]
    (event,) = events(site, "rejoined")
    assert again.id in event
    assert caught.id in event


def test_a_trusted_host_that_goes_wrong_is_caught_by_the_sample(site):
    """The default sample misses 600 false runs once in 10^13."""
    site.start("--unit-seconds", 0.001).submit(scenario := sweep(runs=120))
    host = site.host(trusted=True)
    host.lie = exaggerate
    until(lambda: host.work() is not None and site.row(host.id)["standing"] == "caught")
    site.finish(site.host(trusted=True))
    assert site.agrees_with_local(scenario)


def test_a_sample_that_is_asked_for_skips_nothing(site):
    site.start(*OPTIONS, "--sample", 1).submit(sweep(runs=40))
    host = site.host(trusted=True)

    def in_bursts():
        results = [host.result(unit) for unit in host.take(100, cores=100, memory=10**12)]
        host.held = {}
        host.exchange(results=results, cores=100)
        return site.study()["state"] == "complete"

    until(in_bursts)
    wanted = {"twice": 0, "related": 0, "recomputed": 200, "unchecked": 0, "skipped": 0}
    assert site.study()["checks"] | wanted == site.study()["checks"]


def test_the_sums_of_checks_are_those_of_the_units(site):
    site.start(*OPTIONS, "--sample", 0.3).submit(sweep(runs=30))
    hosts = [site.host(), site.host(), trusted := site.host(trusted=True)]
    site.finish(*hosts)
    site.admin.call("volunteers/distrust", subject=trusted.id)
    site.finish(*hosts[:2])
    query = """SELECT sum(runs * (hosts > 1)), sum(recomputed),
        sum((runs - recomputed) * (hosts < 2))
        FROM (SELECT *, (SELECT count(*) FROM leases WHERE unit = units.id AND state = 'returned')
            AS hosts FROM units)"""
    with closing(sqlite3.connect(site.data / "server.sqlite")) as db:
        sums = db.execute(query).fetchone()
    assert sums == tuple(map(site.study()["checks"].get, ("twice", "recomputed", "unchecked")))
    assert min(sums) > 0


def test_a_host_that_fails_everything_is_slowed_and_its_events_are_few(site):
    site.start(*OPTIONS).submit(sweep(runs=100))
    broken = site.host(trusted=True)
    units = broken.take(40, cores=40, memory=10**12)
    broken.held = {}
    broken.exchange(failures={unit["lease"]: "no such instruction" for unit in units})
    assert (len(units), site.row(broken.id)["failed"]) == (40, 40)
    assert not broken.take()
    failed = events(site, "failed")
    assert len(failed) == 7
    assert "no more of that study for 3,600 s (32 such so far" in failed[-1]
    # Other hosts and other studies are not held back.
    assert site.host().take()
    site.submit(sweep(), name="other")
    assert broken.work() == ["stored"]
