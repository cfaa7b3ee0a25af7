"""The times of a column that has months, quarters, years, or years with decimals."""

import datetime
import re
import statistics
from itertools import pairwise

from epi.corrections import Correction, applies
from epi.errors import shown
from epi.readers.cases import months
from epi.readers.cases.options import CaseOptions
from epi.readers.cases.row_times import Times
from epi.readers.tables.dates import month_number
from epi.readers.tables.options import option
from epi.readers.tables.table import Table, fold

DECIMAL_YEAR = re.compile(r"(1[5-9]|2[0-4])[0-9]{2}([.,][0-9]{1,20})?")
_YEAR_DAYS = 365.25


def refuse_seasons(chosen: Table, place: int, lines: dict[str, int]) -> None:
    if len(lines) > 1 and months.are_seasons(lines) and applies(Correction.CALENDAR):
        cell, line = next(iter(lines.items()))
        raise chosen.problem(
            line,
            f"the times in {shown(chosen.header[place])} are seasons, such as {shown(cell)}, which "
            f"don't say when they begin. Write each as its first month, as in {cell[:4]}-07; or "
            f"name a column of dates or weeks in {option('time')}",
        )


def in_months(data: Table, chosen: Table, place: int, options: CaseOptions) -> Times | None:
    """Return the times, or None if the column is not one of months, quarters or years."""
    name, lines = fold(chosen.header[place]), chosen.first_lines(place)
    first, cells = next(iter(lines)), chosen.column(place)
    of_months = re.fullmatch(f".*{months.MONTHS}", name)
    if re.fullmatch(months.YEARS, name) and months.year_of(first):
        found = {cell: months.month_in(months.year_of(cell), 1) for cell in lines}
        return _times(chosen, [place], [found[cell] for cell in cells], 12)
    is_quarter = re.fullmatch(months.QUARTERS, name)
    years = [
        at for at in data.places_matching(months.YEARS) if months.year_of(chosen.column(at)[0])
    ]
    if (
        years
        and (is_quarter or re.fullmatch(months.MONTHS, name))
        and _part(first, bool(is_quarter))
    ):
        # Where a sheet's cells are merged, only a year's first row has the year.
        filled = chosen.column(years[0]).replace("", None).forward_fill()
        rows = list(zip(filled, cells, strict=True))
        joined = {
            row: months.month_in(months.year_of(row[0]), _part(row[1], bool(is_quarter)))
            for row in set(rows)
        }
        return _times(
            chosen, [years[0], place], [joined[row] for row in rows], 3 if is_quarter else 1
        )
    if short := months.short_months(lines):
        options.notes.append(f"Read {shown(first)} as {months.first_date(short[first]):%B %Y}.")
        return _times(chosen, [place], [short[cell] for cell in cells], 1)
    read = {cell: months.month_of(cell, bare=True) for cell in lines}
    if not (own := read[first]) or (first.replace(".", "").isdigit() and not of_months):
        return None
    if not (of_months or months.month_of(first)):
        if not all(read.values()):
            return None
        fix = option("weeks", "iso", "mmwr")
        options.notes.append(f"Took {shown(first)} for a month. If it is a week, give {fix}.")
    rows_read = (read[cell] for cell in cells)
    return _times(
        chosen, [place], [row[0] if row and row[1] == own[1] else None for row in rows_read], own[1]
    )


def _part(cell: str, is_quarter: bool) -> int | None:
    """The month of the year that a cell names, or the first one of the quarter that it names."""
    if is_quarter:
        return months.quarter_of(cell, bare=True)
    return month_number(cell.removesuffix(".0").removesuffix("."))


def _times(chosen: Table, places: list[int], rows: list[int | None], unit: int) -> Times:
    if None in rows:
        row = rows.index(None)
        written = " ".join(chosen.column(place)[row] for place in places)
        what = {1: "month", 3: "quarter", 12: "year"}[unit]
        raise chosen.row_problem(row, f"{shown(written)} is not a {what}, as the other times are")
    return Times([row or 0 for row in rows], True, places, unit, in_months=True)


def are_decimal_years(cells: list[str]) -> bool:
    """A cell such as 2009.24 could be a week, so some must have a fraction that no week has."""
    fractions = {cell[5:] for cell in cells}
    is_no_week = any(
        len(digits) > 2 or int(digits or 0) > 53 for digits in fractions if digits.isdecimal()
    )
    is_no_week |= "00" in fractions and bool(fractions - {"00", "0", ""})
    return is_no_week and all(map(DECIMAL_YEAR.fullmatch, cells))


def in_decimal_years(chosen: Table, place: int, options: CaseOptions) -> Times:
    """The usual gap is taken for a whole number of days or months, which the rest must keep to."""
    cells = chosen.column(place)
    years = {cell: float(cell.replace(",", ".")) for cell in chosen.first_lines(place)}
    ordered = sorted(set(years.values()))
    gaps = [later - earlier for earlier, later in pairwise(ordered)] or [1 / _YEAR_DAYS]
    gap = statistics.fmean(gap for gap in gaps if gap < 1.5 * min(gaps))
    steps = {ordered[0]: 0}
    for (earlier, later), between in zip(pairwise(ordered), gaps, strict=False):
        if abs(between / gap - round(between / gap)) > 0.3:
            raise chosen.error(
                f"the times in {shown(chosen.header[place])} are years with decimals, and are not "
                f"evenly apart at {later}. Write them as dates"
            )
        steps[later] = steps[earlier] + round(between / gap)
    rows = [steps[years[cell]] for cell in cells]
    if (count := round(12 * gap)) and abs(12 * gap - count) < 0.04 * count:
        first = int(12 * ordered[0] + 0.25)
        options.notes.append(f"Read {ordered[0]} as {months.first_date(first):%B %Y}.")
        return Times([first + count * row for row in rows], True, [place], count, in_months=True)
    days, year = max(round(gap * _YEAR_DAYS), 1), int(ordered[0])
    start = datetime.date(year, 1, 1) + datetime.timedelta(int(ordered[0] % 1 * _YEAR_DAYS + 0.25))
    note = f"Read the times as years with decimals, {days} days apart from {start}."
    if (drift := abs(round((gap * _YEAR_DAYS - days) * steps[ordered[-1]]))) >= days:
        note += f" By the end, that is {drift:,} days off the file's own years."
    options.notes.append(note)
    return Times([start.toordinal() + days * row for row in rows], True, [place], days)


def monthly_dates(times: Times, options: CaseOptions) -> Times:
    """Turn dates that are whole months apart into months. Any other times are left as they are."""
    is_open = not (
        options.period_days or options.cumulative or options.prevalence or options.line_list
    )
    day = (
        is_open
        and times.dated
        and times.unit == 1
        and not times.in_months
        and months.day_of_the_month(times.days)
    )
    if not (day and applies(Correction.CALENDAR)):
        return times
    numbers = {day: months.month_containing(day) for day in set(times.days)}
    step = min(later - earlier for earlier, later in pairwise(sorted(numbers.values())))
    ends = options.date_marks == "end" if options.date_marks else day == "last"
    # A period that ends on the first of a month has nothing more of that month.
    back = (step if day == "first" else step - 1) if ends else 0
    if day == "same" or step > 1:
        edge = "last" if ends else "first"
        options.notes.append(
            f"The dates are whole months apart. Took each one's month for the {edge} of its "
            f"period; {option('date_marks', 'start', 'end')} says which."
        )
    return Times([numbers[day] - back for day in times.days], True, times.places, in_months=True)
