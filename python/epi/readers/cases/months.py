"""Times that are months, quarters or years. A month goes by its number, 12 x year + month - 1."""

import datetime
import re
from collections.abc import Collection, Iterable
from itertools import pairwise

from epi.readers.cases import weeks
from epi.readers.tables.dates import month_number
from epi.readers.tables.numbers import parse_whole
from epi.readers.tables.table import fold

# These match the folded names of columns.
YEARS = (
    r"(calendar|report|reporting|epi|melde)?(years?|yr|yyyy|año|ano|anio|année|annee|anno|jahr|år"
    r"|jaar|rok|год|年|年份|년|연도)"
)
MONTHS = (
    r"(calendar|report|reporting|melde)?"
    r"(months?|mon?|mm|mes|mês|mois|monat|mese|maand|месяц|月|月份|월)"
)
QUARTERS = r"quarter|qtr|trimestre|quartal"
_YEAR = r"(?P<year>(?:1[5-9]|2[0-4])[0-9]{2})"
_NAME = r"(?P<month>[^\W\d_]{3,10})\.?"
_QUARTER = r"[qt](?P<quarter>[1-4])"
_SPELLED = (
    rf"{_NAME}[-/, ]*(?:de )?{_YEAR}",
    rf"{_YEAR}[-/, ]*{_NAME}",
    rf"{_YEAR}[- ]?m(?P<month>[0-9]{{1,2}})",
    rf"{_YEAR}[年년] ?(?P<month>[0-9]{{1,2}})[月월]",
    rf"{_YEAR}[-/ ]?{_QUARTER}",
    rf"{_QUARTER}[-/ ]?{_YEAR}",
)
_BARE = (
    rf"{_YEAR}[-/_. ](?P<month>[0-9]{{1,2}})",
    rf"(?P<month>[0-9]{{1,2}})[-/. ]{_YEAR}",
    rf"{_YEAR}(?P<month>[0-9]{{2}})(?:\.0)?",
)
_ROMAN = ("i", "ii", "iii", "iv")
_QUARTER_WORD = rf"(?:q|t|trim|{QUARTERS})\.?"
_QUARTER_ALONE = re.compile(
    rf"{_QUARTER_WORD}([1-4])|([1-4])(?:st|nd|rd|th|er|e|º|\.)?{_QUARTER_WORD}"
)
# Excel shows a month as Jan-21.
_SHORT = re.compile(rf"{_NAME}[-/ ']+(?P<year>[0-9]{{2}})")


def year_of(cell: str) -> int | None:
    year = parse_whole(cell.removesuffix("年").removesuffix("년").removeprefix("X"))
    return year if year and 1500 <= year <= 2500 else None


def month_in(year: int | None, month: int | None) -> int | None:
    return 12 * year + month - 1 if year and month and 1 <= month <= 12 else None


def month_of(cell: str, *, bare: bool = False) -> tuple[int, int] | None:
    """Read a month such as Jan 2021, or a quarter, as its first month and its number of months.

    If `bare`, also read 2021-01 and 202101, which could be weeks.
    """
    for pattern in _SPELLED + (_BARE if bare else ()) if len(cell) < 30 else ():
        if match := re.fullmatch(pattern, cell, re.IGNORECASE):
            parts = match.groupdict()
            quarter = int(parts.get("quarter", 0))
            month = 3 * quarter - 2 if quarter else month_number(parts["month"])
            if number := month_in(int(parts["year"]), month):
                return number, 3 if quarter else 1
    return None


def quarter_of(cell: str, *, bare: bool = False) -> int | None:
    """Read a quarter without a year, such as Q2 or 2nd quarter, as its first month from 1 to 10.

    If `bare`, also read 2 and II.
    """
    name = fold(cell) if len(cell) < 30 else ""
    if match := _QUARTER_ALONE.fullmatch(name):
        return 3 * int(match[1] or match[2]) - 2
    number = _ROMAN.index(name) + 1 if name in _ROMAN else parse_whole(cell)
    return 3 * number - 2 if bare and number and 1 <= number <= 4 else None


def is_short_month(cell: str) -> bool:
    return bool((match := _SHORT.fullmatch(cell)) and month_number(match["month"]))


def short_months(cells: Collection[str]) -> dict[str, int] | None:
    """Read cells such as Jan-21, if they follow each other as months, and not as days would."""
    found = {}
    for cell in cells:
        if not (is_short_month(cell) and (match := _SHORT.fullmatch(cell))):
            return None
        year = int(match["year"])
        found[cell] = (
            month_in(year + (1900 if year >= 69 else 2000), month_number(match["month"])) or 0
        )
    months = set(found.values())
    return found if len(months) > 1 and max(months) - min(months) < 2 * len(months) else None


def are_seasons(cells: Iterable[str]) -> bool:
    """Whether each cell is a year and the next, as in 2016-17 or 2016/2017."""
    pairs = [(weeks.season_year(cell), cell) for cell in cells]
    return all(year and int(cell[-2:]) == (year + 1) % 100 for year, cell in pairs)


def month_containing(day: int) -> int:
    date = datetime.date.fromordinal(day)
    return 12 * date.year + date.month - 1


def first_date(month: int) -> datetime.date:
    return datetime.date(month // 12, month % 12 + 1, 1)


def day_of_the_month(days: Iterable[int]) -> str | None:
    """For dates that are whole months apart, say which day: "first", "last" or just the "same"."""
    dates = [datetime.date.fromordinal(day) for day in sorted(set(days))]
    numbers = {date.day for date in dates}
    if len(dates) < 2 or any((b - a).days < 28 for a, b in pairwise(dates)):
        return None
    if numbers == {1}:
        return "first"
    if all(date.max == date or (date + datetime.timedelta(1)).day == 1 for date in dates):
        return "last"
    return "same" if len(numbers) == 1 and len(dates) > 2 else None
