"""Volunteers and teams in order of credit."""

import bisect
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from operator import attrgetter

from epi_server.hosts import Host, Hosts

# With more hosts than this, sorting them for every visitor would hold up the volunteers.
_FEW_HOSTS, _KEPT_SECONDS = 1000, 60


@dataclass(slots=True)
class Team:
    name: str
    credit: float = 0.0
    members: list[Host] = field(default_factory=list)


class Ranking:
    """The order at one moment. It leaves out caught hosts, and so any name that they chose."""

    def __init__(self, hosts: Iterable[Host]) -> None:
        by_credit = attrgetter("credit")
        self.hosts = sorted([h for h in hosts if not h.caught], key=by_credit, reverse=True)
        self._host_credits = list(map(by_credit, self.hosts))
        self.credit: float = sum(self._host_credits)
        self.team_named: dict[str, Team] = {}
        for host in self.hosts:
            if name := host.team:
                if not (team := self.team_named.get(name)):
                    team = self.team_named[name] = Team(name)
                team.credit += host.credit
                team.members.append(host)
        self.teams = sorted(self.team_named.values(), key=by_credit, reverse=True)

    def place_of_host(self, host: Host) -> int:
        """The place from 1 that the host's present credit would have."""
        return 1 + bisect.bisect_left(self._host_credits, -host.credit, key=lambda other: -other)

    def place_of_team(self, team: Team) -> int:
        return 1 + bisect.bisect_left(self.teams, -team.credit, key=lambda other: -other.credit)


class LatestRanking:
    def __init__(self, hosts: Hosts) -> None:
        self._hosts = hosts
        self._ranking, self._made, self._voidings = Ranking([]), 0.0, -1

    def get(self) -> Ranking:
        """The ranking, which on a large server may be a minute old, but never has voided credit."""
        hosts, now = self._hosts, time.monotonic()
        is_old = len(hosts.by_id) <= _FEW_HOSTS or now - self._made > _KEPT_SECONDS
        if is_old or hosts.voidings != self._voidings:
            self._ranking = Ranking(hosts.by_id.values())
            self._made, self._voidings = now, hosts.voidings
        return self._ranking
