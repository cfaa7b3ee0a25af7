"""Contact matrices by age, with or without age groups in their first row and column."""

import re
from pathlib import Path

from epi.readers.demography.age_groups import order_groups, parse_age_group, read_age_group
from epi.readers.tables.numbers import is_number, is_number_or_missing, read_amounts
from epi.readers.tables.table import Table, read_table

MAX_FILE_BYTES = 100_000_000
_MOST_ROWS = 500


def read_matrix(path: Path) -> tuple[tuple[float, ...] | None, list[list[float]]]:
    """Return each group's first age, or None if the file gives no ages, and the matrix.

    The matrix's rows and columns are both put in order of age.
    """
    table = read_table(path, MAX_FILE_BYTES)
    if len(table) > _MOST_ROWS:
        raise table.error(f"a contact matrix may have {_MOST_ROWS} rows at most")
    header, labels, rows = _split(table)
    size = len(rows)
    cells = [
        (line, cell, f"row {row}, column {at}")
        for row, (line, texts) in enumerate(rows, start=1)
        for at, cell in enumerate(texts + [""] * (size - len(texts)), start=1)
    ]
    both = bool(header and labels)
    across, down = _group_order(table, header, both), _group_order(table, labels, both)
    if across and down and across[1] != down[1]:
        raise table.error("the header and the first column have different age groups")
    values = read_amounts(table, cells, (), ())
    # Groups that are named on one side are in the same order on the other.
    order, starts = across or down or (list(range(size)), None)
    row_order = down[0] if down else order
    return starts, [[values[row * size + at] for at in order] for row in row_order]


def _split(
    table: Table,
) -> tuple[list[tuple[int, str]], list[tuple[int, str]], list[tuple[int, list[str]]]]:
    """Split the table into its header, its column of labels and its numbers, each with its lines.

    The matrix is square, so the table's shape shows whether there is a header or a column of
    labels.
    """
    rows: list[tuple[int, list[str]]] = table.rows.rows()
    # Titles above the matrix and footnotes below it are dropped.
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
        raise table.error(
            f"a contact matrix must be square, and this has {height:,} rows and "
            f"{width:,} columns, counting any of age groups"
        )
    header = [(line, cell) for cell in top[cornered and len(top) == width :]] if headed else []
    rows = rows[headed:]
    if headed and len(header) != len(rows):
        raise table.problem(line, f"the header has {len(header)} groups, for {len(rows)} rows")
    labels = [(line, cells[0]) for line, cells in rows] if labelled else []
    return header, labels, [(line, cells[labelled:]) for line, cells in rows]


def _is_prose(cell: str) -> bool:
    return not is_number_or_missing(cell) and not parse_age_group(cell)


def _are_labels(cells: list[str]) -> bool:
    """Whether the cells label age groups. Numbers do so only if they are whole, and rise from 0."""
    if not all(map(is_number, cells)):
        return True
    ages = [int(cell) for cell in cells if re.fullmatch(r"[0-9]{1,3}", cell)]
    return len(ages) == len(cells) and ages[0] == 0 and ages == sorted(set(ages))


def _group_order(
    table: Table, labels: list[tuple[int, str]], both: bool
) -> tuple[list[int], tuple[float, ...]] | None:
    """Return the order of the labelled groups and their first ages, or None if there are no ages.

    R's default names, V1, V2 across and 1, 2 down, are not ages. `both` is set if the matrix has
    labels both across and down.
    """
    prefix = "[VX]?" if both else "[VX]"
    if all(re.fullmatch(f"{prefix}{at}", cell) for at, (_, cell) in enumerate(labels, start=1)):
        return None
    return order_groups(
        table, [(line, read_age_group(table, line, cell)) for line, cell in labels]
    )[:2]
