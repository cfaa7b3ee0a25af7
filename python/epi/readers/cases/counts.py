"""The cells of the column of counts, as numbers."""

from collections.abc import Iterable

from epi.errors import shown
from epi.readers.cases.options import CaseOptions
from epi.readers.tables.numbers import LARGEST, MISSING, decimal_mark, is_number, parse_number
from epi.readers.tables.options import option
from epi.readers.tables.table import Table


def read_counts(
    chosen: Table, place: int, column: Iterable[str], others: Iterable[str], options: CaseOptions
) -> list[float | None]:
    """Return each row's count, or None where it is missing.

    `column` and `others` may show the decimal mark, as described in `decimal_mark`.
    """
    markers = MISSING | {str(marker).strip().casefold() for marker in options.missing}
    lines = chosen.first_lines(place)
    given = {cell: line for cell, line in lines.items() if cell.casefold() not in markers}
    fix = f"Give the decimal mark, as {option('decimal', shown('.'), shown(','))}"
    decimal = options.decimal or decimal_mark(chosen, given, column, others, fix, options.notes)
    missing_codes = {parse_number(marker, ".") for marker in markers} - {None}
    if_missing = f"If it stands for a missing value, give it in {option('missing')}"
    counts: dict[str, float] = {"": 0.0} if options.empty == "zero" else {}
    for cell, line in given.items():
        count = parse_number(cell, decimal)
        if count in missing_codes:
            continue
        if count is None and is_number(cell):
            rule = f"the decimal mark here is {shown(decimal)}; see {option('decimal')}"
            raise chosen.problem(line, f"{shown(cell)} is not a count: {rule}")
        if count is not None and abs(count) > LARGEST:
            raise chosen.problem(line, f"{shown(cell)} is too large for a count")
        if count is None or (count < 0 and (options.cumulative or options.prevalence)):
            raise chosen.problem(line, f"{shown(cell)} is not a count. {if_missing}")
        if count < 0 and not options.falls:
            fix = f"if it corrects earlier counts, give {option('falls', 'lower', 'skip')}"
            raise chosen.problem(line, f"{shown(cell)} is not a count. {if_missing}; {fix}")
        counts[cell] = count
    return [counts.get(cell) for cell in chosen.column(place)]
