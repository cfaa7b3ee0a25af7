"""Case counts: one column of a table, or the rows of a line list, as a series of periods."""

import datetime
import math
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import polars as pl

from epi.errors import InputError, shown, warn
from epi.readers.cases import months, periods
from epi.readers.cases.cases import Cases, mean_days
from epi.readers.cases.counts import read_counts
from epi.readers.cases.layout import find_columns
from epi.readers.cases.options import CaseOptions
from epi.readers.cases.period_ends import marks_end
from epi.readers.cases.repeats import by_time
from epi.readers.cases.row_times import Times
from epi.readers.cases.times import PLAIN_NAMES, in_steps, read_times
from epi.readers.tables.encodings import WESTERN, guess_note
from epi.readers.tables.numbers import is_number_or_missing
from epi.readers.tables.options import option
from epi.readers.tables.selection import words_of
from epi.readers.tables.table import Table, fold, read_table

_MAX_FILE_BYTES = 100_000_000


def read_cases(
    path: Path,
    column: str | None = None,
    time: str | None = None,
    period_days: int | None = None,
    **given: Any,
) -> Cases:
    """Read a series. `given` has the other fields of `CaseOptions`."""
    options = CaseOptions(column, time, period_days, **given)
    if column is None and (options.cumulative or options.prevalence):
        raise InputError(f"{path}: name the column of counts in {option('column')}")
    if column is not None and options.line_list:
        raise InputError(
            f"{path}: a line list has no column of counts; leave out {option('column')}"
        )
    table = read_case_table(path, options)
    data, chosen, place, times = _timed_rows(table, options)
    numbered = times is not None
    times = times or _consecutive(chosen, options)
    first, last = periods.window(path, times, options)
    # A running total needs the row before the first.
    kept = [day <= last and (day >= first or options.cumulative) for day in times.days]
    # In a line list, a gap between two cases says nothing about the length of a period.
    is_list = column is None and not data.header[place]
    step = times.unit if is_list else periods.step_within(path, times, kept, options)
    if is_list and (period_days or step) % step:
        raise table.error(f"the cases go by weeks; give {option('period_days')} as a multiple of 7")
    chosen = chosen.filter(pl.Series(kept))
    times = replace(times, days=[day for day, keep in zip(times.days, kept, strict=True) if keep])
    periods.refuse_stray_dates(chosen, times, options)
    others = (c for row in data.sample() for at, c in enumerate(row) if at not in times.places)
    values = read_counts(chosen, place, data.distinct(place), others, options)
    counts = by_time(chosen, place, times, values, replace(options, line_list=is_list))
    if is_list or (options.empty == "zero" and not options.cumulative):
        counts = periods.with_zeros(
            counts, (first, last) if is_list else (-math.inf, math.inf), step
        )
    cases = in_periods(chosen, times, counts, first, step, options)
    known = [count for count in cases.counts if count is not None]
    if not known:
        whole = f" for a whole period of {period_days} days" if any(counts.values()) else ""
        raise table.error(f"the column {shown(options.name)} has no counts{whole}")
    falls = sum(later < earlier for earlier, later in pairwise(known))
    rises = len(known) >= 10 and 10 * falls < len(known) and known[0] < known[-1] == max(known)
    if rises and not (is_list or options.cumulative or options.prevalence):
        options.notes.append(
            f"The counts seldom fall. If they are totals, give {option('cumulative')}."
        )
    first_day = cases.first_day if numbered else None
    unit_days = times.unit if numbered and not times.dated else None
    return replace(cases, first_day=first_day, notes=tuple(options.notes), unit_days=unit_days)


def read_case_table(path: Path, options: CaseOptions) -> Table:
    """Read a case file's cells, and add what was assumed to the notes."""
    table = read_table(
        path,
        _MAX_FILE_BYTES,
        options.sheet,
        holding=(options.time or "date") if options.column is None else options.column,
        encoding=options.encoding,
        expected=[options.time or "", *words_of(options.where)],
    )
    if table.guessed_encoding not in ("", WESTERN):
        options.notes.append(guess_note(table.guessed_encoding))
    options.notes.extend(table.notes)
    return table


def _timed_rows(table: Table, options: CaseOptions) -> tuple[Table, Table, int, Times | None]:
    """Return what `find_columns` does, with the times, or None if the rows are consecutive."""
    data, chosen, place, at = find_columns(table, options)
    if at is None:
        return data, chosen, place, None
    if options.column is None and not data.header[place]:
        return (
            data,
            chosen,
            place,
            read_times(data, chosen, at, replace(options, period_days=None, line_list=True)),
        )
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


def in_periods(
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
    if times.in_months and options.period_days:
        raise chosen.error(f"the times are months or years; leave out {option('period_days')}")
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
    if times.in_months:
        return _in_months(
            chosen, Cases(counts, mean_days(step), None, pooled, options.prevalence), start, step
        )
    if step > 1 and times.unit == 1 and marks_end(chosen, times, options):
        start -= step - 1
    if not times.dated:
        return Cases(counts, period, None, pooled, options.prevalence, start)
    if not 1 <= start <= datetime.date.max.toordinal() - len(counts) * period:
        raise chosen.error("the periods must lie within the years 1 to 9999")
    return Cases(counts, period, datetime.date.fromordinal(start), pooled, options.prevalence)


def _in_months(chosen: Table, cases: Cases, start: int, step: int) -> Cases:
    if not 12 <= start <= 12 * 9999 - len(cases.counts) * step:
        raise chosen.error("the periods must lie within the years 1 to 9999")
    return replace(cases, first_date=months.first_date(start), period_months=step)
