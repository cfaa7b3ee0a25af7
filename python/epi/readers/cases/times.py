"""The time of each row, from dates, weeks of a year or plain numbers, in one column or several."""

import datetime
import re
from collections.abc import Callable, Iterable
from dataclasses import replace

from epi.corrections import Correction, applies
from epi.errors import InputError, shown, warn
from epi.readers.cases import calendar_times, months, weeks
from epi.readers.cases.options import CaseOptions
from epi.readers.cases.restarts import refuse_restarts
from epi.readers.cases.row_times import Times
from epi.readers.cases.split_times import dates_in_parts, weeks_in_parts
from epi.readers.cases.weeks import WEEK_WORDS, YearWeek
from epi.readers.tables.dates import date_meanings, month_number, read_dates
from epi.readers.tables.numbers import parse_whole
from epi.readers.tables.options import option
from epi.readers.tables.selection import find_column
from epi.readers.tables.table import Table, fold

# A column with one of these names is the time, whatever others there are. The best comes first.
PLAIN_NAMES = ("date", "fecha", "day", "dia", "día", "week", "semana")
_DATES = r".*(date|fecha|datum).*|data|dato|week(start|end|begin).*"
_DAYS = r"(days?|d[ií]as?|jour|giorno|dag)(no\.?|number|index)?"
# Beside a year and a month, a column with such a name has the day of the month.
_DAYS_OF_MONTH = (
    r"date|fecha|data|dd|dom|mday|day(of|in)?(the)?month|d[ií]ad(el|o)m[eê]s|tag|день|日|일"
)
_DECIMAL_YEARS = rf"t|time|tiempo|temps|zeit|(decimal|dec)?(date|{months.YEARS})(decimal|frac.*)?"
_WEEKS = rf"(?!.*day)(.*(week|semana|semaine|settimana|woche).*|{WEEK_WORDS}|se)"
WEEK_NUMBERS = (
    rf"(year|ano|año)?(epi|epidemiological|iso|mmwr|cdc|calendar|kalender|melde)?({WEEK_WORDS})s?"
    r"(no\.?|nr\.?|num|number|epi|epidemiol[oó]gica)?"
)
_LABELLED = re.compile(
    rf"(?:(?P<week>{WEEK_WORDS}|w)|day|d[ií]a)[ _.]?(?P<number>[0-9]{{1,5}})", re.I
)
_UNMARKED, _PLAIN = re.compile(r"[0-9]{5,8}|[3-9][0-9]{3}"), re.compile(r"-?[0-9]+(\.0*)?")
_EXCEL_ORIGIN = datetime.date(1899, 12, 30).toordinal()


def is_time(cell: str) -> bool:
    """Whether a cell is a time by its look alone, as a plain number is not."""
    if len(cell) > 60 or cell.isdigit() or not any(map(str.isdigit, cell)):
        return False
    if re.fullmatch(r"[-+]?\d*[.,]\d*|(18|19|20)\d\d[-/]\d\d?", cell):
        return "-" in cell[1:] or "/" in cell
    found = weeks.year_week(cell) or weeks.season_week(cell) or _LABELLED.fullmatch(cell)
    return bool(found or date_meanings(cell))


def is_month(cell: str) -> bool:
    """Whether a cell is a month or a quarter by its look alone."""
    return bool(
        months.month_of(cell)
        or months.is_short_month(cell)
        or re.fullmatch(r"\d\d?[-/]\d{4}", cell)
    )


