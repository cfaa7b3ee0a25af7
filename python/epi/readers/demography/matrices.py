"""Contact matrices by age, and the numbers in any table by age."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from epi.errors import InputError, shown
from epi.readers.demography.age_groups import age_group, bounds, read_group
from epi.readers.tables.numbers import LARGEST, MISSING, decimal_mark, is_number, number
from epi.readers.tables.table import Table, read_table

MAX_FILE_BYTES = 100_000_000
_MOST_ROWS = 500


def read_values(
    table: Table,
    cells: Sequence[tuple[int, str, str]],
    column: Iterable[str],
    others: Iterable[str],
) -> list[float]:
    """`cells` have a line, the text and what it is. The rest may show the decimal mark."""
    lines = {cell: line for line, cell, _ in reversed(cells)}
    fix = "Write the numbers without thousands marks, and one of them with a fourth decimal"
    decimal = decimal_mark(table, lines, column, others, fix, [])
    values = []
    for line, cell, what in cells:
        if cell.casefold() in MISSING:
            raise table.problem(line, f"the value of {what} is missing")
        value = number(cell, decimal)
        if value is None or not 0 <= value <= LARGEST:
            rule = f"a number from 0 to {LARGEST:g}"
            if value is None and is_number(cell):
                rule = f"written with the decimal mark {shown(decimal)}, as the others are"
            raise table.problem(line, f"the value of {what} must be {rule}, not {shown(cell)}")
        # Adding zero turns -0 into 0.
        values.append(value + 0.0)
    return values


def read_matrix(path: Path) -> tuple[tuple[float, ...] | None, list[list[float]]]:
    """Each group's first age, if the file gives them, and the rows, both ways in order of age."""
    table = read_table(path, MAX_FILE_BYTES)
    if len(table.rows) > _MOST_ROWS:
        raise InputError(f"{path}: a contact matrix may have {_MOST_ROWS} rows at most")
    header, labels, rows = _parts(table)
    size = len(rows)
    cells = [
        (line, cell, f"row {row}, column {at}")
        for row, (line, texts) in enumerate(rows, start=1)
        for at, cell in enumerate(texts + [""] * (size - len(texts)), start=1)
    ]
    both = bool(header and labels)
    across, down = _ages(table, header, both), _ages(table, labels, both)
    if across and down and across[1] != down[1]:
        raise InputError(f"{path}: the header and the first column have different age groups")
    values = read_values(table, cells, (), ())
    # Groups that are named on one side are in the same order on the other.
    order, starts = across or down or (list(range(size)), None)
    row_order = down[0] if down else order
    return starts, [[values[row * size + at] for at in order] for row in row_order]


def _parts(
    table: Table,
) -> tuple[list[tuple[int, str]], list[tuple[int, str]], list[tuple[int, list[str]]]]:
    """The header, the first column and the rows of numbers, with their lines. The shape decides."""
    rows: list[tuple[int, list[str]]] = table.rows.rows()
    # Titles and footnotes.
    for edge in (0, -1):
        while rows[1:] and len(rows[edge][1]) == 1 and _is_prose(rows[edge][1][0]):
            rows.pop(edge)
    line, top = rows[0]
    height, width = len(rows), max(len(cells) for _, cells in rows)
    # R leaves the corner out of its header.
    short = len(top) == width - 1 and _are_labels(top)
    cornered = height == width > 1 and (short or not is_number(top[0]))
    headed = cornered or (height == width + 1 and _are_labels(top))
    labelled = cornered or (width == height + 1 and _are_labels([cells[0] for _, cells in rows]))
    if height - headed != width - labelled:
        raise InputError(
            f"{table.path}: a contact matrix must be square, and this has {height:,} rows and "
            f"{width:,} columns, counting any of age groups"
        )
    header = [(line, cell) for cell in top[cornered and len(top) == width :]] if headed else []
    rows = rows[headed:]
    if headed and len(header) != len(rows):
        raise table.problem(line, f"the header has {len(header)} groups, for {len(rows)} rows")
    labels = [(line, cells[0]) for line, cells in rows] if labelled else []
    return header, labels, [(line, cells[labelled:]) for line, cells in rows]


def _is_prose(cell: str) -> bool:
    return not is_number(cell) and not age_group(cell) and cell.casefold() not in MISSING


def _are_labels(cells: list[str]) -> bool:
    """Numbers are ages only if they are whole, and rise from 0."""
    if not all(map(is_number, cells)):
        return True
    ages = [int(cell) for cell in cells if re.fullmatch(r"[0-9]{1,3}", cell)]
    return len(ages) == len(cells) and ages[0] == 0 and ages == sorted(set(ages))


def _ages(
    table: Table, labels: list[tuple[int, str]], both: bool
) -> tuple[list[int], tuple[float, ...]] | None:
    """The order and the starts. R's own names, V1, V2 across and 1, 2 down, are not ages."""
    prefix = "[VX]?" if both else "[VX]"
    if all(re.fullmatch(f"{prefix}{at}", cell) for at, (_, cell) in enumerate(labels, start=1)):
        return None
    return bounds(table, [(line, read_group(table, line, cell)) for line, cell in labels])[:2]
