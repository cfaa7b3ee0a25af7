"""Numbers as people write them, with decimal commas, thousands marks and signs for no value."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from epi.errors import shown, warn
from epi.readers.tables.options import option
from epi.readers.tables.table import Table

MISSING = frozenset(
    {"", "na", "n/a", "#n/a", "n.a.", "nd", "n.d.", "nan", "null", "none", "missing", "x"}
    | {"-", "--", "\u2013", "\u2014", ".", "..", "...", "\u2026", ":", "?"}
)
LARGEST = 1e15
# This matches a number that has no exponent and no thousands marks.
SIMPLE_NUMBER = r"^[+-]?\d+([.,]\d+)?$"
_ALWAYS_THOUSANDS = " '\u2019\u00a0\u2009\u202f"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    mark = f"[{thousands}{_ALWAYS_THOUSANDS}]"
    # The second form is India's, as in 1,23,456.
    grouped = rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+|[1-9]\d?(?:[{thousands}]\d\d)+{mark}\d{{3}}"
    digits = rf"(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+\u2212]?(?:{digits})(?:[eE][+-]?\d+)?", re.ASCII)


_NUMBERS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def is_number_or_missing(cell: str) -> bool:
    return is_number(cell) or cell.casefold() in MISSING


def all_numbers(cells: pl.Series) -> bool:
    """Whether every cell of a column is a simple number. This is quick on millions of rows."""
    if cells.dtype != pl.String:
        return True
    if not cells.head(100).str.contains(SIMPLE_NUMBER).all():
        return False
    whole = not cells.cast(pl.Int64, strict=False).has_nulls()
    return whole or cells.str.contains(SIMPLE_NUMBER).all()


def parse_number(cell: str, decimal: str) -> float | None:
    """Return the cell's value, or None if it is not a number with this decimal mark."""
    if len(cell) > 400 or not _NUMBERS[decimal].fullmatch(cell):
        return None
    digits = re.sub(rf"[^-\deE{decimal}]", "", cell.replace("\u2212", "-"))
    # Adding zero turns -0 into 0.
    return float(digits.replace(",", ".")) + 0.0


def parse_whole(cell: str) -> int | None:
    """Return the value of a whole number, which a spreadsheet may have saved as 7.0 or 7,00."""
    match = re.fullmatch(r"(-?[0-9]{1,9})([.,]0{0,2}|\.0*)?", cell)
    return int(match[1]) if match else None


def _certain_marks(cells: Iterable[str]) -> Iterable[str]:
    """Yield the decimal mark of each cell that is a number with only one of the two marks."""
    for cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark in _NUMBERS if parse_number(cell, mark) is not None]
            yield from marks if len(marks) == 1 else ()


def decimal_mark(
    table: Table,
    lines: Mapping[str, int],
    column: Iterable[str],
    others: Iterable[str],
    fix: str,
    notes: list[str],
) -> str:
    """Decide the decimal mark of some cells, in which 1,250 or 1.250 could be read in two ways.

    `lines` maps those cells to their lines. Where they leave a doubt, the evidence is the whole
    `column` that they came from, the file's separator, and `others`, which are cells of other
    columns. `fix` tells the user how to settle the doubt.
    """
    if mark := next(iter(_certain_marks(lines)), None):
        return mark
    doubtful = [cell for cell in lines if ("." in cell or "," in cell) and is_number(cell)]
    if not doubtful:
        return "."
    cell = doubtful[0]
    written = "." if "." in cell else ","
    whole = [float(cell) for cell in lines if re.fullmatch(r"[0-9]{1,15}", cell)]
    if max(whole, default=0) >= 1000 and all(written in cell for cell in doubtful):
        return written
    if len(marks := set(_certain_marks(column))) == 1:
        return marks.pop()
    # Numbers from a workbook or a Parquet file always become text with decimal points.
    if written == "." and not table.separator:
        return "."
    doubt = f"in {shown(cell)}, the {shown(written)} may mark decimals or thousands"

    def assumed(mark: str, reason: str = "") -> str:
        value = f"{parse_number(cell, mark):g}{reason}"
        warn(f"{table.path}, line {lines[cell]}: {doubt}; read it as {value}. {fix}")
        return mark

    # Semicolons as separators suggest a country where a point marks thousands.
    if written == "." and table.separator != ";":
        return assumed(".")
    marks = set(_certain_marks(others))
    # Programs write rates with points even where people write counts as 1.250.
    if marks == {","} or (marks == {"."} and written == "," and table.separator != ","):
        return assumed(marks.pop(), ", going by the other columns")
    if table.separator == ",":
        value = parse_number(cell, ".")
        notes.append(f"Read {shown(cell)} as {value:g}; {option('decimal')} can say otherwise.")
        return "."
    raise table.problem(lines[cell], f"{doubt}. {fix}")


def read_amounts(
    table: Table,
    cells: Sequence[tuple[int, str, str]],
    column: Iterable[str],
    others: Iterable[str],
) -> list[float]:
    """Read numbers that must all be present, and not negative.

    Each of `cells` is a line, the cell's text, and what a message should call the value. `column`
    and `others` may show the decimal mark, as described in `decimal_mark`.
    """
    lines = {cell: line for line, cell, _ in reversed(cells)}
    fix = "Write the numbers without thousands marks, and one of them with a fourth decimal"
    decimal = decimal_mark(table, lines, column, others, fix, [])
    values = []
    for line, cell, what in cells:
        if cell.casefold() in MISSING:
            raise table.problem(line, f"the value of {what} is missing")
        value = parse_number(cell, decimal)
        if value is None or not 0 <= value <= LARGEST:
            rule = f"a number from 0 to {LARGEST:g}"
            if value is None and is_number(cell):
                rule = f"written with the decimal mark {shown(decimal)}, as the others are"
            raise table.problem(line, f"the value of {what} must be {rule}, not {shown(cell)}")
        values.append(value)
    return values


def read_floats(table: Table, place: int, what: str) -> NDArray[np.float64]:
    """Read a column that may have millions of numbers, each of which a message calls `what`.

    For speed, the cells may have decimal points or decimal commas, but no thousands marks.
    """
    cells = table.values(place)
    values = cells.cast(pl.Float64, strict=False)
    if values.has_nulls() and not cells.str.contains(".", literal=True).any():
        commas = cells.filter(cells.str.contains(",", literal=True))
        if len(commas) and commas.str.contains(r"^[1-9]\d{0,2},\d{3}$").all():
            raise table.row_problem(
                cells.index_of(commas[0]) or 0,
                f"in the {what} {shown(commas[0])}, the comma may mark decimals or thousands. "
                "Write decimal points, and no marks between thousands",
            )
        values = cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    if (row := values.is_finite().fill_null(False).index_of(False)) is not None:
        raise table.row_problem(row, f"the {what} must be a number, not {shown(cells[row] or '')}")
    return values.to_numpy()
