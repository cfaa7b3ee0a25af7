"""Tables with a value for each age group: population pyramids and life tables."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from epi.errors import shown
from epi.readers.demography.age_groups import (
    AgeGroup,
    order_groups,
    parse_age_group,
    read_age_group,
    turned_into_date,
)
from epi.readers.demography.age_names import names_age_groups
from epi.readers.demography.matrices import MAX_FILE_BYTES
from epi.readers.tables.numbers import is_number, read_amounts
from epi.readers.tables.selection import TOTALS, find_column, refuse_long_rows, rows_where, words_of
from epi.readers.tables.table import Table, fold, read_table

_MOST_TITLES = 100
_MOST_COLUMNS = 500
_LABEL_NAMES = r".*(code|id|year|time)"
_TOTAL = re.compile(rf"{TOTALS}|all([ _]ages)?|todas las edades", re.IGNORECASE)


@dataclass(frozen=True)
class ByAge:
    """A value for each age group."""

    # Each group's first age in years, rising from 0.
    starts: tuple[float, ...]
    # Where the last group ends, or None if it is open.
    end: float | None
    values: tuple[float, ...]
    # The header of the values, as it is written.
    column: str


def read_by_age(
    path: Path, column: str | None = None, where: Mapping[str, object] | None = None
) -> ByAge:
    """Read the values in `column`, from the rows that `where` chooses.

    `column` may be left out if only one column can hold the values.
    """
    table = read_table(path, MAX_FILE_BYTES, holding=column, expected=words_of(where or {}))
    table.warn_of_guesses()
    data, ages = _below_header(table)
    chosen = rows_where(data, where or {}, "`where`")
    groups = _groups(chosen, ages)
    order, starts, end = order_groups(table, groups)
    place = _value_column(chosen, ages) if column is None else find_column(data, column, "`column`")
    name = chosen.header[place]
    if place == ages:
        raise chosen.error(f"{shown(name)} has the ages; name the values in `column`")
    cells = [
        (line, cell, f"{shown(name)} for the age {shown(group.text)}")
        for (line, group), cell in zip(groups, chosen.column(place), strict=True)
    ]
    others = (cell for row in data.sample() for cell in row)
    values = read_amounts(table, cells, data.distinct(place), others)
    return ByAge(starts, end, tuple(values[at] for at in order), name)


def _below_header(table: Table) -> tuple[Table, int]:
    """Return the rows without titles, totals and footnotes, and the place of the ages."""
    start, ages = _find_header(table)
    data = table.below(start)
    totals = [cell for at in (0, ages) for cell in data.distinct(at) if _TOTAL.fullmatch(cell)]
    age, first = data.column(ages), data.column(0)
    data = data.filter(~(age.is_in(totals) | ((age == "") & first.is_in(totals))))
    end = len(data)
    while end and _is_footnote(data.cells[end - 1].to_list(), ages):
        end -= 1
    if not end:
        raise table.error(f"there are no age groups below {shown(data.header[ages])}")
    refuse_long_rows(data[:end])
    return data[:end], ages


def _looks_like_age(cell: str) -> bool:
    return bool(parse_age_group(cell)) or turned_into_date(cell)


def _is_footnote(cells: list[str], ages: int) -> bool:
    if any(map(_looks_like_age, cells[ages : ages + 1])):
        return False
    if re.match(r"[*†(]|[^\W\d][^\d:]*:", cells[0]):
        return True
    return not cells[0][:1].isdigit() and not any(map(is_number, cells))


def _find_header(table: Table) -> tuple[int, int]:
    """Return the header's row and the place of the ages, known by their name or else their look."""
    top: list[list[str]] = table[: _MOST_TITLES + 200].cells.to_list()

    def below(row: int, at: int) -> list[str]:
        cells = (cells[at] for cells in top[row + 1 :] if at < len(cells))
        return [cell for cell in cells if cell and not _TOTAL.fullmatch(cell)]

    names = [
        (row, at, name)
        for row, cells in enumerate(top[:_MOST_TITLES])
        if len(cells) > 1 and not any(parse_age_group(cell) for cell in cells[:1])
        for at, name in enumerate(cells[:_MOST_COLUMNS])
    ]
    named = [(row, at) for row, at, name in names if names_age_groups(name)]
    for row, at in named:
        if any(map(_looks_like_age, below(row, at)[:1])):
            return row, at
    if named:
        return named[0]
    # Plain numbers under another name could be anything, so some must be written as groups.
    for row, at, name in names:
        cells = below(row, at) if at < 20 and not parse_age_group(name) else []
        groups = filter(None, map(parse_age_group, cells))
        if cells and parse_age_group(cells[0]) and any(group.form != "single" for group in groups):
            return row, at
    # A word of another language may mean something else, as alder does, so it is tried last.
    for row, at, name in names:
        if names_age_groups(name, any_language=True):
            return row, at
    raise table.error(
        "found no column of ages. The table needs a header, in which one column "
        "is called age, and another has the values"
    )


def _groups(chosen: Table, ages: int) -> list[tuple[int, AgeGroup]]:
    """Return each row's line and age group, and refuse a group that is repeated."""
    rows: dict[object, int] = {}
    groups: list[tuple[int, AgeGroup]] = []
    for row, (line, cell) in enumerate(zip(chosen.lines, chosen.column(ages), strict=True)):
        group = read_age_group(chosen, line, cell)
        before = rows.setdefault(replace(group, text=""), row)
        if before != row:
            problem = f"the age {shown(cell)} is repeated from line {groups[before][0]}"
            hint = _how_rows_differ(chosen, ages, before, row)
            raise chosen.problem(line, f"{problem}. Choose the rows with `where`{hint}")
        groups.append((line, group))
    return groups


def _how_rows_differ(chosen: Table, ages: int, row: int, other: int) -> str:
    """Name the columns of labels in which two rows of the same age differ, for a message.

    A column of labels has the same few values at each age, where a column of measurements has many.
    """
    most = 2 * len(chosen) // chosen.column(ages).n_unique()
    columns = (
        (name, chosen.column(at)) for at, name in enumerate(chosen.header[:_MOST_COLUMNS]) if name
    )
    labels = [
        f"{name} ({shown(cells[row])}, {shown(cells[other])})"
        for name, cells in columns
        if cells[row] != cells[other] and (cells.n_unique() < most or not is_number(cells[row]))
    ]
    return f"; they differ in {' and '.join(labels[:4])}" if labels else ", or remove one"


def _value_column(chosen: Table, ages: int) -> int:
    """Find the one column of numbers that vary by age."""
    numeric = {
        at: chosen.column(at)
        for at, name in enumerate(chosen.header[:_MOST_COLUMNS])
        if name and at != ages and not names_age_groups(name)
        if any(map(is_number, chosen.column(at)))
    }
    places = [at for at, cells in numeric.items() if cells.n_unique() > 1]
    # The values don't vary if the pyramid is flat, or one rate applies to all ages.
    places = places or [
        at for at in numeric if not re.fullmatch(_LABEL_NAMES, fold(chosen.header[at]))
    ]
    if len(places) == 1:
        return places[0]
    if not places:
        names = _listed(chosen.header)
        raise chosen.error(f"no column has numbers by age. The columns are: {names}")
    names = _listed(chosen.header[at] for at in places)
    raise chosen.error(f"name the column of values in `column`. The choices are: {names}")


def _listed(names: Iterable[str]) -> str:
    """List names for a message. A long list keeps its end, which often has the latest years."""
    listed = list(names)
    return ", ".join(listed if len(listed) <= 40 else [*listed[:20], "...", *listed[-10:]])
