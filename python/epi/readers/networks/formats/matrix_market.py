"""Matrix Market files.

Their entries are read as any table's are, because scipy's reader refuses the banners and spacing
that collections of networks have.
"""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from epi.errors import InputError, shown
from epi.readers.networks.listing import Ids, Listing, label_text, serial_labels
from epi.readers.networks.options import Options, refuse_options
from epi.readers.tables.numbers import read_floats
from epi.readers.tables.table import Table, largest_readable, parse_table
from epi.readers.tables.text import as_text
from epi.terminal import plural

# The format has no labels, so epi writes them in comments: one for each row, in JSON.
LABEL = "% label "
_BANNER = re.compile(r"matrixmarket(.*)", re.IGNORECASE)
_FIRST_ROW = re.compile(r"^[ \t]*[^\s%#].*", re.MULTILINE)


def read_matrix_market(content: bytearray, path: Path, options: Options) -> Listing:
    refuse_options(path, "Matrix Market", options, ("labels",))
    source = as_text(content, path, options.encoding)
    banner = _BANNER.search(source.text)
    if not banner or not (first := _FIRST_ROW.search(source.text, banner.end())):
        raise InputError(f"{path}: the Matrix Market file has no line that gives its size")
    words, head = set(re.findall(r"[a-z-]+", banner[1].lower())), source.text[: first.start()]
    line, dense, notes = head.count("\n") + 1, "array" in words, list[str]()
    if "complex" in words:
        raise InputError(f"{path}: a matrix of complex numbers is not a network")
    table = _entries(source.text[first.end() + 1 :], path, line)
    numbers = _whole_numbers(first[0])
    if not dense and numbers[2:] != [len(table)]:
        entries = _entries(source.text[first.start() :], path, line - 1)
        if size := _size_without_its_line(head, entries, notes):
            numbers, table = size, entries
    if len(numbers) != 3 - dense:
        wanted = "rows and columns" if dense else "rows, columns and entries"
        raise InputError(f"{path}, line {line}: expected the {wanted}, not {shown(first[0])}")
    height, width = numbers[:2]
    symmetric = bool(words & {"symmetric", "hermitian"})
    if symmetric and height != width:
        raise InputError(f"{path}, line {line}: a symmetric matrix must be square")
    declared = (height * (height + 1) // 2 if symmetric else height * width) if dense else None
    declared = numbers[2] if declared is None else declared
    if len(table) != declared:
        raise InputError(
            f"{path}, line {line}: this declares {declared:,} entries, and the file has "
            f"{len(table):,}. It may be cut short"
        )
    labels = _labels(path, head, height, width)
    if dense:
        columns, rows = (
            np.triu_indices(height) if symmetric else np.divmod(np.arange(declared), height)
        )
        sources, targets = rows.astype(np.uint32), columns.astype(np.uint32)
    else:
        sources, targets = _indices(table, 0, height), _indices(table, 1, width)
    if height != width:
        targets = targets + np.uint32(height)
        notes.append('The matrix is not square, so labels are "row 1", "column 1", ...')
    listing = Listing(labels, sources, targets, one_way=not symmetric, notes=notes)
    if dense or (declared and "pattern" not in words and len(table.row(0)) > 2):
        values = read_floats(table, 0 if dense else 2, "entry")
        listing.values = {"weight": values[values != 0]}
        listing.sources, listing.targets = sources[values != 0], targets[values != 0]
        if not dense and (zeros := declared - len(listing.sources)):
            notes.append(f"Dropped {plural(zeros, 'edge')} whose entry is 0.")
    return listing


def _whole_numbers(line: str) -> list[int]:
    """Return a line's numbers, or none if it has anything but whole numbers."""
    words = re.findall(r"[^\s,;]+", line)
    return list(map(int, words)) if all(re.fullmatch(r"[0-9]{1,18}", w) for w in words) else []


def _size_without_its_line(head: str, entries: Table, notes: list[str]) -> list[int] | None:
    """Find the size in a comment, as the Network Repository writes it; or else, if all the lines
    are pairs and so none can be the size, in the largest number."""
    comments = (_whole_numbers(line.lstrip("%# ")) for line in reversed(head.split("\n")))
    for numbers in (numbers for numbers in comments if len(numbers) == 3):
        # KONECT's comment has the entries first.
        for size in (numbers, [*numbers[1:], numbers[0]]):
            if size[2] == len(entries):
                notes.append("The size of the matrix was taken from a comment.")
                return size
        return numbers if (entries.widths == 2).all() else None
    if not (entries.widths == 2).all():
        return None
    largest = max(int(_indices(entries, place, 2**31).max()) + 1 for place in (0, 1))
    notes.append(f"The file has no size, so the people are 1 to {largest:,}.")
    return [largest, largest, len(entries)]


def _entries(text: str, path: Path, above: int) -> Table:
    if not _FIRST_ROW.search(text):
        return Table(path, pl.DataFrame(schema={"line": pl.UInt32}))
    table = parse_table(bytearray(text, "utf-8"), path, largest_readable())
    return replace(table, frame=table.frame.with_columns(pl.col("line") + above))


def _indices(table: Table, place: int, size: int) -> Ids:
    indices = table.values(place).cast(pl.UInt32, strict=False)
    if (at := indices.is_between(1, size).fill_null(False).index_of(False)) is not None:
        rule = f"an entry needs a row and a column, from 1 to {size:,}"
        raise table.row_problem(at, f"{rule}, and this has {shown(table.row(at))}")
    ids: Ids = (indices - 1).to_numpy()
    return ids


def _labels(path: Path, head: str, height: int, width: int) -> pl.Series:
    numbers = serial_labels(path, max(height, width), 1)
    if height != width:
        return pl.concat(["row " + numbers[:height], "column " + numbers[:width]])
    written = re.findall(rf'^{LABEL}(".*") *$', head, re.MULTILINE)
    if not written:
        return numbers
    try:
        labels = pl.Series([label_text(json.loads(label)) for label in written])
    except ValueError:
        labels = numbers.clear()
    if len(labels) != height or not labels.is_unique().all():
        raise InputError(f"{path}: the comments must give a different label for each row, or none")
    return labels
