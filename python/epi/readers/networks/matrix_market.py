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
from epi.readers.networks.grid import Grid, read_grid
from epi.readers.networks.listing import Ids, Listing, counted, text_of
from epi.readers.tables.text import as_text
from epi.terminal import plural

# The format has no labels, so epi writes them in comments: one for each row, in JSON.
LABEL = "% label "
_BANNER = re.compile(r"matrixmarket(.*)", re.IGNORECASE)
_FIRST_ROW = re.compile(r"^[ \t]*[^\s%#].*", re.MULTILINE)


def read_matrix_market(content: bytearray, path: Path, limit: int) -> Listing:
    source = as_text(content, path)
    banner = _BANNER.search(source.text)
    size = _FIRST_ROW.search(source.text, banner.end()) if banner else None
    if not banner or not size:
        raise InputError(f"{path}: the Matrix Market file has no line that gives its size")
    words, head = set(re.findall(r"[a-z-]+", banner[1].lower())), source.text[: size.start()]
    line, dense = head.count("\n") + 1, "array" in words
    numbers = re.findall(r"[^\s,;]+", size[0])
    if "complex" in words:
        raise InputError(f"{path}: a matrix of complex numbers is not a network")
    if len(numbers) != 3 - dense or not all(re.fullmatch(r"[0-9]{1,18}", n) for n in numbers):
        wanted = "rows and columns" if dense else "rows, columns and entries"
        raise InputError(f"{path}, line {line}: expected the {wanted}, not {shown(size[0])}")
    height, width = int(numbers[0]), int(numbers[1])
    symmetric = bool(words & {"symmetric", "hermitian"})
    if symmetric and height != width:
        raise InputError(f"{path}, line {line}: a symmetric matrix must be square")
    declared = (height * (height + 1) // 2 if symmetric else height * width) if dense else None
    declared = int(numbers[2]) if declared is None else declared
    grid = _entries(source.text[size.end() + 1 :], path, limit, line)
    if len(grid) != declared:
        raise InputError(
            f"{path}, line {line}: this declares {declared:,} entries, and the file has "
            f"{len(grid):,}. It may be cut short"
        )
    labels, notes = _labels(path, head, height, width), []
    if dense:
        columns, rows = (
            np.triu_indices(height) if symmetric else np.divmod(np.arange(declared), height)
        )
        sources, targets = rows.astype(np.uint32), columns.astype(np.uint32)
    else:
        sources, targets = _indices(grid, 0, height), _indices(grid, 1, width)
    if height != width:
        targets = targets + np.uint32(height)
        notes.append('The matrix is not square, so labels are "row 1", "column 1", ...')
    listing = Listing(labels, sources, targets, one_way=not symmetric, notes=notes)
    if dense or (declared and "pattern" not in words and len(grid.row(0)) > 2):
        values = grid.numbers(0 if dense else 2, "entry")
        listing.values = {"weight": values[values != 0]}
        listing.sources, listing.targets = sources[values != 0], targets[values != 0]
        if not dense and (zeros := declared - len(listing.sources)):
            notes.append(f"Dropped {plural(zeros, 'edge')} whose entry is 0.")
    return listing


def _entries(text: str, path: Path, limit: int, above: int) -> Grid:
    if not _FIRST_ROW.search(text):
        return Grid(path, pl.DataFrame(schema={"line": pl.UInt32}), " ", [])
    grid = read_grid(bytearray(text, "utf-8"), path, limit)
    return replace(grid, rows=grid.rows.with_columns(pl.col("line") + above))


def _indices(grid: Grid, place: int, size: int) -> Ids:
    indices = grid.values(place).cast(pl.UInt32, strict=False)
    for at in (~indices.is_between(1, size).fill_null(False)).arg_true()[:1]:
        rule = f"an entry needs a row and a column, from 1 to {size:,}"
        raise grid.problem(at, f"{rule}, and this has {shown(grid.row(at))}")
    ids: Ids = (indices - 1).to_numpy()
    return ids


def _labels(path: Path, head: str, height: int, width: int) -> pl.Series:
    numbers = counted(path, max(height, width), 1)
    if height != width:
        return pl.concat(["row " + numbers[:height], "column " + numbers[:width]])
    written = re.findall(rf'^{LABEL}(".*") *$', head, re.MULTILINE)
    if not written:
        return numbers
    try:
        labels = pl.Series([text_of(json.loads(label)) for label in written])
    except ValueError:
        labels = numbers.clear()
    if len(labels) != height or not labels.is_unique().all():
        raise InputError(f"{path}: the comments must give a different label for each row, or none")
    return labels
