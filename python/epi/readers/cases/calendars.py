"""Times that are split over columns: year and week, season and week, or year, month and day."""

import datetime
import re
from collections.abc import Callable, Iterable
from itertools import pairwise

from epi.errors import InputError, shown
from epi.readers.cases import weeks
from epi.readers.cases.dates import month_number
from epi.readers.cases.weeks import YearWeek
from epi.readers.tables.columns import Columns
from epi.readers.tables.reading import option

YEARS = r"(epi|iso|mmwr|cdc|melde)?(year|yr|año|ano|anio|année|annee|anno|jahr|år)(epi)?"
MONTHS = r"month|mes|mês|mois|monat|mese"
_SEASONS = r".*(season|sæson|saison|temporada|stagione)"
# A season's weeks are told into its two years by the summer's break, of at least this many.
_SUMMER = 10
# The numbers after which days and weeks start again, by the days in their unit.
_CYCLES: dict[int | None, tuple[int, ...]] = {1: (31, 366), 7: (53,)}


def whole(cell: str) -> int | None:
    match = re.fullmatch(r"(-?[0-9]{1,9})([.,]0{0,2}|\.0*)?", cell)
    return int(match[1]) if match else None


def weeks_in_parts(
    data: Columns, chosen: Columns, place: int
) -> tuple[list[int], list[YearWeek | None], set[YearWeek | None]] | None:
    """The columns used, the week of each chosen row, and all the weeks in `data`.

    None if the weeks are better read as plain numbers.
    """
    cell, line = next(iter(chosen.first_lines(place).items()))
    if weeks.season_week(cell):
        season = _place_of(chosen, range(min(len(data.header), 200)), weeks.season_year)
        if season is None:
            problem = f"{shown(cell)} needs a column of seasons, such as 2015/2016"
            raise data.table.problem(line, problem)
        return _joined(data, chosen, season, place, weeks.season_year, weeks.season_week)
    numbers = sorted({_week(cell) or 0 for cell in chosen.distinct(place)})
    if numbers[0] < 1 or numbers[-1] > 53:
        return None
    if (year := _place_of(chosen, data.called(YEARS), _year)) is not None:
        parts = _joined(data, chosen, year, place, _year, lambda cell: (0, _week(cell) or 0))
        found = sorted({week for week in parts[1] if week})
        unreal = not any(weeks.first_day(found[-1], system) for system in ("iso", "mmwr"))
        one_year = found[0][0] == found[-1][0]
        plain = (unreal or None in parts[1]) if one_year else _counts_on(found)
        return None if plain else parts
    season = _place_of(chosen, data.called(_SEASONS), weeks.season_year)
    breaks = [later for earlier, later in pairwise(numbers) if later - earlier > _SUMMER]
    if season is None or len(breaks) != 1 or numbers[0] > 1 or numbers[-1] < 52:
        return None

    def of_season(cell: str) -> tuple[int, int]:
        week = _week(cell) or 0
        return int(week < breaks[0]), week

    return _joined(data, chosen, season, place, weeks.season_year, of_season)


def dates_in_parts(
    data: Columns, chosen: Columns, place: int
) -> tuple[list[int], list[int]] | None:
    """The columns used and the ordinal of each chosen row, or None if the days are plain."""
    year = _place_of(chosen, data.called(YEARS), _year)
    month = _place_of(chosen, data.called(MONTHS), month_number)
    if year is None or month is None:
        return None
    rows = list(zip(chosen[year], chosen[month], chosen[place], strict=True))
    try:
        found = {
            row: datetime.date(_year(row[0]) or 0, month_number(row[1]) or 0, whole(row[2]) or 0)
            for row in set(rows)
        }
    except ValueError:
        return None
    months = sorted((12 * date.year + date.month, date.day) for date in found.values())
    if months[0][0] != months[-1][0] and _counts_on(months):
        return None
    return [year, month, place], [found[row].toordinal() for row in rows]


