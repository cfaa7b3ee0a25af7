"""Tables of people: a header, then a row for each person, with their label and attributes."""

import re
from dataclasses import replace
from pathlib import Path

import polars as pl

from epi import corrections
from epi.corrections import Correction, applies
from epi.errors import choices, shown, warn
from epi.machine import require_memory
from epi.readers.tables.selection import ID_NAMES, TOTALS, refuse_long_rows, with_row_numbers
from epi.readers.tables.table import Table, fold, largest_readable, read_table
from epi.readers.tables.text import stamp

_MOST_COLUMNS = 1000


def read_people(path: Path, id_column: str | None, header: bool | None = None) -> pl.DataFrame:
    """Return a frame with the labels in `id`, then the other columns as text, null where empty.

    Without `id_column`, the labels are in the column called id, or else in the first. Without a
    header, the columns are called by their numbers from 1.
    """
    return _read_people(path, stamp(path), id_column, header)


@corrections.cached(4)
def _read_people(
    path: Path, _stamp: object, id_column: str | None, header: bool | None
) -> pl.DataFrame:
    table = read_table(path, largest_readable(), expected=[id_column or ""])
    table.warn_of_guesses()
    table = table[_first_row(table) :]
    if (
        len(table) > 1
        and table.row(len(table) - 1) == ["```"]
        and applies(Correction.PEOPLE_HEADER)
    ):
        # The table was copied out of Markdown, with the line that closes its block.
        table = table[: len(table) - 1]
    line = table.lines[0]
    if header or (header is None and _has_header(table, id_column)):
        table = with_row_numbers(table.below(0))
    else:
        width = min(int(table.widths.to_numpy().max()), _MOST_COLUMNS + 1)
        table, id_column = (
            replace(table, header=[str(at + 1) for at in range(width)]),
            id_column or "1",
        )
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


def _has_header(table: Table, id_column: str | None) -> bool:
    """The first row is a header, unless it has no usual name and is like the people below it."""
    first, rest = table.row(0)[:_MOST_COLUMNS], table[1:1000]
    if table.headed or not first[0] or {*ID_NAMES, fold(id_column or "id")} & set(map(fold, first)):
        return True
    # Labels such as p0 are like the p1 below them.
    label = re.sub(r"[0-9]+", "0", first[0])
    is_person = first[0].isdecimal() or label in rest.column(0).str.replace_all("[0-9]+", "0")
    for at, cell in enumerate(first[1:], start=1):
        is_person |= (
            bool(cell) and cell in rest.column(at) and not (rest.column(0) == first[0]).any()
        )
        is_person |= _is_number_like(cell, rest.column(at))
    if is_person and applies(Correction.PEOPLE_HEADER):
        warn(
            f"{table.path}, line {table.lines[0]}: {shown(first)} looks like a person, and was "
            "read as one. If it is a header, give population.header = true; if not, false stops "
            "this warning"
        )
        return False
    # Words above numbers are plainly a header, but words above words may be a person.
    columns = map(rest.column, range(len(first)))
    if len(rest) and not (is_person or any(c.str.contains("[0-9]").any() for c in columns)):
        warn(
            f"{table.path}, line {table.lines[0]}: took {shown(first)} for the header. If it is a "
            "person, give population.header = false; if not, true stops this warning"
        )
    return True


def _is_number_like(cell: str, below: pl.Series) -> bool:
    """Whether a cell is a number above numbers. A year above other numbers may be a heading."""
    number, year = r"^[-+]?[0-9]+([.,][0-9]+)?$", r"^(19|20)[0-9]{2}$"
    kind = year if re.match(year, cell) else number
    return bool(re.match(kind, cell) and 2 * below.str.contains(kind).sum() > len(below))


def _first_row(table: Table) -> int:
    """Find the first row below any titles: rows of one cell in a wider table, or a row of headings
    for groups of columns, which has gaps and stands above one that names the labels."""
    row, first = (table[:10].widths > 1).index_of(True), table.row(0)
    if row == 0 and len(table) > 2 and "" in first[1:]:
        has_ids = [bool({*map(fold, table.row(at))} & {*ID_NAMES}) for at in (0, 1)]
        row = int(has_ids == [False, True] and applies(Correction.PEOPLE_HEADER))
    if not row or (len(first) == 1 and fold(first[0]) in ID_NAMES):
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
    if not names[0] and folded[1:] and folded[1] not in ID_NAMES:
        # R writes the names of the rows in a first column that has no heading.
        return 0
    return 0 if names[0] or not names[1:] else 1
