"""The credit that each host, each team and the whole server earned in recent hours and days.

Each of those owners has a ring of rows, in which a new period takes the slot of the oldest. So the
table is bounded with no pruning, and a chart reads one ring however many hosts there are. A team's
rows, and the server's, are always the sums of their members' rows. Amounts are whole microseconds,
so that taking a host out leaves nothing behind.
"""

import time
from collections import defaultdict
from collections.abc import Iterable

from epi_server.database import Database

HOUR, DAY = 3600, 86_400
# The number of periods that are kept, by their length. The third migration has the same numbers.
_SLOTS = {HOUR: 24, DAY: 90}
EVERYONE = "all"
_ADD = """INSERT INTO history VALUES (?, ?, ?, ?, ?) ON CONFLICT (owner, length, slot) DO UPDATE
    SET microseconds = excluded.microseconds + microseconds * (period = excluded.period),
        period = excluded.period"""
_SUBTRACT = """UPDATE history SET microseconds = microseconds - ?
    WHERE owner = ? AND length = ? AND slot = ? AND period = ?"""


def of_host(identity: str) -> str:
    return f"host {identity}"


def of_team(name: str) -> str:
    return f"team {name}"


class History:
    def __init__(self, db: Database) -> None:
        self._db = db
        # What each host has earned since the last commit, for which team.
        self._unsaved: list[tuple[str, str, float]] = []

    def add(self, identity: str, team: str, seconds: float) -> None:
        self._unsaved.append((identity, team, seconds))

    def save(self) -> None:
        if not self._unsaved:
            return
        now, amounts = int(time.time()), defaultdict[str, int](int)
        for identity, team, seconds in self._unsaved:
            for owner in (of_host(identity), EVERYONE, *_teams(team)):
                amounts[owner] += round(seconds * 1e6)
        rows = [
            (owner, length, now // length % slots, now // length, amount)
            for owner, amount in amounts.items()
            for length, slots in _SLOTS.items()
        ]
        self._db.executemany(_ADD, rows)
        self._unsaved.clear()

    def move(self, identity: str, old_team: str, new_team: str) -> None:
        """Take a host's past credit with it to another team."""
        self._transfer(identity, _teams(old_team), _teams(new_team))

    def void(self, identity: str, team: str) -> None:
        """Make it as though a host had never earned anything."""
        self._transfer(identity, [EVERYONE, *_teams(team)], [])
        self._db.execute("DELETE FROM history WHERE owner = ?", (of_host(identity),))

    def _transfer(self, identity: str, losers: Iterable[str], gainers: Iterable[str]) -> None:
        self.save()
        query = "SELECT length, slot, period, microseconds FROM history WHERE owner = ?"
        now = int(time.time())
        # A period that is no longer kept must not take its slot back from a newer one.
        rows = [
            (length, slot, period, amount)
            for length, slot, period, amount in self._db.execute(query, (of_host(identity),))
            if now // length - period < _SLOTS[length]
        ]
        for owner in losers:
            self._db.executemany(_SUBTRACT, [(amount, owner, *place) for *place, amount in rows])
            self._db.execute("DELETE FROM history WHERE owner = ? AND microseconds <= 0", (owner,))
        for owner in gainers:
            self._db.executemany(_ADD, [(owner, *row) for row in rows])

    def earned(self, owner: str, length: int) -> dict[int, float]:
        """The seconds earned in each period that is kept, by its starting time, oldest first."""
        self.save()
        query = "SELECT period, microseconds FROM history WHERE owner = ? AND length = ?"
        amounts, latest = dict(self._db.execute(query, (owner, length))), int(time.time()) // length
        periods = range(latest - _SLOTS[length] + 1, latest + 1)
        return {period * length: amounts.get(period, 0) / 1e6 for period in periods}


def _teams(team: str) -> list[str]:
    return [of_team(team)] if team else []
