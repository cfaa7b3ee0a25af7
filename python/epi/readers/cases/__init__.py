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
from epi.readers.cases.layout import find_columns
from epi.readers.cases.repeats import by_time
from epi.readers.cases.times import PLAIN_NAMES, Times, in_steps, read_times
from epi.readers.tables.columns import Columns
from epi.readers.tables.numbers import MISSING, is_number, read_counts
from epi.readers.tables.reading import Reading, option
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
    # Where times are plain numbers, the first period's times the days in their unit.
    first_day: int | None = None
    # What was assumed or left out, in sentences for the user.
    notes: tuple[str, ...] = field(default=(), compare=False)
    # Where times are plain numbers, the days in one of them.
    unit_days: int | None = field(default=None, compare=False)


def read_cases(
    path: Path, column: str, time: str | None = None, period_days: int | None = None, **options: Any
) -> Cases:
    """`options` are the other fields of `Reading`."""
    reading = Reading(column, time, period_days, **options)
    table = read_table(path, _MAX_FILE_BYTES, reading.sheet, holding=column)
    data, chosen, place, times = _timed_rows(table, reading)
    numbered = times is not None
    times = times or _consecutive(chosen, reading)
    first, last = periods.window(path, times, reading)
    # A running total needs the row before the first.
    kept = [day <= last and (day >= first or reading.cumulative) for day in times.days]
    step = periods.step_within(path, times, kept, reading)
    chosen = chosen.only(pl.Series(kept))
    times = replace(times, days=[day for day, keep in zip(times.days, kept, strict=True) if keep])
    others = (c for row in data.sample() for at, c in enumerate(row) if at not in times.places)
    values = read_counts(table, chosen.first_lines(place), data.distinct(place), others, reading)
    counts = by_time(chosen, place, times, [values[cell] for cell in chosen[place]], reading)
    cases = _in_periods(chosen, times, counts, first, step, reading)
    known = [count for count in cases.counts if count is not None]
    if not known:
        whole = f" for a whole period of {period_days} days" if any(counts.values()) else ""
        raise InputError(f"{path}: the column {shown(column)} has no counts{whole}")
    falls = sum(later < earlier for earlier, later in pairwise(known))
    rises = len(known) >= 10 and 10 * falls < len(known) and known[0] < known[-1] == max(known)
    if rises and not (reading.cumulative or reading.prevalence):
        reading.notes.append(
            f"The counts seldom fall. If they are totals, give {option('cumulative')}."
        )
    first_day = cases.first_day if numbered else None
    unit_days = times.unit if numbered and not times.dated else None
    return replace(cases, first_day=first_day, notes=tuple(reading.notes), unit_days=unit_days)


def _timed_rows(table: Table, reading: Reading) -> tuple[Columns, Columns, int, Times | None]:
    """As `find_columns`, with the times. They are None if the rows are consecutive periods."""
    data, chosen, place, at = find_columns(table, reading)
    if at is None:
        return data, chosen, place, None
    if not reading.period_days or fold(data.header[at]) in PLAIN_NAMES:
        return data, chosen, place, read_times(data, chosen, at, reading)
    if reading.time:
        return data, chosen, place, in_steps(data, chosen, at, reading)
    if reading.chooses_more():
        times = read_times(data, chosen, at, reading)
        return data, chosen, place, None if _of_an_extract(times) else times
    # `period_days` alone says that the rows are consecutive, which a guess may not overrule.
    untimed = replace(reading, notes=[])
    rows = find_columns(table, untimed, timed=False)[0]
    # Without times, a row that has no count can't be told from a note, and is a period.
    if not all(is_number(cell) or cell.casefold() in MISSING for cell in rows.distinct(place)):
        rows, untimed = chosen, replace(reading, notes=list(reading.notes))
    extract = False
    with suppress(InputError):
        times = read_times(data, chosen, at, reading)
        gaps = {later - earlier for earlier, later in pairwise(times.days)}
        whole = reading.period_days % times.unit == 0
        if whole and gaps <= {reading.period_days} and len(rows.rows) == len(chosen.rows):
            return data, chosen, place, times
        extract = _of_an_extract(times)
    if not extract:
        warn(
            f"{table.path}: took the rows for consecutive periods of {reading.period_days} days, "
            f"which {shown(data.header[at])} does not bear out. If that column has the times, "
            f"name it in {option('time')}"
        )
    reading.notes[:] = untimed.notes
    return rows, rows, place, None


def _of_an_extract(times: Times) -> bool:
    """The date of an extract is the same on every row."""
    return len(times.days) > 1 and len(set(times.days)) == 1


def _consecutive(chosen: Columns, reading: Reading) -> Times:
    """Rows without times, numbered from 0."""
    table = chosen.table
    if reading.period_days is None:
        raise InputError(
            f"{table.path}: no column holds dates or is called day or week. Name the column of "
            f"times in {option('time')}, or give {option('period_days')} if the rows are "
            "consecutive periods"
        )
    for line, following in () if reading.where else pairwise(chosen.rows["line"]):
        if following > line + 1:
            raise table.problem(
                line + 1, "write NA if a period is missing here, or remove the line"
            )
    days = [row * reading.period_days for row in range(len(chosen.rows))]
    return Times(days, False, [], reading.period_days)


def _in_periods(
    chosen: Columns,
    times: Times,
    by_day: dict[int, float | None],
    first: float,
    step: int,
    reading: Reading,
) -> Cases:
    path, days = chosen.table.path, list(by_day)
    start = next(day for day in days if day >= first)
    if (days[-1] - start) // step >= periods.MAX_PERIODS:
        raise InputError(
            f"{path}: the times span more than {periods.MAX_PERIODS:,} periods, from "
            f"{times.label(start)} to {times.label(days[-1])}"
        )
    period = reading.period_days or step
    pooled: frozenset[int] = frozenset()
    if reading.cumulative:
        levels = periods.rising(
            chosen, times, by_day, range(start - step, days[-1] + 1, step), reading
        )
        began = any(by_day[day] is not None for day in days if day < start)
        ends = periods.merged(levels[1:], period // step, reading)
        counts, pooled = periods.differences(ends, levels[0] if began else 0.0)
        if not began and (opening := next((c for c in counts if c is not None), 0)):
            reading.notes.append(f"The first count, {opening:,.10g}, is all the cases until then.")
    else:
        counts = [by_day.get(day) for day in range(start, days[-1] + 1, step)]
        counts = periods.without_negatives(counts, reading.falls)
        counts = periods.merged(counts, period // step, reading)
    if step > 1 and times.unit == 1 and periods.marks_end(chosen, times, reading):
        start -= step - 1
    if not times.dated:
        return Cases(counts, period, None, pooled, reading.prevalence, start)
    if not 1 <= start <= datetime.date.max.toordinal() - len(counts) * period:
        raise InputError(f"{path}: the periods must lie within the years 1 to 9999")
    return Cases(counts, period, datetime.date.fromordinal(start), pooled, reading.prevalence)
