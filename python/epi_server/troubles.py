"""Hosts that keep going wrong: they get work ever more seldom, and can't flood the event log."""

import time

from epi_server.database import Database
from epi_server.recent import Recent

# This many failures in a row, and this many like events in an hour, are taken as they come.
_FREE = 3
_FIRST_REST, _LONGEST_REST, _QUIET_SECONDS = 2.0, 3600.0, 3600.0
_MOST_REMEMBERED = 100_000


class Troubles:
    """Nothing here is stored. After a restart, a few more failures show the same."""

    def __init__(self, db: Database) -> None:
        self._db = db
        # By host and study: the failures in a row, and when the host may try that study again. A
        # study that fails everywhere thus keeps nobody from the others.
        self._failures: Recent[tuple[str, int], tuple[int, float]] = Recent(_MOST_REMEMBERED)
        # By host and kind of event: how many there have been without a quiet hour, and the latest.
        self._events: Recent[tuple[str, str], tuple[int, float]] = Recent(_MOST_REMEMBERED)

    def note_failure(self, host: str, study: int) -> float:
        """Return the seconds for which the host now gets no unit of the study."""
        count = self._failures.get((host, study), (0, 0))[0] + 1
        rest = min(_FIRST_REST * 2 ** min(count - _FREE, 20), _LONGEST_REST) * (count >= _FREE)
        self._failures[host, study] = count, time.monotonic() + rest
        return float(rest)

    def note_success(self, host: str, study: int) -> None:
        self._failures.pop((host, study), None)

    def is_resting(self, host: str, study: int) -> bool:
        _, until = self._failures.get((host, study), (0, 0))
        return until > time.monotonic()

    def forget_failures(self, studies: set[int]) -> None:
        for key in [key for key in self._failures if key[1] in studies]:
            del self._failures[key]

    def record_event(self, host: str, kind: str, message: str) -> None:
        """Record a host's first few events of a kind, and then the 4th, 8th, 16th and so on."""
        count, latest = self._events.get((host, kind), (0, 0))
        count = 1 + count * (time.monotonic() - latest < _QUIET_SECONDS)
        self._events[host, kind] = count, time.monotonic()
        if count <= _FREE:
            self._db.record_event(kind, message)
        elif count.bit_count() == 1:
            self._db.record_event(kind, f"{message} ({count:,} such so far; most are not listed)")
