"""Choosing the columns and rows of a table that has a header.

`asked_by` is the option that made the request, in the words that a message should use for it.
"""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace

from epi.errors import choices, shown
from epi.readers.tables.table import Table

# This matches the label of a row that is the sum of other rows. Use it with `re.IGNORECASE`.
TOTALS = r"(grand |sub)?(total[a-z]*|sum|suma|soma|gesamt|insgesamt)\b.*"
# The usual names of a column of people's labels.
ID_NAMES = ("id", "label", "node", "person", "name")


def find_column(table: Table, name: str, asked_by: str, *, unique: bool = True) -> int:
    """Return the place of the named column. An exact spelling is preferred to a folded one."""
    if not (places := table.places_named(name)):
        hint = choices(name, filter(None, table.header))
        raise table.error(f"no column {shown(name)} for {asked_by}. {hint}")
    places = [at for at in places if table.header[at] == name.strip()] or places
    if unique and len(places) > 1:
        raise table.error(f"more than one column is called {shown(name)}")
    return places[0]


def rows_where(table: Table, where: Mapping[str, object], asked_by: str) -> Table:
    """Keep the rows that have, in each column named in `where`, its value or one of its values."""
    applied: list[str] = []
    for name, wanted in where.items():
        place = find_column(table, name, asked_by)
        cells, kept = list(table.distinct(place)), []
        for value in wanted if isinstance(wanted, list) else [wanted]:
            if not (found := spellings(value, cells)):
                condition = " and ".join([f"{name} = {shown(value)}", *applied])
                hint = choices(str(value), cells[:10_000])
                raise table.error(f"no row has {condition}, as {asked_by} asks. {hint}")
            kept += found
        table = table.filter(table.column(place).is_in(kept))
        applied.append(f"{name} = {shown(wanted)}")
    return table


def words_of(where: Mapping[str, object]) -> list[str]:
    """The names and the values in `where`, as text."""
    values = (value if isinstance(value, list) else [value] for value in where.values())
    return [*where, *(str(one) for listed in values for one in listed)]


def spellings(value: object, cells: list[str]) -> list[str]:
    """Return the cells that are this value, but for case and spaces.

    The number 7 matches the cells 7, 7.0 and 007, and the text "7" matches only the first.
    """

    def normalised(text: str) -> str:
        return " ".join(unicodedata.normalize("NFC", text).casefold().split())

    if isinstance(value, int | float):
        number = re.compile(r"[+-]?[0-9]{1,30}(\.[0-9]*)?")
        return [cell for cell in cells if number.fullmatch(cell) and float(cell) == value]
    wanted = normalised(str(value))
    return [cell for cell in cells if normalised(cell) == wanted]


def with_row_numbers(table: Table) -> Table:
    """Give an empty heading to the column in which R has numbered the rows, if it has.

    Between commas, a cell too many is more likely a decimal comma or a stray one.
    """
    if table.separator == "," or not (table.widths == len(table.header) + 1).all():
        return table
    numbers = table.text(0).cast(int, strict=False).to_list()
    are_numbered = len(table) > 1 and numbers == list(range(1, len(table) + 1))
    return replace(table, header=["", *table.header]) if are_numbered else table


def refuse_long_rows(
    table: Table, fix: str = ". Put quotes round a cell that holds the separator"
) -> None:
    width = len(table.header)
    if (row := (table.widths > width).index_of(True)) is not None:
        raise table.row_problem(row, f"{table.widths[row]} cells, and the header has {width}{fix}")
