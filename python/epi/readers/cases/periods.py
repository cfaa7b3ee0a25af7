"""From counts at times to consecutive periods of one length. No count is spread or invented."""

import math
import re
import statistics
from itertools import compress, pairwise
from pathlib import Path
from typing import TypeAlias

from epi.corrections import Correction, applies
from epi.errors import InputError, shown
from epi.readers.cases import months, weeks
from epi.readers.cases.options import CaseOptions
from epi.readers.cases.row_times import Times
from epi.readers.tables.dates import date_meanings
from epi.readers.tables.numbers import parse_whole
from epi.readers.tables.options import option
from epi.readers.tables.table import Table

Counts: TypeAlias = list[float | None]

MAX_PERIODS = 100_001
# Fewer times than this may be further apart than a period just because rows are missing.
_ENOUGH_TIMES = 4
_MOST_STRAYS = 3


def window(path: Path, times: Times, options: CaseOptions) -> tuple[float, float]:
    """Return the first and last days to keep."""

    def day(key: str, value: object) -> int:
        text = str(value).strip()
        if times.in_months:
            return _month(path, key, text)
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


def _month(path: Path, key: str, text: str) -> int:
    """The month that the option `first` or `last` names, as a month, a year or a date."""
    if year := months.year_of(text):
        return 12 * year + (11 if key == "last" else 0)
    if month := months.month_of(text, bare=True):
        return month[0] + (month[1] - 1 if key == "last" else 0)
    if re.match(r"\d{4}", text) and (days := date_meanings(text)):
        return months.month_containing(days["ymd"])
    raise InputError(
        f"{path}: for these times, {option(key)} must be a month such as 2009-06, a year or a "
        f"date, not {shown(text)}"
    )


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
    if times.in_months:
        return step if common % step == 0 else common
    if common % step and (options.cumulative or options.prevalence):
        # Totals and prevalences hold on the day of the report, however long ago the last one was.
        step = common
    if common % step:
        earlier, later = next(pair for pair in pairwise(days) if (pair[1] - pair[0]) % step)
        fix = f"If each row is one day, give {option('period_days', '1')}"
        if times.dated and months.day_of_the_month(days):
            fix = f"If each row is a month, leave out {option('period_days')}"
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


def refuse_stray_dates(chosen: Table, times: Times, options: CaseOptions) -> None:
    """Refuse a date that lies far from all the others, as one with a mistyped year does.

    Either it is further from them than they span, or its row fills a hole among its neighbours.
    """
    days = sorted(set(times.days))
    if not times.dated or len(days) <= _ENOUGH_TIMES:
        return
    step = statistics.median_low(later - earlier for earlier, later in pairwise(days))
    long_gap = 10 if times.in_months else 300
    for key, ordered in (("first", days), ("last", days[::-1])):
        strays = range(1, min(_MOST_STRAYS, len(days) // _ENOUGH_TIMES) + 1)
        for count in strays if getattr(options, key) is None else ():
            stray, nearest = ordered[count - 1 : count + 1]
            if (gap := abs(nearest - stray)) < 20 * step:
                continue
            row = times.days.index(stray)
            around = times.days[max(row - 1, 0) : row + 2]
            fills_a_hole = len(around) == 3 and abs(around[2] - around[0]) == 2 * step
            is_far = gap >= max(long_gap, abs(ordered[-1] - nearest))
            is_odd = is_far or (fills_a_hole and options.column is not None)
            if is_odd and applies(Correction.STRAY_DATES):
                raise chosen.row_problem(
                    row,
                    f"{times.label(stray)} is far from the other times, which go from "
                    f"{' to '.join(map(times.label, sorted([nearest, ordered[-1]])))}. Correct "
                    f"it; or say where the series {'begins' if key == 'first' else 'ends'} with "
                    f"{option(key)}",
                )


def with_zeros(
    by_day: dict[int, float | None], window: tuple[float, float], step: int
) -> dict[int, float | None]:
    """Give 0 to each period that has no row: between the rows, and out to the window's ends."""
    first, last = min(by_day), max(by_day)
    before, after = (
        int(min(days // step, MAX_PERIODS)) if math.isfinite(days) else 0
        for days in (first - window[0], window[1] - last)
    )
    days = range(first - max(before, 0) * step, last + after * step + 1, step)
    # A span that is too long is refused later, by its two ends.
    kept = days if len(days) <= MAX_PERIODS else [days[0], days[-1]]
    return {day: by_day.get(day, 0.0) for day in kept}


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
