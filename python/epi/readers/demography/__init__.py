"""Tables by age: pyramids and life tables, and contact matrices."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from epi.errors import InputError, shown
from epi.readers.cases.layout import TOTALS, refuse_long_rows
from epi.readers.demography.age_groups import Group, age_group, became_date, bounds, read_group
from epi.readers.demography.matrices import MAX_FILE_BYTES, read_matrix, read_values
from epi.readers.tables.columns import Columns
from epi.readers.tables.numbers import is_number
from epi.readers.tables.table import Table, fold, read_table

__all__ = ["ByAge", "read_by_age", "read_matrix"]

_MOST_TITLES = 100
_MOST_COLUMNS = 500
_AGES = (
    r"(age|âge|edad|idade|età|alter)[sx]?"
    r"(\W.*|gr.*|band|class|range|(in)?years?|start|end|from|to|min|max|low.*|upp.*)?"
    r"|grupos?(de)?edad|x"
)
_LABELS = r".*(code|id|year|time)"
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
    """`column` may be left out if only one can hold the values. `where` chooses rows."""
    table = read_table(path, MAX_FILE_BYTES, holding=column)
    data, ages = _below_header(table)
    chosen = data.matching(where or {})
    groups = _groups(chosen, ages)
    order, starts, end = bounds(table, groups)
    place = _only_values(chosen, ages) if column is None else chosen.place(column, "column")
    name = chosen.header[place]
    if place == ages:
        raise InputError(f"{path}: {shown(name)} has the ages; name the values in `column`")
    cells = [
        (line, cell, f"{shown(name)} for the age {shown(group.text)}")
        for (line, group), cell in zip(groups, chosen[place], strict=True)
    ]
    others = (cell for row in data.sample() for cell in row)
    values = read_values(table, cells, data.distinct(place), others)
    return ByAge(starts, end, tuple(values[at] for at in order), name)


def _below_header(table: Table) -> tuple[Columns, int]:
    """The rows without titles, totals and footnotes, and the place of their ages."""
    start, ages = _header(table)
    data = Columns(table, table.rows["cells"][start].to_list(), table.rows[start + 1 :], _quoted)
    totals = [cell for at in (0, ages) for cell in data.distinct(at) if _TOTAL.fullmatch(cell)]
    data = data.only(~(data[ages].is_in(totals) | ((data[ages] == "") & data[0].is_in(totals))))
    end = len(data.rows)
    while end and _is_footnote(data.rows["cells"][end - 1].to_list(), ages):
        end -= 1
    if not end:
        raise InputError(f"{table.path}: there are no age groups below {shown(data.header[ages])}")
    data = replace(data, rows=data.rows[:end])
    refuse_long_rows(data)
    return data, ages


def _quoted(key: str) -> str:
    return f"`{key}`"


def _like_age(cell: str) -> bool:
    return bool(age_group(cell)) or became_date(cell)


def _is_footnote(cells: list[str], ages: int) -> bool:
    if any(map(_like_age, cells[ages : ages + 1])):
        return False
    if re.match(r"[*†(]|[^\W\d][^\d:]*:", cells[0]):
        return True
    return not cells[0][:1].isdigit() and not any(map(is_number, cells))


def _header(table: Table) -> tuple[int, int]:
    """The header's row and the place of the ages: by their name, or else by their look."""
    top: list[list[str]] = table.rows["cells"].head(_MOST_TITLES + 200).to_list()

    def below(row: int, at: int) -> list[str]:
        cells = (cells[at] for cells in top[row + 1 :] if at < len(cells))
        return [cell for cell in cells if cell and not _TOTAL.fullmatch(cell)]

    names = [
        (row, at, name)
        for row, cells in enumerate(top[:_MOST_TITLES])
        if len(cells) > 1 and not any(age_group(cell) for cell in cells[:1])
        for at, name in enumerate(cells[:_MOST_COLUMNS])
    ]
    named = [(row, at) for row, at, name in names if re.fullmatch(_AGES, fold(name))]
    for row, at in named:
        if any(map(_like_age, below(row, at)[:1])):
            return row, at
    if named:
        return named[0]
    # Plain numbers under another name could be anything, so some must be written as groups.
    for row, at, name in names:
        cells = below(row, at) if at < 20 and not age_group(name) else []
        groups = filter(None, map(age_group, cells))
        if cells and age_group(cells[0]) and any(group.form != "single" for group in groups):
            return row, at
    raise InputError(
        f"{table.path}: found no column of ages. The table needs a header, in which one column "
        "is called age, and another has the values"
    )


def _groups(chosen: Columns, ages: int) -> list[tuple[int, Group]]:
    """The line and the group of each row."""
    rows: dict[object, int] = {}
    groups: list[tuple[int, Group]] = []
    for row, (line, cell) in enumerate(zip(chosen.rows["line"], chosen[ages], strict=True)):
        group = read_group(chosen.table, line, cell)
        before = rows.setdefault(replace(group, text=""), row)
        if before != row:
            problem = f"the age {shown(cell)} is repeated from line {groups[before][0]}"
            hint = _telling_apart(chosen, ages, before, row)
            raise chosen.table.problem(line, f"{problem}. Choose the rows with `where`{hint}")
        groups.append((line, group))
    return groups


def _telling_apart(chosen: Columns, ages: int, row: int, other: int) -> str:
    """A label has the same few values at each age, where a measure has many."""
    most = 2 * len(chosen.rows) // chosen[ages].n_unique()
    columns = ((name, chosen[at]) for at, name in enumerate(chosen.header[:_MOST_COLUMNS]) if name)
    labels = [
        f"{name} ({shown(cells[row])}, {shown(cells[other])})"
        for name, cells in columns
        if cells[row] != cells[other] and (cells.n_unique() < most or not is_number(cells[row]))
    ]
    return f"; they differ in {' and '.join(labels[:4])}" if labels else ", or remove one"


def _only_values(chosen: Columns, ages: int) -> int:
    numeric = {
        at: chosen[at]
        for at, name in enumerate(chosen.header[:_MOST_COLUMNS])
        if name and at != ages and not re.fullmatch(_AGES, fold(name))
        if any(map(is_number, chosen[at]))
    }
    places = [at for at, cells in numeric.items() if cells.n_unique() > 1]
    # A flat pyramid, or one rate for all ages.
    places = places or [at for at in numeric if not re.fullmatch(_LABELS, fold(chosen.header[at]))]
    if len(places) == 1:
        return places[0]
    path = chosen.table.path
    if not places:
        raise InputError(
            f"{path}: no column has numbers by age. The columns are: {_listed(chosen.header)}"
        )
    names = _listed(chosen.header[at] for at in places)
    raise InputError(f"{path}: name the column of values in `column`. The choices are: {names}")


def _listed(names: Iterable[str]) -> str:
    """With the last ones, as columns often run through the years to the latest."""
    listed = list(names)
    return ", ".join(listed if len(listed) <= 40 else [*listed[:20], "...", *listed[-10:]])
