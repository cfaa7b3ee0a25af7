"""Counts as people write them, with decimal commas, thousands marks and signs for no value."""

import re
from collections.abc import Iterable, Mapping

from epi.errors import shown, warn
from epi.readers.tables.reading import Reading, option
from epi.readers.tables.table import Table

MISSING = frozenset(
    {"", "na", "n/a", "#n/a", "n.a.", "nd", "n.d.", "nan", "null", "none", "missing", "x"}
    | {"-", "--", "\u2013", "\u2014", ".", "..", "...", "\u2026", ":", "?"}
)
LARGEST = 1e15
_ALWAYS_THOUSANDS = " '\u2019\u00a0\u2009\u202f"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    mark = f"[{thousands}{_ALWAYS_THOUSANDS}]"
    # The second form is India's, as in 1,23,456.
    grouped = rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+|[1-9]\d?(?:[{thousands}]\d\d)+{mark}\d{{3}}"
    digits = rf"(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+\u2212]?(?:{digits})(?:[eE][+-]?\d+)?", re.ASCII)


_NUMBERS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_number(cell: str) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def read_counts(
    table: Table,
    lines: Mapping[str, int],
    column: Iterable[str],
    others: Iterable[str],
    reading: Reading,
) -> dict[str, float | None]:
    """The value of each cell in `lines`. `column` and `others` are as for `decimal_mark`."""
    markers = MISSING | {str(marker).strip().casefold() for marker in reading.missing}
    given = {cell: line for cell, line in lines.items() if cell.casefold() not in markers}
    fix = f"Give the decimal mark, as {option('decimal', shown('.'), shown(','))}"
    decimal = reading.decimal or decimal_mark(table, given, column, others, fix, reading.notes)
    codes = {number(marker, ".") for marker in markers} - {None}
    counts: dict[str, float | None] = dict.fromkeys(lines)
    for cell, line in given.items():
        count = number(cell, decimal)
        if count in codes:
            continue
        no_value = f"If it stands for a missing value, give it in {option('missing')}"
        if count is None and is_number(cell):
            rule = f"the decimal mark here is {shown(decimal)}; see {option('decimal')}"
            raise table.problem(line, f"{shown(cell)} is not a count: {rule}")
        if count is None:
            raise table.problem(line, f"{shown(cell)} is not a count. {no_value}")
        if abs(count) > LARGEST:
            raise table.problem(line, f"{shown(cell)} is too large for a count")
        if count < 0 and (reading.cumulative or reading.prevalence):
            raise table.problem(line, f"{shown(cell)} is not a count. {no_value}")
        if count < 0 and not reading.falls:
            raise table.problem(
                line,
                f"{shown(cell)} is not a count. {no_value}; if it corrects earlier counts, "
                f"give {option('falls', 'lower', 'skip')}",
            )
        # Adding zero turns -0 into 0.
        counts[cell] = count + 0.0
    return counts


def number(cell: str, decimal: str) -> float | None:
    if len(cell) > 400 or not _NUMBERS[decimal].fullmatch(cell):
        return None
    digits = re.sub(rf"[^-\deE{decimal}]", "", cell.replace("\u2212", "-"))
    return float(digits.replace(",", "."))


def _marks_shown(cells: Iterable[str]) -> Iterable[str]:
    """For each cell that is a number with only one of the decimal marks, that mark."""
    for cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark in _NUMBERS if number(cell, mark) is not None]
            yield from marks if len(marks) == 1 else ()


def decimal_mark(
    table: Table,
    lines: Mapping[str, int],
    column: Iterable[str],
    others: Iterable[str],
    fix: str,
    notes: list[str],
) -> str:
    """The mark of the cells in `lines`, which are from `column`. `others` are from other columns.

    `fix` tells the user how to settle a doubt.
    """
    if mark := next(iter(_marks_shown(lines)), None):
        return mark
    doubtful = [cell for cell in lines if ("." in cell or "," in cell) and is_number(cell)]
    if not doubtful:
        return "."
    cell = doubtful[0]
    written = "." if "." in cell else ","
    whole = [float(cell) for cell in lines if re.fullmatch(r"[0-9]{1,15}", cell)]
    if max(whole, default=0) >= 1000 and all(written in cell for cell in doubtful):
        return written
    if len(marks := set(_marks_shown(column))) == 1:
        return marks.pop()
    # A workbook's own numbers come with points.
    if written == "." and not table.separator:
        return "."
    doubt = f"in {shown(cell)}, the {shown(written)} may mark decimals or thousands"

    def assumed(mark: str, reason: str = "") -> str:
        value = f"{number(cell, mark):g}{reason}"
        warn(f"{table.path}, line {lines[cell]}: {doubt}; read it as {value}. {fix}")
        return mark

    # A point is a decimal point, unless semicolons hint at a land where it isn't.
    if written == "." and table.separator != ";":
        return assumed(".")
    marks = set(_marks_shown(others))
    # Programs write rates with points even where people write counts as 1.250.
    if marks == {","} or (marks == {"."} and written == "," and table.separator != ","):
        return assumed(marks.pop(), ", going by the other columns")
    if table.separator == ",":
        notes.append(
            f"Read {shown(cell)} as {number(cell, '.'):g}; {option('decimal')} can say otherwise."
        )
        return "."
    raise table.problem(lines[cell], f"{doubt}. {fix}")
