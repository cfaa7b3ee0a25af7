"""Tables of people: a header, then a row for each person, with their label and attributes."""

import re
from functools import lru_cache
from pathlib import Path

import polars as pl

from epi.errors import choices, shown, warn
from epi.machine import require_memory
from epi.readers.tables.selection import TOTALS, refuse_long_rows
from epi.readers.tables.table import Table, fold, largest_readable, read_table
from epi.readers.tables.text import stamp

_MOST_COLUMNS = 1000
_ID_NAMES = ("id", "label", "node", "person", "name")


def read_people(path: Path, id_column: str | None) -> pl.DataFrame:
    """Return a frame with the labels in `id`, then the other columns as text, null where empty.

    Without `id_column`, the labels are in the column called id, or else in the first.
    """
    return _read_people(path, stamp(path), id_column)


@lru_cache(maxsize=4)
def _read_people(path: Path, _stamp: object, id_column: str | None) -> pl.DataFrame:
    table = read_table(path, largest_readable())
    start = _header_row(table)
    line, table = table.lines[start], table.below(start)
    names = table.header
    if not len(table):
        raise table.error("the file has a header and no people")
    if len(names) > _MOST_COLUMNS:
        raise table.problem(line, f"more than the limit of {_MOST_COLUMNS:,} columns")
    require_memory(16 * len(names) * len(table), f"{path}", "Remove some columns")
    refuse_long_rows(table, fix="")
    columns = [table.text(at) for at in range(len(names))]
    if table.has_apostrophes:
        names = [name.removeprefix("'") for name in names]
        columns = [column.str.strip_prefix("'") for column in columns]
    place = _id_place(table, line, names, id_column)
    people = {"id": (labels := columns[place].replace("", None))}
    for at, name in enumerate(names):
        # R and pandas number the rows in a column without a name.
        if at != place and name:
            if (name := "file_id" if name == "id" else name) in people:
                raise table.problem(line, f"two columns are called {shown(name)}")
            people[name] = columns[at].replace("", None)
    if (row := labels.is_null().index_of(True)) is not None:
        raise table.row_problem(row, f"no label under {shown(names[place])}")
    if (row := labels.is_first_distinct().index_of(False)) is not None:
        earlier = table.lines[labels.index_of(labels[row]) or 0]
        raise table.row_problem(row, f"{shown(labels[row])} is on line {earlier} too")
    if re.fullmatch(TOTALS, labels[-1], re.IGNORECASE):
        warn(f"{path}, line {table.lines[-1]}: took {shown(labels[-1])} for a person, not a sum")
    return pl.DataFrame(people)


def _header_row(table: Table) -> int:
    """Find the header below any titles, which are rows of one cell in a wider table."""
    row, first = (table[:10].widths > 1).index_of(True), table.row(0)
    if not row or (len(first) == 1 and fold(first[0]) in _ID_NAMES):
        return 0
    warn(f"{table.path}: took line {table.lines[row]} for the header")
    return row


def _id_place(table: Table, line: int, names: list[str], id_column: str | None) -> int:
    """Find the column of labels among the header's `names`, which are on this line."""
    folded = [fold(name) for name in names]
    if id_column is not None:
        if fold(id_column) not in folded:
            hint = choices(id_column, filter(None, names))
            raise table.problem(line, f"no column {shown(id_column)}. {hint}")
        return names.index(id_column) if id_column in names else folded.index(fold(id_column))
    if "id" in folded:
        return folded.index("id")
    if not names or names[0].isdecimal():
        raise table.problem(line, f"the first row must name the columns, and it has {shown(names)}")
    if not names[0] and folded[1] not in _ID_NAMES:
        # R writes the names of the rows in a first column that has no heading.
        return 0
    return 0 if names[0] else 1
