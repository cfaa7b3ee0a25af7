"""Times that are split over columns: year and week, season and week, or year, month and day."""

import datetime
import re
from collections.abc import Callable, Iterable
from itertools import pairwise

import polars as pl

from epi.errors import shown
from epi.readers.cases import months, weeks
from epi.readers.cases.weeks import YearWeek
from epi.readers.tables.dates import month_number
from epi.readers.tables.numbers import parse_whole
from epi.readers.tables.table import Table

YEAR_NAMES = r"(epi|iso|mmwr|cdc|melde)?(year|yr|año|ano|anio|année|annee|anno|jahr|år)(epi)?"
MONTH_NAMES = r"month|mes|mês|mois|monat|mese"
_SEASONS = r".*(season|sæson|saison|temporada|stagione)"
# A season's weeks are divided between its two years at a summer break of over this many.
_SUMMER = 10


def weeks_in_parts(
    data: Table, chosen: Table, place: int
) -> tuple[list[int], list[YearWeek | None], set[YearWeek | None]] | None:
    """Return the columns used, the week of each chosen row, and all the weeks in `data`.

    Return None if the weeks are better read as plain numbers.
    """
    cell, line = next(iter(chosen.first_lines(place).items()))
    if weeks.season_week(cell):
        season = _place_of(chosen, range(min(len(data.header), 200)), weeks.season_year)
        if season is None:
            problem = f"{shown(cell)} needs a column of seasons, such as 2015/2016"
            raise data.problem(line, problem)
        return _joined(data, chosen, season, place, weeks.season_year, weeks.season_week)
    numbers = sorted({week_number(cell) or 0 for cell in chosen.distinct(place)})
    if numbers[0] < 1 or numbers[-1] > 53:
        return None
    if (year := _place_of(chosen, data.places_matching(YEAR_NAMES), months.year_of)) is not None:
        parts = _joined(
            data, chosen, year, place, months.year_of, lambda cell: (0, week_number(cell) or 0)
        )
        found = sorted({week for week in parts[1] if week})
        unreal = not any(weeks.first_day(found[-1], system) for system in ("iso", "mmwr"))
        one_year = found[0][0] == found[-1][0]
        plain = (unreal or None in parts[1]) if one_year else _counts_on(found)
        return None if plain else parts
    season = _place_of(chosen, data.places_matching(_SEASONS), weeks.season_year)
    breaks = [later for earlier, later in pairwise(numbers) if later - earlier > _SUMMER]
    if season is None or len(breaks) != 1 or numbers[0] > 1 or numbers[-1] < 52:
        return None

    def of_season(cell: str) -> tuple[int, int]:
        week = week_number(cell) or 0
        return int(week < breaks[0]), week

    return _joined(data, chosen, season, place, weeks.season_year, of_season)


def dates_in_parts(
    data: Table, chosen: Table, place: int, *, any_names: bool = False
) -> tuple[list[int], list[int]] | None:
    """Return the columns used and each chosen row's ordinal, or None for plain day numbers.

    With `any_names`, the year and the month may also go by the less usual names.
    """
    names = (months.YEARS, months.MONTHS) if any_names else (YEAR_NAMES, MONTH_NAMES)
    year = _place_of(chosen, data.places_matching(names[0]), months.year_of)
    month = _place_of(chosen, data.places_matching(names[1]), month_number)
    if year is None or month is None:
        return None
    rows = list(zip(chosen.column(year), chosen.column(month), chosen.column(place), strict=True))
    try:
        found = {
            row: datetime.date(
                months.year_of(row[0]) or 0, month_number(row[1]) or 0, parse_whole(row[2]) or 0
            )
            for row in set(rows)
        }
    except ValueError:
        return None
    days = sorted((12 * date.year + date.month, date.day) for date in found.values())
    if days[0][0] != days[-1][0] and _counts_on(days):
        return None
    return [year, month, place], [found[row].toordinal() for row in rows]


def _counts_on(times: list[tuple[int, int]]) -> bool:
    """Whether sorted weeks run straight on into the next year, or days into the next month."""
    steps = [(a[0] == b[0], b[1] - a[1]) for a, b in pairwise(times)]
    longest = max((step for within, step in steps if within), default=1)
    return all(0 < step <= longest + 3 for within, step in steps if not within)


def week_number(cell: str) -> int | None:
    return parse_whole(re.sub(r"^[^\W\d]+[ _.]?", "", cell))


def _place_of(chosen: Table, places: Iterable[int], read: Callable[[str], object]) -> int | None:
    cells = chosen.row(0)
    return next((at for at in places if at < len(cells) and read(cells[at])), None)


def _joined(
    data: Table,
    chosen: Table,
    years: int,
    place: int,
    read_year: Callable[[str], int | None],
    read_week: Callable[[str], tuple[int, int] | None],
) -> tuple[list[int], list[YearWeek | None], set[YearWeek | None]]:
    """`read_week` gives the years to add, and the week."""
    found: dict[tuple[str, str], YearWeek | None] = {}
    for cells in pl.select(year=data.column(years), week=data.column(place)).unique().iter_rows():
        year, week = read_year(cells[0]), read_week(cells[1])
        found[cells] = (year + week[0], week[1]) if year and week else None
    rows = [found[cells] for cells in zip(chosen.column(years), chosen.column(place), strict=True)]
    return [years, place], rows, set(found.values())
