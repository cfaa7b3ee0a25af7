"""From counts at times to consecutive periods of one length. No count is spread or invented."""

import datetime
import math
import re
from itertools import compress, pairwise
from pathlib import Path
from typing import TypeAlias

from epi.errors import InputError, shown, warn
from epi.readers.cases import weeks
from epi.readers.cases.options import CaseOptions
from epi.readers.cases.times import Times
from epi.readers.tables.dates import date_meanings
from epi.readers.tables.numbers import parse_whole
from epi.readers.tables.options import option
from epi.readers.tables.table import Table, fold

Counts: TypeAlias = list[float | None]

MAX_PERIODS = 100_001
# Fewer times than this may be further apart than a period just because rows are missing.
_ENOUGH_TIMES = 4
_EDGES = {
    "first": r"(week|period)(start|begin|commenc)[a-z]*|start(of)?(week|period)|startdate",
    "last": r"(week|period)end(ing|ed)?(date)?|end(of)?(week|period)|enddate",
}


def window(path: Path, times: Times, options: CaseOptions) -> tuple[float, float]:
    """Return the first and last days to keep."""

    def day(key: str, value: object) -> int:
        text = str(value).strip()
        if not times.dated and (number := parse_whole(text)) is not None:
            return number * times.unit
        if times.dated and (week := weeks.year_week(text)):
            if start := weeks.first_day(week, times.system or options.weeks or "iso"):
                return start + (6 if key == "last" else 0)
        elif times.dated and re.match(r"\d{4}", text) and (days := date_meanings(text)):
            return days["ymd"]
        form = "a date such as 2009-06-14 or a week such as 2009-W24" if times.dated else "a number"
        raise InputError(
            f"{path}: for these times, {option(key)} must be {form}, not {shown(value)}"
        )

    first = -math.inf if options.first is None else day("first", options.first)
    last = math.inf if options.last is None else day("last", options.last)
    if not any(first <= day <= last for day in times.days):
        raise InputError(
            f"{path}: no row is between {option('first')} and {option('last')}. The times go "
            f"from {times.label(min(times.days))} to {times.label(max(times.days))}"
        )
    return first, last


def step_within(path: Path, times: Times, kept: list[bool], options: CaseOptions) -> int:
    """Return the days that a row covers.

    If enough rows are kept, they alone decide it, because a file may change its step.
    """
    days = sorted(set(compress(times.days, kept)))
    if len(days) < _ENOUGH_TIMES:
        try:
            return _step_days(path, sorted(set(times.days)), times, options)
        except InputError:
            if len(days) == 1 and not options.period_days:
                raise
    return _step_days(path, days, times, options)


def _step_days(path: Path, days: list[int], times: Times, options: CaseOptions) -> int:
    """Return the days that one row covers. `days` are in order."""
    gaps = [later - earlier for earlier, later in pairwise(days)]
    asked, common = options.period_days, math.gcd(*gaps)
    if asked and common % asked == 0 and asked % times.unit == 0:
        return asked
    step = times.unit if times.unit > 1 else min(gaps, default=1)
    if common % step and (options.cumulative or options.prevalence):
        # Totals and prevalences hold on the day of the report, however long ago the last one was.
        step = common
    if common % step:
        earlier, later = next(pair for pair in pairwise(days) if (pair[1] - pair[0]) % step)
        fix = f"If each row is one day, give {option('period_days', '1')}"
        if times.dated and len({datetime.date.fromordinal(day).day for day in days}) == 1:
            fix = "Months differ in length, and can't be periods"
        raise InputError(
            f"{path}: the times are not whole periods of {step} days apart: "
            f"{times.label(later)} is {later - earlier} after {times.label(earlier)}. {fix}. "
            f"If the counts are running totals, give {option('cumulative')}"
        )
    if asked and asked % step:
        raise InputError(
            f"{path}: the rows are {step} days apart, which is not whole periods of {asked} days, "
            f"nor a whole part of one. Give {option('period_days')} as a multiple of {step}"
        )
    return step


def marks_end(chosen: Table, times: Times, options: CaseOptions) -> bool:
    """Whether a date is the last day of its period. A running total is the cases up to its date."""
    if options.date_marks:
        return options.date_marks == "end"
    edge, other = ("last", "first") if options.cumulative else ("first", "last")
    name = chosen.header[times.places[-1]] if times.places else ""
    fix = option("date_marks", "start", "end")
    if re.fullmatch(_EDGES[other], fold(name)):
        warn(
            f"{chosen.path}: took each time for the {edge} day of its period, though the "
            f"name {shown(name)} suggests the {other}. Say which with {fix}"
        )
    elif times.dated or options.cumulative:
        kind = "date" if times.dated else "day"
        options.notes.append(
            f"Took each {kind} for the {edge} day of its period; {fix} says which."
        )
    return options.cumulative


def rising(
    chosen: Table, times: Times, by_day: dict[int, float | None], days: range, options: CaseOptions
) -> Counts:
    """Return the running totals on these days, corrected so that none falls."""
    levels = [by_day.get(day) for day in days]
    known = [(at, level) for at, level in enumerate(levels) if level is not None]
    for (_, higher), (at, lower) in pairwise(known):
        if lower < higher and not options.falls:
            raise chosen.problem(
                chosen.lines[times.days.index(days[at])],
                f"the cumulative count falls from {higher:,.15g} to {lower:,.15g} at "
                f"{times.label(days[at])}. Give {option('falls', 'lower', 'skip')}: lower trusts "
                "the later count and lowers the earlier ones to it; skip passes over the later one",
            )
    mended = list(levels)
    if options.falls == "lower":
        lowest = math.inf
        for at, level in reversed(known):
            mended[at] = lowest = min(lowest, level)
    else:
        highest = 0.0
        for at, level in known:
            mended[at] = level if level >= highest else None
            highest = max(highest, level)
    if changed := sum(a != b for a, b in zip(levels, mended, strict=True)):
        done = "Lowered" if options.falls == "lower" else "Passed over"
        options.notes.append(f"{done} {changed:,} of the cumulative counts, so that none falls.")
    return mended


def without_negatives(counts: Counts, falls: str | None) -> Counts:
    """A negative count is missing, or is taken off the latest counts before it."""
    if falls != "lower":
        return [None if count is not None and count < 0 else count for count in counts]
    mended, owed = list(counts), 0.0
    for at in reversed(range(len(counts))):
        if (count := counts[at]) is not None:
            mended[at], owed = max(0.0, count - owed), max(0.0, owed - count)
    return mended


def differences(levels: Counts, before: float | None) -> tuple[Counts, frozenset[int]]:
    """Return the new counts, and the pooled periods.

    `before` is the total at the start, if it is known.
    """
    counts: Counts = [None] * len(levels)
    pooled: set[int] = set()
    since = 0
    for at, level in enumerate(levels):
        if level is not None:
            if before is not None:
                counts[at] = level - before
                pooled.update(range(since, at))
            before, since = level, at + 1
    return counts, frozenset(pooled)


def merged(counts: Counts, size: int, options: CaseOptions) -> Counts:
    """Join every `size` periods into one, and drop any that are left at the end."""
    if size == 1:
        return counts
    if left := len(counts) % size:
        options.notes.append(f"Left out the last {left} of the file's periods: {size} make one.")
    if options.cumulative:
        return counts[size - 1 :: size]
    groups = (counts[at : at + size] for at in range(0, len(counts) - left, size))
    divisor = size if options.prevalence else 1
    return [None if None in g else math.fsum(count or 0 for count in g) / divisor for g in groups]
