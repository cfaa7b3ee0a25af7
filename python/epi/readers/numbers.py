"""Counts as people write them, with decimal commas, thousands marks and signs for no value."""

import re
from collections.abc import Iterable, Mapping

from epi.errors import shown
from epi.readers.reading import Reading, option
from epi.readers.table import Table

MISSING = frozenset(
    {"", "na", "n/a", "#n/a", "n.a.", "nd", "n.d.", "nan", "null", "none", "missing", "x"}
    | {"-", "--", "\u2013", "\u2014", ".", "..", "...", "\u2026", ":", "?"}
)
_LARGEST = 1e15
_ALWAYS_THOUSANDS = " '\u2019\u00a0\u2009\u202f"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    mark = f"[{thousands}{_ALWAYS_THOUSANDS}]"
    # The second form is India's, as in 1,23,456.
    grouped = rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+|[1-9]\d?(?:[{thousands}]\d\d)+{mark}\d{{3}}"
    digits = rf"(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+\u2212]?(?:{digits})(?:[eE][+-]?\d+)?", re.ASCII)


_NUMBERS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_number(cell: str) -> bool:
    return _number(cell, ".") is not None or _number(cell, ",") is not None


def read_counts(
    table: Table, lines: Mapping[str, int], others: Iterable[str], reading: Reading
) -> dict[str, float | None]:
    """The value of each cell in `lines`. `others` are cells that may show the decimal mark."""
    markers = MISSING | {str(marker).strip().casefold() for marker in reading.missing}
    given = {cell: line for cell, line in lines.items() if cell.casefold() not in markers}
    decimal = reading.decimal or _decimal_mark(table, given, others, reading.notes)
    codes = {_number(marker, ".") for marker in markers} - {None}
    counts: dict[str, float | None] = dict.fromkeys(lines)
    for cell, line in given.items():
        count = _number(cell, decimal)
        if count in codes:
            continue
        no_value = f"If it stands for a missing value, give it in {option('missing')}"
        if count is None and is_number(cell):
            rule = f"the decimal mark here is {shown(decimal)}; see {option('decimal')}"
            raise table.problem(line, f"{shown(cell)} is not a count: {rule}")
        if count is None:
            raise table.problem(line, f"{shown(cell)} is not a count. {no_value}")
        if abs(count) > _LARGEST:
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


def _number(cell: str, decimal: str) -> float | None:
    if len(cell) > 400 or not _NUMBERS[decimal].fullmatch(cell):
        return None
    digits = re.sub(rf"[^-\deE{decimal}]", "", cell.replace("\u2212", "-"))
    return float(digits.replace(",", "."))


def _marks_shown(cells: Iterable[str]) -> Iterable[str]:
    """For each cell that is a number with only one of the decimal marks, that mark."""
    for cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark in _NUMBERS if _number(cell, mark) is not None]
            yield from marks if len(marks) == 1 else ()


def _decimal_mark(
    table: Table, lines: Mapping[str, int], others: Iterable[str], notes: list[str]
) -> str:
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
    if len(marks := set(_marks_shown(others))) == 1:
        return marks.pop()
    if written == "." and not table.separator:
        return "."
    # A point is a decimal point, unless semicolons hint at a land where it isn't, or the cells
    # with points would be the lowest when they look like the peak, as in 640, 1.250, 910.
    highest = max(_number(cell, written) or 0 for cell in doubtful)
    peak = max(whole, default=0) > max(highest, 99)
    if (table.separator != ";" and not peak) if written == "." else table.separator == ",":
        value = _number(cell, ".")
        notes.append(f"Read {shown(cell)} as {value:g}; {option('decimal')} can say otherwise.")
        return "."
    raise table.problem(
        lines[cell],
        f"in {shown(cell)}, the {shown(written)} may mark decimals or thousands. "
        f"Give the decimal mark, as {option('decimal', shown('.'), shown(','))}",
    )