def refuse_restarts(chosen: Columns, place: int, numbers: list[int], unit: int | None) -> None:
    """Weeks or days that start again each year or month would be sorted out of their order."""
    # Each number once, as a file of several regions has it once for each.
    steps = list(dict.fromkeys(numbers))
    once = len(steps) == len(numbers)
    wraps = _wraps(steps, unit, once) or (len(steps) > 2 and _wraps(steps[::-1], unit, once))
    # As in 200952, 201001.
    coded = all(re.fullmatch(r"(19|20)\d\d[0-5]\d", str(number)) for number in steps)
    months = [chosen[at] for at in chosen.called(MONTHS) if at != place]
    longer = [chosen[at] for at in chosen.called(YEARS) if at != place] + months
    columns = [
        [int(c) for c in cells] for cells in longer if cells.str.contains("^[0-9]{1,9}$").all()
    ]
    calendar = [row[1:] for row in sorted(zip(numbers, *columns, strict=True))]
    if (
        wraps
        or calendar != sorted(calendar)
        or (coded and min(steps) // 100 != max(steps) // 100)
        or (unit and any(_months_jump(numbers, cells, unit) for cells in months))
    ):
        raise InputError(
            f"{chosen.table.path}: the times in {shown(chosen.header[place])} start again at New "
            "Year, or with each month. Add a column of years, number the periods straight on, or "
            f"name a column of dates in {option('time')}"
        )


def _wraps(steps: list[int], unit: int | None, once: bool) -> bool:
    """Whether numbers rise but for one fall, which is best explained by a new year or month."""
    falls = [(a, b) for a, b in pairwise(steps) if b < a]
    if len(falls) != 1 or steps[-1] > steps[0]:
        return False
    high, low = falls[0]
    if high >= 28 and low <= 2:
        return True
    cycle = next((n for n in _CYCLES.get(unit, (31, 53, 366)) if n >= high), None)
    if cycle is None or len(steps) < 3:
        return False
    # The gap round the end of the cycle, against the one that sorting would leave.
    gap = cycle - high + low
    return gap < steps[0] - steps[-1] or (once and gap <= 5)


def _months_jump(numbers: list[int], cells: Iterable[str], unit: int) -> bool:
    """Whether named months, in the order of the numbers, go on faster than those allow."""
    rows = dict.fromkeys(zip(numbers, cells, strict=True))
    named = [(n, month) for n, cell in rows if not cell.isdigit() and (month := month_number(cell))]
    named.sort(key=lambda row: row[0])
    return any((b[1] - a[1]) % 12 > (b[0] - a[0]) * unit // 28 + 1 for a, b in pairwise(named))


def _counts_on(times: list[tuple[int, int]]) -> bool:
    """Whether sorted weeks run straight on into the next year, or days into the next month."""
    steps = [(a[0] == b[0], b[1] - a[1]) for a, b in pairwise(times)]
    longest = max((step for within, step in steps if within), default=1)
    return all(0 < step <= longest + 3 for within, step in steps if not within)


def _year(cell: str) -> int | None:
    year = whole(cell)
    return year if year and 1500 <= year <= 2500 else None


def _week(cell: str) -> int | None:
    return whole(re.sub(r"^[^\W\d]+[ _.]?", "", cell))


def _place_of(chosen: Columns, places: Iterable[int], read: Callable[[str], object]) -> int | None:
    cells = chosen.rows["cells"][0]
    return next((at for at in places if at < len(cells) and read(cells[at])), None)


def _joined(
    data: Columns,
    chosen: Columns,
    years: int,
    place: int,
    read_year: Callable[[str], int | None],
    read_week: Callable[[str], tuple[int, int] | None],
) -> tuple[list[int], list[YearWeek | None], set[YearWeek | None]]:
    """`read_week` gives the years to add, and the week."""
    found: dict[tuple[str, str], YearWeek | None] = {}
    for cells in data.rows.select(year=data[years], week=data[place]).unique().iter_rows():
        year, week = read_year(cells[0]), read_week(cells[1])
        found[cells] = (year + week[0], week[1]) if year and week else None
    rows = [found[cells] for cells in zip(chosen[years], chosen[place], strict=True)]
    return [years, place], rows, set(found.values())
