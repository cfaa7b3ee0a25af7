"""Telling the computer's owner what was finished, and why nothing is, without flooding the log."""

import logging
import math
import time

from epi._kernel import VERSION
from epi.errors import size_in_words
from epi.terminal import plural

log = logging.getLogger("epi")
_SECONDS_BETWEEN_TALLIES = 60


class News:
    def __init__(self, memory: int, totals: dict[str, float]) -> None:
        self._memory = memory
        # This host's totals on the server. They are empty until the link has worked once.
        self.totals = totals
        # Why the volunteer can't take the work on offer, if there is any.
        self.obstacle = ""
        self._finished = self._tallied = 0
        self._tallied_at, self._said = -math.inf, ""

    def finished(self, units: int) -> None:
        self._finished += units
        if time.monotonic() > self._tallied_at + _SECONDS_BETWEEN_TALLIES:
            self.tally()

    def tally(self) -> None:
        if self._finished > self._tallied:
            self._tallied, self._tallied_at, self._said = self._finished, time.monotonic(), ""
            log.info(
                "Finished %s since the start. Confirmed in all: %s, for %s s of credit.",
                plural(self._finished, "unit"),
                f"{self.totals['solved']:,.0f}",
                f"{self.totals['credit']:,.1f}",
            )

    def waiting(self, waiting_for: dict[str, int], *, idle: bool) -> None:
        """Take in a reply's `waiting_for`. `idle` means that a whole request found no work."""
        kind, self.obstacle = "", ""
        # A smaller need only means that the units under way had taken the memory.
        if (memory := int(waiting_for.get("memory", 0))) > self._memory:
            # Rounding up gives a size that is enough, if it is typed as it is shown.
            step = 10**8 if memory >= 10**9 else 10**6
            kind, needed = "memory", size_in_words(-(-memory // step) * step)
            self.obstacle = (
                f"the smallest unit on offer needs {needed} of memory, "
                f"and --memory allows {size_in_words(self._memory)}"
            )
        elif "dialect" in waiting_for:
            kind = "dialect"
            self.obstacle = f"the units on offer need a later epi than {VERSION}; update it"
        elif idle:
            kind = "none"
            self.tally()
        if kind and kind != self._said:
            self._said = kind
            log.info("Waiting for work: %s.", self.obstacle or "the server has none to give now")
