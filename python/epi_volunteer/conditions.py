"""When to pause: outside the chosen hours, on battery, or while the owner needs the computer."""

import contextlib
import datetime
import re
from dataclasses import dataclass
from pathlib import PureWindowsPath

import psutil

from epi.errors import InputError

_EPI_PROGRAM = re.compile(r"epi([-_](server|volunteer|solver))?(\..+)?")
# The owner's load must be above the limit, or below it, in this many checks in a row.
_CHECKS_IN_A_ROW = 3
# On macOS, psutil raises more than its own errors for a process that is protected or is ending.
_UNREADABLE = (psutil.Error, OSError, SystemError, RuntimeError)


@dataclass(frozen=True)
class Hours:
    """A span of local times of day, which may run past midnight."""

    start: datetime.time
    end: datetime.time

    @classmethod
    def parse(cls, text: str) -> "Hours":
        if times := re.fullmatch(r"(\d\d?)(?::(\d\d))?-(\d\d?)(?::(\d\d))?", text.replace(" ", "")):
            a, b, c, d = (int(part or 0) for part in times.groups())
            if max(a, c) <= 24 and max(b, d) < 60:
                return cls(datetime.time(a % 24, b), datetime.time(c % 24, d))
        raise InputError(f"--hours {text}: write a span of the day, as in 22:00-07:30")

    def has(self, now: datetime.time) -> bool:
        if self.start < self.end:
            return self.start <= now < self.end
        return now >= self.start or now < self.end


def is_epi(command: list[str]) -> bool:
    """Whether the program, or the script or module that Python runs, is one of epi's."""
    words = [PureWindowsPath(word).name.lower() for word in command if not word.startswith("-")]
    program = words[1:2] if words and words[0].startswith("python") else words[:1]
    return any(_EPI_PROGRAM.fullmatch(word) for word in program)


class Conditions:
    def __init__(self, hours: Hours | None, on_battery: bool, busy_above: float) -> None:
        """`busy_above` is the percentage of all the cores that other programs may take."""
        self._hours, self._on_battery, self._busy_above = hours, on_battery, busy_above
        self._owner_busy, self._contrary_checks = False, 0
        # At the last check: the cores' busy and total seconds, and each epi process's seconds.
        self._before: tuple[float, float, dict[int, float]] | None = None

    def reason_to_pause(self) -> str | None:
        """Why the volunteer should pause now, if it should. Call this every few seconds."""
        if self._hours and not self._hours.has(datetime.datetime.now().time()):
            return "outside the chosen hours"
        if not self._on_battery and _on_battery():
            return "on battery"
        if self._busy_above < 100:
            contrary = (self._owners_load() > self._busy_above) != self._owner_busy
            self._contrary_checks = self._contrary_checks + 1 if contrary else 0
            if self._contrary_checks >= _CHECKS_IN_A_ROW:
                self._owner_busy, self._contrary_checks = not self._owner_busy, 0
        return "other programs need the computer" if self._owner_busy else None

    def _owners_load(self) -> float:
        """The percentage of all the cores that other programs took since the last check."""
        try:
            times, processes = psutil.cpu_times()._asdict(), list(psutil.process_iter())
        except _UNREADABLE:
            return 0
        busy = sum(times.get(kind, 0.0) for kind in ("user", "nice", "system"))
        total = busy + sum(times.get(kind, 0.0) for kind in ("idle", "iowait", "steal"))
        ours = {}
        for process in processes:
            with contextlib.suppress(*_UNREADABLE):
                if is_epi(process.cmdline()):
                    ours[process.pid] = sum(process.cpu_times()[:2])
        before, self._before = self._before, (busy, total, ours)
        if before is None or total <= before[1]:
            return 0
        own = sum(seconds - before[2].get(pid, 0) for pid, seconds in ours.items())
        return float(100 * (busy - before[0] - own) / (total - before[1]))


def _on_battery() -> bool:
    # Some systems have no such sensor, and some fail to read it.
    with contextlib.suppress(AttributeError, ValueError, *_UNREADABLE):
        battery = psutil.sensors_battery()
        return battery is not None and battery.power_plugged is False
    return False
