"""Matrix Market files.

Their entries are read as any table's are, because scipy's reader refuses the banners and spacing
that collections of networks have.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
import polars as pl

from epi.errors import InputError, shown
from epi.readers.networks.listing import Ids, Listing, Pieces, label_text, serial_labels
from epi.readers.networks.options import Options, refuse_options
from epi.readers.tables.numbers import read_floats
from epi.readers.tables.pieces import (
    OnlyWholeError,
    first_fault,
    refuse_commas,
    split_pieces,
    text_pieces,
)
from epi.readers.tables.table import Table, largest_readable, parse_table
from epi.readers.tables.text import as_text
from epi.terminal import plural

# The format has no labels, so epi writes them in comments: one for each row, in JSON.
LABEL = "% label "
_BANNER = re.compile(r"matrixmarket(.*)", re.IGNORECASE)
_FIRST_ROW = re.compile(r"^[ \t]*[^\s%#].*", re.MULTILINE)


def read_matrix_market(content: bytearray, path: Path, options: Options) -> Listing:
    refuse_options(path, "Matrix Market", options, ("labels",))
    text = as_text(content, path, options.encoding).text
    banner = _BANNER.search(text)
    if not banner or not (first := _FIRST_ROW.search(text, banner.end())):
        raise InputError(f"{path}: the Matrix Market file has no line that gives its size")
    matrix, notes = _Matrix(path, text[: first.start()], first[0]), list[str]()
    table = _entries(text[first.end() + 1 :], path, matrix.line)
    if not matrix.is_dense and matrix.size[2:] != [len(table)]:
        entries = _entries(text[first.start() :], path, matrix.line - 1)
        if size := _size_without_its_line(matrix.head, entries, notes):
            matrix.size, table = size, entries
    matrix.require_entries(len(table))
    return matrix.listing(table, matrix.labels(), notes, is_valued=matrix.has_values(table))


def in_pieces(path: Path, options: Options) -> Pieces:
    """Raises `OnlyWholeError` unless the file is large, and has a line for its size."""
    refuse_options(path, "Matrix Market", options, ("labels",))

    def opened() -> tuple[_Matrix, Iterator[Table]]:
        texts, above = text_pieces(path, options.encoding), list[str]()
        for text in texts:
            if first := _FIRST_ROW.search(text):
                break
            above.append(text)
        else:
            raise OnlyWholeError
        if not _BANNER.search(head := "".join([*above, text[: first.start()]])):
            raise OnlyWholeError
        matrix = _Matrix(path, head, first[0])
        rest = chain([text[first.end() + 1 :] + next(texts, "")], texts)
        return matrix, split_pieces((bytearray(one, "utf-8") for one in rest), path, matrix.line)

    matrix, tables = opened()
    if len(matrix.size) != 3 - matrix.is_dense:
        raise OnlyWholeError
    top, count = next(tables), 0
    is_valued = matrix.has_values(top)

    def counted() -> Iterator[Table]:
        nonlocal count
        for table in chain([top], tables):
            count += len(table)
            if is_valued:
                refuse_commas(table.values(matrix.value_place))
            yield table

    checks = [partial(_indices, place=at, size=matrix.size[at]) for at in range(matrix.value_place)]
    values = [partial(read_floats, place=matrix.value_place, what="entry")] if is_valued else []
    fault = first_fault(counted(), [*checks, *values])
    if not matrix.is_dense and count != matrix.size[2] and any(_sizes_in_comments(matrix.head)):
        raise OnlyWholeError
    matrix.require_entries(count)
    labels = matrix.labels()
    if fault:
        raise fault

    def pieces() -> Iterator[Listing]:
        above = 0
        for table in opened()[1]:
            yield matrix.listing(table, labels, [], above, is_valued=is_valued)
            above += len(table)

    return pieces


class _Matrix:
    """What a file says in its `head`, which has the banner, and in the `first` line below that."""

    def __init__(self, path: Path, head: str, first: str) -> None:
        banner = _BANNER.search(head)
        assert banner
        self._path, self._first = path, first
        self._words = set(re.findall(r"[a-z-]+", banner[1].lower()))
        if "complex" in self._words:
            raise InputError(f"{path}: a matrix of complex numbers is not a network")
        self.head, self.line, self.size = head, head.count("\n") + 1, _whole_numbers(first)
        self.is_dense = "array" in self._words
        self.value_place = 0 if self.is_dense else 2
        self._is_symmetric = bool(self._words & {"symmetric", "hermitian"})

    def require_entries(self, count: int) -> None:
        where = f"{self._path}, line {self.line}"
        if len(self.size) != 3 - self.is_dense:
            wanted = "rows and columns" if self.is_dense else "rows, columns and entries"
            raise InputError(f"{where}: expected the {wanted}, not {shown(self._first)}")
        height, width = self.size[:2]
        if self._is_symmetric and height != width:
            raise InputError(f"{where}: a symmetric matrix must be square")
        cells = height * (height + 1) // 2 if self._is_symmetric else height * width
        if count != (declared := cells if self.is_dense else self.size[2]):
            raise InputError(
                f"{where}: this declares {declared:,} entries, and the file has "
                f"{count:,}. It may be cut short"
            )

    def labels(self) -> pl.Series:
        return _labels(self._path, self.head, self.size[0], self.size[1])

    def has_values(self, top: Table) -> bool:
        is_wide = len(top) > 0 and len(top.row(0)) > 2
        return self.is_dense or (is_wide and "pattern" not in self._words)

    def listing(
        self, table: Table, labels: pl.Series, notes: list[str], above: int = 0, *, is_valued: bool
    ) -> Listing:
        """The table has the entries that follow `above` others."""
        (height, width), symmetric = self.size[:2], self._is_symmetric
        if self.is_dense:
            sources, targets = self._cells(above, len(table))
        else:
            sources, targets = _indices(table, 0, height), _indices(table, 1, width)
        if height != width:
            targets = targets + np.uint32(height)
            notes.append('The matrix is not square, so labels are "row 1", "column 1", ...')
        listing = Listing(labels, sources, targets, one_way=not symmetric, notes=notes)
        if is_valued:
            values = read_floats(table, self.value_place, "entry")
            listing.values = {"weight": values[values != 0]}
            listing.sources, listing.targets = sources[values != 0], targets[values != 0]
            if not self.is_dense and (zeros := len(table) - len(listing.sources)):
                notes.append(f"Dropped {plural(zeros, 'edge')} whose entry is 0.")
        return listing

    def _cells(self, above: int, count: int) -> tuple[Ids, Ids]:
        """An array goes down each column in turn, from the diagonal if it is symmetric."""
        height, entries = self.size[0], np.arange(above, above + count)
        if self._is_symmetric:
            ends = np.arange(height, 0, -1).cumsum()
            columns = np.searchsorted(ends, entries, side="right")
            rows = height - (ends[columns] - entries)
        else:
            columns, rows = np.divmod(entries, height)
        return rows.astype(np.uint32), columns.astype(np.uint32)


def _whole_numbers(line: str) -> list[int]:
    """Return a line's numbers, or none if it has anything but whole numbers."""
    words = re.findall(r"[^\s,;]+", line)
    return list(map(int, words)) if all(re.fullmatch(r"[0-9]{1,18}", w) for w in words) else []


def _size_without_its_line(head: str, entries: Table, notes: list[str]) -> list[int] | None:
    """Find the size in a comment, as the Network Repository writes it; or else, if all the lines
    are pairs and so none can be the size, in the largest number."""
    for numbers in _sizes_in_comments(head):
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


def _sizes_in_comments(head: str) -> Iterator[list[int]]:
    comments = (_whole_numbers(line.lstrip("%# ")) for line in reversed(head.split("\n")))
    return (numbers for numbers in comments if len(numbers) == 3)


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