def time_column(data: Table, count: int, options: CaseOptions) -> int | None:
    if options.time is not None:
        return find_column(data, options.time, option("time"), unique=False)
    sample = data.sample()

    def mostly(place: int, test: Callable[[str], object]) -> bool:
        cells = [row[place] for row in sample[:: 1 + len(sample) // 30] if row[place:][:1] > [""]]
        return 2 * sum(bool(test(cell)) for cell in cells) >= max(len(cells), 1)

    plain = [at for name in PLAIN_NAMES for at in data.places_matching(name) if at != count]
    for place in plain:
        if mostly(place, lambda cell: any(map(str.isdigit, cell))):
            return place
    places = [at for at in range(min(len(data.header), 200)) if at != count]
    found = [at for at in places if mostly(at, is_time)]
    # The date of an extract is the same on every row.
    found = [at for at in found if data.column(at).n_unique() > 1] or found
    if len(found) > 1 and not options.period_days:
        together = data.frame.select(data.column(at).alias(str(at)) for at in found).n_unique()
        if any(data.column(at).n_unique() != together for at in found):
            names = ", ".join(shown(data.header[at]) for at in found)
            raise data.error(f"the columns {names} all hold times. Name one in {option('time')}")
    # Look next for dates without separators, as 20090614 or Excel's 39978, then for numbers.
    for names, numbers in ((_DATES, _UNMARKED), (_DAYS, _PLAIN), (WEEK_NUMBERS, _PLAIN)):
        named = [at for at in data.places_matching(names) if at != count and at not in found]
        found += [at for at in named if mostly(at, numbers.fullmatch)]
    if len(found) > 1:
        name = shown(data.header[found[0]])
        options.notes.append(f"Took the times from {name}; {option('time')} can name another.")
    if found or options.period_days:
        return next(iter(found + plain), None)
    # What is left are the times that are not in days or weeks, from the finest.
    dated = data.places_matching(months.YEARS) and data.places_matching(months.MONTHS)
    further: list[tuple[str, Callable[[str], object]]] = [
        (_DAYS_OF_MONTH if dated else "(?!)", _PLAIN.fullmatch),
        (".*", is_month),
        (
            f".*{months.MONTHS}|{months.QUARTERS}",
            lambda cell: month_number(cell) or any(map(str.isdigit, cell)),
        ),
        (
            _DECIMAL_YEARS,
            lambda cell: calendar_times.DECIMAL_YEAR.fullmatch(cell) or months.year_of(cell),
        ),
    ]
    for names, test in further:
        found += [at for at in data.places_matching(names) if at in places and mostly(at, test)]
    return next(iter(found + plain), None)


def read_times(data: Table, chosen: Table, place: int, options: CaseOptions) -> Times:
    """Read the times of the rows of `chosen`. All of `data` may help to settle their format."""
    name, lines = fold(data.header[place]), chosen.first_lines(place)
    if not options.weeks:
        calendar_times.refuse_seasons(chosen, place, lines)
    if not (re.fullmatch(_WEEKS, name) or options.weeks):
        if calendar_times.are_decimal_years(list(lines)) and applies(Correction.CALENDAR):
            return calendar_times.in_decimal_years(chosen, place, options)
        if not options.period_days and (
            times := calendar_times.in_months(data, chosen, place, options)
        ):
            return times
    return calendar_times.monthly_dates(_in_days(data, chosen, place, options), options)


def _in_days(data: Table, chosen: Table, place: int, options: CaseOptions) -> Times:
    name, lines = fold(data.header[place]), chosen.first_lines(place)
    cells, first = chosen.column(place).to_list(), next(iter(lines))
    weekly = bool(re.fullmatch(_WEEKS, name))
    bare = weekly or bool(options.weeks)
    if not bare and not first.isdigit() and weeks.year_week(first, bare=True):
        bare = any((weeks.year_week(cell, bare=True) or (0, 0))[1] > 12 for cell in lines)
        if not bare and not weeks.year_week(first) and parse_whole(first) is None:
            raise chosen.problem(
                lines[first],
                f"{shown(first)} may be a month, and months are read without "
                f"{option('period_days')}. If it is a week, give {option('weeks', 'iso', 'mmwr')}",
            )
    # 2009-W24-3 is a date, so a column that has one is of dates.
    if weeks.year_week(first, bare=bare) and not any(re.search(r"W\d\d-?\d", c) for c in lines):
        found = {cell: weeks.year_week(cell, bare=bare) for cell in data.distinct(place)}
        spelled = "iso" if re.fullmatch(r"\d{4}-?W\d+", first, re.IGNORECASE) else None
        rows = [found[cell] for cell in cells]
        return _in_weeks(chosen, [place], rows, found.values(), spelled, options)
    labelled = _LABELLED.fullmatch(first)
    numbered = labelled or (parse_whole(first) is not None and not date_meanings(first))
    if (weeks.season_week(first) or (numbered and weekly)) and (
        parts := weeks_in_parts(data, chosen, place)
    ):
        return _in_weeks(chosen, *parts, None, options)
    if not numbered:
        days = read_dates(data, lines, data.distinct(place), options.date_order, options.notes)
        return Times([days[cell] for cell in cells], True, [place])
    if re.fullmatch(_DAYS, name) and (split := dates_in_parts(data, chosen, place)):
        return Times(split[1], True, split[0])
    of_month = re.fullmatch(f"{_DAYS}|{_DAYS_OF_MONTH}", name)
    split = dates_in_parts(data, chosen, place, any_names=True) if of_month else None
    if split and applies(Correction.CALENDAR):
        return Times(split[1], True, split[0])
    if labelled:
        return _numbered(chosen, place, 7 if labelled["week"] else 1, options)
    unit = 7 if re.fullmatch(WEEK_NUMBERS, name) else None
    unit = 1 if name in PLAIN_NAMES[:2] or re.fullmatch(_DAYS, name) else unit
    return _numbered(chosen, place, unit, options)


def in_steps(data: Table, chosen: Table, place: int, options: CaseOptions) -> Times:
    """Do as `read_times` does, but let a step of plain numbers be `period_days`."""
    aside, name = replace(options, notes=[]), data.header[place]
    try:
        steps = _numbered(chosen, place, None, aside)
    except InputError:
        steps = None
    if steps is None or steps.dated or parse_whole(chosen.column(place)[0]) is None:
        return read_times(data, chosen, place, options)
    try:
        times = read_times(data, chosen, place, aside)
    except InputError:
        if options.chooses_more():
            raise
        return steps
    shifts = {day - step for day, step in zip(times.days, steps.days, strict=True)}
    agrees = len(shifts) == 1 and times.unit == steps.unit
    if agrees or (times.dated and options.chooses_more()):
        options.notes.extend(aside.notes)
        return times
    if times.unit != steps.unit:
        warn(
            f"{data.path}: took one step of {shown(name)} for {steps.unit} days, as "
            f"{option('period_days')} says. To join rows into longer periods, call the column "
            f"{'week' if times.unit == 7 else 'day'}"
        )
    return steps


def _in_weeks(
    chosen: Table,
    places: list[int],
    rows: list[YearWeek | None],
    others: Iterable[YearWeek | None],
    spelled: str | None,
    options: CaseOptions,
) -> Times:
    lines: dict[YearWeek, int] = {}
    for row, (week, line) in enumerate(zip(rows, chosen.lines, strict=True)):
        if week is None:
            written = " ".join(chosen.column(place)[row] for place in places)
            raise chosen.problem(line, f"{shown(written)} is not a week of a year")
        lines.setdefault(week, line)
    names = " ".join(fold(chosen.header[place]) for place in places)
    named = weeks.system_named(names) or spelled
    system = weeks.week_system(chosen, lines, filter(None, others), named, options)
    days = {week: weeks.first_day(week, system) or 0 for week in lines}
    return Times([days[week] for week in rows if week], True, places, 7, system)


def _numbered(chosen: Table, place: int, unit: int | None, options: CaseOptions) -> Times:
    """`unit` is the days that one number means, if the file says."""
    name, values = chosen.header[place], {}
    for cell, line in chosen.first_lines(place).items():
        labelled = _LABELLED.fullmatch(cell)
        number = parse_whole(labelled["number"] if labelled else cell)
        if number is None or abs(number) >= 1_000_000:
            rule = "the first is a whole number below a million, and so must the others be"
            raise chosen.problem(line, f"{shown(cell)} is not a time: {rule}")
        values[cell] = number
    numbers = [values[cell] for cell in chosen.column(place)]
    # Excel's day 3,000 is in 1908, 20,000 in 1954 and 80,000 in 2119.
    of_dates = re.fullmatch(_DATES, fold(name))
    serial = min(numbers) >= (3000 if of_dates else 20_000) and max(numbers) <= 80_000
    if serial and (unit or of_dates or not options.period_days):
        date = datetime.date.fromordinal(_EXCEL_ORIGIN + numbers[0])
        options.notes.append(f"Took the times for Excel's dates: {numbers[0]} is {date}.")
        return Times([_EXCEL_ORIGIN + number for number in numbers], True, [place])
    refuse_restarts(chosen, place, numbers, unit or options.period_days)
    if not (unit := unit or options.period_days):
        raise chosen.error(
            f"say how many days one step of {shown(name)} is, in {option('period_days')}"
        )
    return Times([number * unit for number in numbers], False, [place], unit)
