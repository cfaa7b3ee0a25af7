"""Case counts: one column of a table, as a series of equal periods."""

import datetime
import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from epi.errors import InputError, choices, shown
from epi.readers.table import Table, fold, read_table

_MAX_FILE_BYTES = 100_000_000
_MAX_PERIODS = 100_001
# The names that mark a column as time, best first, with the days that one of its numbers means.
_TIME_NAMES = {"date": 1, "fecha": 1, "day": 1, "dia": 1, "día": 1, "week": 7, "semana": 7}
_LONGER_UNITS = ("year", "año", "ano", "month", "mes")
_NUMBER = r"-?\d{1,6}(\.0*)?"
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "."}


@dataclass(frozen=True)
class Cases:
    """Consecutive periods. None is a period without a count, which is not the same as zero."""

    counts: list[float | None]
    period_days: int
    first_date: datetime.date | None


def read_cases(
    path: Path, column: str, time: str | None = None, period_days: int | None = None
) -> Cases:
    table = read_table(path, _MAX_FILE_BYTES)
    header, rows = _below_header(table, column)
    place = header.index(fold(column))
    counts = [_count(table, line, cells[place]) for line, cells in rows]
    if all(count is None for count in counts):
        raise InputError(f"{path}: the column {shown(column)} has no counts")
    if time is not None and fold(time) not in header:
        raise InputError(f"fit.time: {path} has no column {shown(time)}. {choices(time, header)}")
    name = fold(time) if time else next((name for name in _TIME_NAMES if name in header), None)
    if name is None:
        if period_days is None:
            raise InputError(
                f"{path}: no column is called date, day or week. Name the column of times in "
                "fit.time, or give fit.period_days if the rows are consecutive periods"
            )
        for (line, _), (following, _) in pairwise(rows):
            if following > line + 1:
                raise table.problem(
                    line + 1, "write NA if a period is missing here, or remove the line"
                )
        return Cases(counts, period_days, None)
    times = [(line, cells[header.index(name)]) for line, cells in rows]
    if re.fullmatch(_NUMBER, times[0][1]):
        longer = [header.index(unit) for unit in _LONGER_UNITS if unit in header and unit != name]
        _refuse_restarts(table, times, [[cells[at] for _, cells in rows] for at in longer])
    return _in_periods(table, times, counts, _TIME_NAMES.get(name), period_days)


def _below_header(table: Table, column: str) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The header is the first row with the column's name; rows are padded to its width."""
    rows: list[tuple[int, list[str]]] = table.rows.rows()
    start = next((i for i, row in enumerate(rows) if fold(column) in map(fold, row[1])), None)
    if start is None:
        header = max((cells for _, cells in rows[:10]), key=len)
        raise InputError(f"{table.path}: no column {shown(column)}. {choices(column, header)}")
    header, rows = [fold(cell) for cell in rows[start][1]], rows[start + 1 :]
    if header.count(fold(column)) > 1:
        raise InputError(f"{table.path}: more than one column is called {shown(column)}")
    while rows and len(rows[-1][1]) == 1 and re.match(r"\D.*\s", rows[-1][1][0]):
        rows.pop()  # A footnote.
    for line, cells in rows:
        if len(cells) > len(header):
            raise table.problem(line, f"{len(cells)} cells, and the header has {len(header)}")
        cells += [""] * (len(header) - len(cells))
    return header, rows


def _count(table: Table, line: int, cell: str) -> float | None:
    if cell.casefold() in _MISSING:
        return None
    # Where semicolons separate the cells, a point before three digits may well mark thousands.
    grouped = table.separator == ";" and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", cell)
    if grouped or not re.fullmatch(r"\+?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", cell, re.ASCII):
        rule = "write a number of 0 or more, with a decimal point and no thousands marks"
        raise table.problem(line, f"{shown(cell)} is not a count: {rule}")
    if float(cell) > 1e15:
        raise table.problem(line, f"{shown(cell)} is too large for a count")
    return float(cell)


def _refuse_restarts(table: Table, times: list[tuple[int, str]], longer: list[list[str]]) -> None:
    """Weeks or days that start again each year or month would be sorted out of their order.

    `longer` has the columns of years or months, if there are any.
    """
    numbers = [_day(table, line, cell, dated=False) for line, cell in times]
    falls = [(a, b) for a, b in pairwise(numbers) if b < a]
    wraps = len(falls) == 1 and falls[0][0] >= 28 and falls[0][1] <= 2 and numbers[-1] < numbers[0]
    # As in 200952, 201001.
    coded = all(re.fullmatch(r"(19|20)\d\d[0-5]\d", str(number)) for number in numbers)
    ordered = sorted(range(len(numbers)), key=numbers.__getitem__)
    numeric = [column for column in longer if all(map(str.isdecimal, column))]
    calendar = [[int(column[row]) for column in numeric] for row in ordered]
    if (
        wraps
        or calendar != sorted(calendar)
        or (coded and min(numbers) // 100 != max(numbers) // 100)
    ):
        raise InputError(
            f"{table.path}: the times start again at New Year, or with each month. "
            "Use dates, or number the periods straight on"
        )


def _in_periods(
    table: Table,
    times: list[tuple[int, str]],
    counts: list[float | None],
    unit: int | None,
    period_days: int | None,
) -> Cases:
    """`unit` is the days in one step of a column of numbers, if its name says."""
    dated = not re.fullmatch(_NUMBER, times[0][1])
    if not dated and not (unit or period_days):
        raise InputError(f"{table.path}: say in fit.period_days how long one step of time is")
    by_day: dict[int, float | None] = {}
    for (line, cell), count in zip(times, counts, strict=True):
        day = _day(table, line, cell, dated) * (1 if dated else unit or period_days or 1)
        if day in by_day:
            raise table.problem(line, f"the time {shown(cell)} comes twice; give one row a period")
        by_day[day] = count
    days = sorted(by_day)
    gaps = [later - earlier for earlier, later in pairwise(days)]
    period = period_days or (7 if unit == 7 and not dated else min(gaps, default=1))
    if any(gap % period for gap in gaps):
        raise InputError(f"{table.path}: the times are not whole periods of {period} days apart")
    if (days[-1] - days[0]) // period >= _MAX_PERIODS:
        raise InputError(f"{table.path}: the times span more than {_MAX_PERIODS:,} periods")
    series = [by_day.get(day) for day in range(days[0], days[-1] + 1, period)]
    return Cases(series, period, datetime.date.fromordinal(days[0]) if dated else None)


def _day(table: Table, line: int, cell: str, dated: bool) -> int:
    try:
        if dated:
            return datetime.datetime.fromisoformat(cell.replace("/", "-")).toordinal()
        return int(re.sub(r"\.0*$", "", cell))
    except ValueError:
        rule = "write dates as 2009-06-14, or number the days or weeks"
        raise table.problem(line, f"{shown(cell)} is not a time: {rule}") from None
