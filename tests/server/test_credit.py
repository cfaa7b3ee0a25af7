"""Credit over time, teams, and the order of volunteers."""

import random
from collections import Counter
from contextlib import closing
from types import SimpleNamespace

import pytest

from epi_server import charts, database, history, ranking
from epi_server.history import DAY, EVERYONE, HOUR, History, of_host, of_team
from epi_server.hosts import Host, Hosts
from epi_server.policy import Policy
from sites import sweep


@pytest.fixture
def db(tmp_path):
    with closing(database.connect(tmp_path / "server.sqlite")) as made:
        made.execute("BEGIN")
        yield made


def test_the_history_is_bounded_and_agrees_with_a_list_of_every_result(db, monkeypatch):
    now, chance, kept, results = 1_800_000_000, random.Random(1), History(db), []
    monkeypatch.setattr(history, "time", SimpleNamespace(time=lambda: now))
    teams = dict.fromkeys("abcd", "")
    for step in range(2000):
        now += chance.choice([0, 0, 0, 600, 5 * HOUR, DAY])
        host, draw = chance.choice("abcd"), chance.random()
        if draw < 0.005:
            kept.void(host, teams[host])
            results = [result for result in results if result[0] != host]
        elif draw < 0.05:
            kept.move(host, teams[host], team := chance.choice(["", "x", "y"]))
            teams[host] = team
        else:
            kept.add(host, teams[host], seconds := chance.randrange(1, 80) / 4)
            results.append((host, now, seconds))
        kept.save()
        if step % 20:
            continue
        members = {of_host(host): host for host in teams} | {EVERYONE: "abcd"}
        members |= {of_team(name): [h for h in teams if teams[h] == name] for name in "xy"}
        for owner, hosts in members.items():
            for length, count in ((HOUR, 24), (DAY, 90)):
                wanted, latest = Counter(), now - now % length
                for host, when, seconds in results:
                    wanted[when - when % length] += seconds * (host in hosts)
                starts = range(latest - (count - 1) * length, latest + 1, length)
                assert kept.earned(owner, length) == {start: wanted[start] for start in starts}
    assert db.value("SELECT count(*) FROM history") <= 7 * (24 + 90)


def test_credit_follows_a_host_to_a_team_and_goes_when_it_is_caught(site):
    site.start("--sample", 0).submit(sweep())
    good, bad = (
        site.host(trusted=True, team="old"),
        site.host(trusted=True, name="liar", team="a b"),
    )
    assert good.work() == bad.work() == ["stored"]
    good.team = " a  b "
    good.join().raise_for_status()

    def earned(owner):
        with closing(database.connect(site.data / "server.sqlite")) as db:
            return pytest.approx(sum(History(db).earned(owner, DAY).values()), abs=2e-6)

    credits = [site.row(host.id)["credit"] for host in (good, bad)]
    assert min(credits) > 1e-5
    assert (earned(of_team("old")), earned(of_team("a b"))) == (0, sum(credits))
    assert "2 volunteers" in site.page("teams").text
    assert site.page("team?name=old").status_code == 404
    site.kill()
    site.command("epi_server", "distrust", bad.id)
    assert earned(of_host(bad.id)) == 0
    for owner in (EVERYONE, of_team("a b"), of_host(good.id)):
        assert earned(owner) == credits[0]
    assert "1 volunteer<" in site.start().page("teams").text
    for path in ("", "volunteers", "team?name=a+b", f"volunteers/{bad.id}"):
        assert "liar" not in site.page(path).text


def test_a_large_server_keeps_its_ranking_for_a_while_but_not_voided_credit(db, monkeypatch):
    now, hosts = 0, Hosts(db, Policy(), "key")
    monkeypatch.setattr(ranking, "time", SimpleNamespace(monotonic=lambda: now))
    hosts.by_id = {str(n): Host(str(n), "", credit=n, team=str(n % 2)) for n in range(2000)}
    latest, rising = ranking.LatestRanking(hosts), hosts.by_id["0"]
    first = latest.get()
    assert [(team.name, team.credit) for team in first.teams] == [("1", 10**6), ("0", 999_000)]
    assert [first.place_of_team(team) for team in first.teams] == [1, 2]
    hosts.add_credit(rising, 1997.5)
    assert latest.get() is first
    assert first.place_of_host(rising) == 3
    now = 61
    assert latest.get().hosts[2] is rising
    hosts.void_credit(rising)
    assert latest.get().credit == first.credit


@pytest.mark.parametrize(
    ("seconds", "top", "height"),
    [(0.001, "2 s", 1), (3, "4 s", 75), (90, "100 s", 90), (9 * HOUR, "10 h", 90)],
)
def test_a_bar_is_drawn_to_the_scale_of_its_axis(seconds, top, height):
    chart = charts.credit({day * DAY: seconds * (day == 89) for day in range(90)}, DAY)
    assert chart["up"][0] == top
    assert [bar[3] for bar in chart["bars"]] == [height]
    assert chart["along"] == ["17 Mar", "24 Mar", "31 Mar"]
