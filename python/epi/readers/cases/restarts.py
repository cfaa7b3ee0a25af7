"""Refusing numbered weeks or days that start again with each year or month."""

import re
from collections.abc import Iterable
from itertools import pairwise

from epi.errors import shown
from epi.readers.cases.split_times import MONTH_NAMES, YEAR_NAMES
from epi.readers.tables.dates import month_number
from epi.readers.tables.options import option
from epi.readers.tables.table import Table

# Days (a unit of 1) start again after 31 or 366, and weeks (a unit of 7) after 53.
_CYCLES: dict[int | None, tuple[int, ...]] = {1: (31, 366), 7: (53,)}


def refuse_restarts(chosen: Table, place: int, numbers: list[int], unit: int | None) -> None:
    """Weeks or days that start again each year or month would be sorted out of their order."""
    # Each number is taken once, since a file of several regions has it once for each.
    steps = list(dict.fromkeys(numbers))
    once = len(steps) == len(numbers)
    wraps = _wraps(steps, unit, once) or (len(steps) > 2 and _wraps(steps[::-1], unit, once))
    # A number may be a year and a week, as in 200952 and 201001.
    coded = all(re.fullmatch(r"(19|20)\d\d[0-5]\d", str(number)) for number in steps)
    months = [chosen.column(at) for at in chosen.places_matching(MONTH_NAMES) if at != place]
    years = [chosen.column(at) for at in chosen.places_matching(YEAR_NAMES) if at != place]
    numeric = [cells for cells in years + months if cells.str.contains("^[0-9]{1,9}$").all()]
    columns = [list(map(int, cells)) for cells in numeric]
    calendar = [row[1:] for row in sorted(zip(numbers, *columns, strict=True))]
    if (
        wraps
        or calendar != sorted(calendar)
        or (coded and min(steps) // 100 != max(steps) // 100)
        or (unit and any(_months_jump(numbers, cells, unit) for cells in months))
    ):
        raise chosen.error(
            f"the times in {shown(chosen.header[place])} start again at New "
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
    # Compare the gap across the end of the cycle with the one that sorting would leave.
    gap = cycle - high + low
    return gap < steps[0] - steps[-1] or (once and gap <= 5)


def _months_jump(numbers: list[int], cells: Iterable[str], unit: int) -> bool:
    """Whether named months, in the order of the numbers, go on faster than those allow."""
    rows = dict.fromkeys(zip(numbers, cells, strict=True))
    named = [(n, month) for n, cell in rows if not cell.isdigit() and (month := month_number(cell))]
    named.sort(key=lambda row: row[0])
    return any((b[1] - a[1]) % 12 > (b[0] - a[0]) * unit // 28 + 1 for a, b in pairwise(named))
