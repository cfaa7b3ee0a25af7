"""Tables of people: a header, then a row for each person, with their label and attributes."""

import re
from functools import lru_cache
from pathlib import Path

import polars as pl

from epi.errors import InputError, choices, shown, warn
from epi.machine import free_memory, require_memory
from epi.readers.cases.layout import TOTALS
from epi.readers.tables.table import APOSTROPHES, Table, fold, read_table
from epi.readers.tables.text import stamp

_MEMORY_PER_BYTE = 25
_MOST_COLUMNS = 1000
_ID_NAMES = ("id", "label", "node", "person", "name")


def read_people(path: Path, id_column: str | None) -> pl.DataFrame:
    """`id` has the labels. The other columns follow as text, which is null where a cell is empty.

    Without `id_column`, the labels are in the column called id, or else in the first.
    """
    return _read_people(path, stamp(path), id_column)


@lru_cache(maxsize=4)
def _read_people(path: Path, _stamp: object, id_column: str | None) -> pl.DataFrame:
    table = read_table(path, free_memory() // _MEMORY_PER_BYTE)
    start = _header_row(table)
    line, names = table.rows.row(start)
    rows = table.rows[start + 1 :]
    if rows.is_empty():
        raise InputError(f"{path}: the file has a header and no people")
    if len(names) > _MOST_COLUMNS:
        raise table.problem(line, f"more than the limit of {_MOST_COLUMNS:,} columns")
    require_memory(16 * len(names) * len(rows), f"{path}", "Remove some columns")
    for number, cells in rows.filter(rows["cells"].list.len() > len(names))[:1].iter_rows():
        raise table.problem(number, f"{len(cells)} cells, and the header has {len(names)}")
    columns = [rows["cells"].list.get(at, null_on_oob=True) for at in range(len(names))]
    if any(comment.startswith(APOSTROPHES) for comment in table.comments):
        names = [name.removeprefix("'") for name in names]
        columns = [column.str.strip_prefix("'") for column in columns]
    place = _id_place(table, line, names, id_column)
    people = {"id": columns[place].replace("", None)}
    for at, name in enumerate(names):
        # R and pandas number the rows in a column without a name.
        if at != place and name:
            if (name := "file_id" if name == "id" else name) in people:
                raise table.problem(line, f"two columns are called {shown(name)}")
            people[name] = columns[at].replace("", None)
    labels = people["id"]
    for at in labels.is_null().arg_true()[:1]:
        raise table.problem(rows["line"][at], f"no label under {shown(names[place])}")
    for at in (~labels.is_first_distinct()).arg_true()[:1]:
        earlier = rows["line"][labels.index_of(labels[at]) or 0]
        raise table.problem(rows["line"][at], f"{shown(labels[at])} is on line {earlier} too")
    if re.fullmatch(TOTALS, labels[-1], re.IGNORECASE):
        warn(f"{path}, line {rows['line'][-1]}: took {shown(labels[-1])} for a person, not a sum")
    return pl.DataFrame(people)


def _header_row(table: Table) -> int:
    """Titles above the header have one cell, where the table has more."""
    wide = (table.rows["cells"].head(10).list.len() > 1).arg_true()
    first = table.rows["cells"][0].to_list()
    if wide.is_empty() or (len(first) == 1 and fold(first[0]) in _ID_NAMES):
        return 0
    if wide[0]:
        warn(f"{table.path}: took line {table.rows['line'][wide[0]]} for the header")
    return int(wide[0])


def _id_place(table: Table, line: int, names: list[str], id_column: str | None) -> int:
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
        # Rows with names of their own, as R writes them.
        return 0
    return 0 if names[0] else 1
