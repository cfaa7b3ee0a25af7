"""Case counts: one column of a table, as a series of equal periods."""

import datetime
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import polars as pl

from epi.errors import InputError, shown, warn
from epi.readers.cases import periods
from epi.readers.cases.counts import read_counts
from epi.readers.cases.layout import find_columns
from epi.readers.cases.options import CaseOptions
from epi.readers.cases.repeats import by_time
from epi.readers.cases.times import PLAIN_NAMES, Times, in_steps, read_times
from epi.readers.tables.numbers import is_number_or_missing
from epi.readers.tables.options import option
from epi.readers.tables.table import Table, fold, read_table

_MAX_FILE_BYTES = 100_000_000


@dataclass(frozen=True)
class Cases:
    """Consecutive periods. None is a period without a count, which is not the same as zero."""

    counts: list[float | None]
    period_days: int
    # The first day of the first period.
    first_date: datetime.date | None
    # The missing periods whose cases are included in the next count.
    pooled: frozenset[int] = frozenset()
    prevalence: bool = False
    # Where times are plain numbers, this is the first period's number, converted to days.
    first_day: int | None = None
    # What was assumed or left out, in sentences for the user.
    notes: tuple[str, ...] = field(default=(), compare=False)
    # Where times are plain numbers, the days in one of them.
    unit_days: int | None = field(default=None, compare=False)


def read_cases(
    path: Path, column: str, time: str | None = None, period_days: int | None = None, **given: Any
) -> Cases:
    """Read a series. `given` has the other fields of `CaseOptions`."""
    options = CaseOptions(column, time, period_days, **given)
    table = read_table(path, _MAX_FILE_BYTES, options.sheet, holding=column)
    data, chosen, place, times = _timed_rows(table, options)
    numbered = times is not None
    times = times or _consecutive(chosen, options)
    first, last = periods.window(path, times, options)
    # A running total needs the row before the first.
    kept = [day <= last and (day >= first or options.cumulative) for day in times.days]
    step = periods.step_within(path, times, kept, options)
    chosen = chosen.filter(pl.Series(kept))
    times = replace(times, days=[day for day, keep in zip(times.days, kept, strict=True) if keep])
    others = (c for row in data.sample() for at, c in enumerate(row) if at not in times.places)
    values = read_counts(chosen, place, data.distinct(place), others, options)
    counts = by_time(chosen, place, times, values, options)
    cases = _in_periods(chosen, times, counts, first, step, options)
    known = [count for count in cases.counts if count is not None]
    if not known:
        whole = f" for a whole period of {period_days} days" if any(counts.values()) else ""
        raise table.error(f"the column {shown(column)} has no counts{whole}")
    falls = sum(later < earlier for earlier, later in pairwise(known))
    rises = len(known) >= 10 and 10 * falls < len(known) and known[0] < known[-1] == max(known)
    if rises and not (options.cumulative or options.prevalence):
        options.notes.append(
            f"The counts seldom fall. If they are totals, give {option('cumulative')}."
        )
    first_day = cases.first_day if numbered else None
    unit_days = times.unit if numbered and not times.dated else None
    return replace(cases, first_day=first_day, notes=tuple(options.notes), unit_days=unit_days)


def _timed_rows(table: Table, options: CaseOptions) -> tuple[Table, Table, int, Times | None]:
    """Return what `find_columns` does, with the times, or None if the rows are consecutive."""
    data, chosen, place, at = find_columns(table, options)
    if at is None:
        return data, chosen, place, None
    if not options.period_days or fold(data.header[at]) in PLAIN_NAMES:
        return data, chosen, place, read_times(data, chosen, at, options)
    if options.time:
        return data, chosen, place, in_steps(data, chosen, at, options)
    if options.chooses_more():
        times = read_times(data, chosen, at, options)
        return data, chosen, place, None if _of_an_extract(times) else times
    # `period_days` alone says that the rows are consecutive, which a guess may not overrule.
    untimed = replace(options, notes=[])
    rows = find_columns(table, untimed, timed=False)[0]
    # Without times, a row that has no count can't be told from a note, and is a period.
    if not all(is_number_or_missing(cell) for cell in rows.distinct(place)):
        rows, untimed = chosen, replace(options, notes=list(options.notes))
    extract = False
    with suppress(InputError):
        times = read_times(data, chosen, at, options)
        gaps = {later - earlier for earlier, later in pairwise(times.days)}
        whole = options.period_days % times.unit == 0
        if whole and gaps <= {options.period_days} and len(rows) == len(chosen):
            return data, chosen, place, times
        extract = _of_an_extract(times)
    if not extract:
        warn(
            f"{table.path}: took the rows for consecutive periods of {options.period_days} days, "
            f"which {shown(data.header[at])} does not bear out. If that column has the times, "
            f"name it in {option('time')}"
        )
    options.notes[:] = untimed.notes
    return rows, rows, place, None


def _of_an_extract(times: Times) -> bool:
    """The date of an extract is the same on every row."""
    return len(times.days) > 1 and len(set(times.days)) == 1


def _consecutive(chosen: Table, options: CaseOptions) -> Times:
    """Number from 0 the rows of a file that has no times."""
    if options.period_days is None:
        raise chosen.error(
            f"no column holds dates or is called day or week. Name the column of "
            f"times in {option('time')}, or give {option('period_days')} if the rows are "
            "consecutive periods"
        )
    for line, following in () if options.where else pairwise(chosen.lines):
        if following > line + 1:
            raise chosen.problem(
                line + 1, "write NA if a period is missing here, or remove the line"
            )
    days = [row * options.period_days for row in range(len(chosen))]
    return Times(days, False, [], options.period_days)


def _in_periods(
    chosen: Table,
    times: Times,
    by_day: dict[int, float | None],
    first: float,
    step: int,
    options: CaseOptions,
) -> Cases:
    days = list(by_day)
    start = next(day for day in days if day >= first)
    if (days[-1] - start) // step >= periods.MAX_PERIODS:
        raise chosen.error(
            f"the times span more than {periods.MAX_PERIODS:,} periods, from "
            f"{times.label(start)} to {times.label(days[-1])}"
        )
    period = options.period_days or step
    pooled: frozenset[int] = frozenset()
    if options.cumulative:
        span = range(start - step, days[-1] + 1, step)
        levels = periods.rising(chosen, times, by_day, span, options)
        began = any(by_day[day] is not None for day in days if day < start)
        ends = periods.merged(levels[1:], period // step, options)
        counts, pooled = periods.differences(ends, levels[0] if began else 0.0)
        if not began and (opening := next((c for c in counts if c is not None), 0)):
            options.notes.append(f"The first count, {opening:,.10g}, is all the cases until then.")
    else:
        counts = [by_day.get(day) for day in range(start, days[-1] + 1, step)]
        counts = periods.without_negatives(counts, options.falls)
        counts = periods.merged(counts, period // step, options)
    if step > 1 and times.unit == 1 and periods.marks_end(chosen, times, options):
        start -= step - 1
    if not times.dated:
        return Cases(counts, period, None, pooled, options.prevalence, start)
    if not 1 <= start <= datetime.date.max.toordinal() - len(counts) * period:
        raise chosen.error("the periods must lie within the years 1 to 9999")
    return Cases(counts, period, datetime.date.fromordinal(start), pooled, options.prevalence)
