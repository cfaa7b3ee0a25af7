"""Adjacency matrices. Rows are sources and columns targets, and 0 or an empty cell is no edge.

A matrix is known by its outline: the first row, the first column, the start of the diagonal, and
the `widths` of the rows. So that much of a large one is all that needs to be held.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from epi.journal import Journal
from epi.readers.networks.listing import Listing, Pieces, serial_labels
from epi.readers.networks.options import FOR_EDGE_LISTS, Options, refuse_options, setting
from epi.readers.tables.numbers import all_numbers, read_floats
from epi.readers.tables.pieces import OnlyWholeError, after_the_faults_of, refuse_commas
from epi.readers.tables.table import Table

_DIAGONAL = 100


class _Margins(NamedTuple):
    labels: pl.Series
    # These count the rows above the entries and the columns to their left, which are 0 or 1.
    top: int
    left: int


def is_matrix(table: Table, widths: pl.Series) -> bool:
    if _has_labels_across(table, widths):
        return True
    square = len(table) > 2 and (widths == len(table)).all()
    diagonal = (table.text(at)[at] for at in range(min(len(table), _DIAGONAL)))
    if not (square and all(cell in ("0", "0.0") for cell in diagonal)):
        return False
    if len(table) > 4 or table.cells.explode().is_in(["0", "1"]).all():
        return True
    raise table.error(
        f"this may be a matrix or a list of edges. Give {setting('format', 'matrix')}, or edges"
    )


def read_matrix(table: Table, options: Options) -> Listing:
    margins = _margins(table, table.widths, options)
    edges = _edges(_entries(table[margins.top :], margins.left), table.path)
    listing = _listing(edges, margins.labels, _name([edges]))
    listing.notes = [] if options.format else ["Read the table as an adjacency matrix."]
    listing.guessed_encoding = table.guessed_encoding
    return listing


def in_pieces(tables: Callable[[], Iterator[Table]], options: Options) -> Pieces | None:
    """Return None if the table is plainly no matrix. `tables` reads it from its start."""
    if (found := _outline(tables())) is None:
        return None
    outline, widths = found
    # A row of one cell may be a title or a footnote. One that starts with an empty cell may have
    # been taken for R's header, as the first of its piece.
    if len(outline) <= 4 or 1 in (widths[0], widths[-1]) or "" in outline[1:].text(0):
        raise OnlyWholeError
    if not (options.format or is_matrix(outline, widths)):
        return None
    refuse_options(outline.path, "a list or matrix of neighbours", options, FOR_EDGE_LISTS)
    labels, top, left = _margins(outline, widths, options)

    def entries() -> Iterator[pl.DataFrame]:
        above = 0
        for number, piece in enumerate(tables()):
            rows = piece if number else piece[top:]
            some = _entries(rows, left, above)
            refuse_commas(some["value"])
            yield some
            above += len(rows)

    # Few cells are edges, so keeping those is far cheaper than reading the text once more.
    scratch = Journal()
    with after_the_faults_of(rest := entries()):
        for some in rest:
            scratch.append(_edges(some, outline.path))
    name = _name(scratch)
    return lambda: (_listing(edges, labels, name) for edges in scratch)


def _outline(tables: Iterator[Table]) -> tuple[Table, pl.Series] | None:
    """Return the table with its rows cut short, and their widths; or None if they are too many."""
    head = next(tables)
    first, lines, rows, widths = head.row(0), list[int](), list[list[str]](), list[int]()
    for table in chain([head], tables):
        if len(rows) + len(table) > len(first) + 1:
            return None
        # Going through Python's lists frees the text of the other cells.
        rows += table.cells.list.head(_DIAGONAL if len(rows) < _DIAGONAL else 3).to_list()
        lines += table.lines.to_list()
        widths += table.widths.to_list()
    frame = pl.DataFrame({"line": lines, "cells": [first, *rows[1:]]})
    return replace(head, frame=frame, text_row=None), pl.Series(widths)


def _has_labels_across(table: Table, widths: pl.Series) -> bool:
    """Whether the first row repeats the first column, with or without a cell for the corner."""
    first = table.row(0)
    if len(table) < 3 or len(first) not in (len(table), len(table) - 1):
        return False
    if not (widths[1:] <= len(table)).all() or (len(first) < 3 and widths[1] < 3):
        return False
    if len(first) == len(table) and first[0].isdecimal():
        return False
    down = table[1:].text(0)
    return first[-len(down) :] == down.to_list() and (
        not first[0] or ((widths[1:] == len(table)).all() and all_numbers(table[1:].text(1)))
    )


def _margins(table: Table, widths: pl.Series, options: Options) -> _Margins:
    """Find the labels, and make sure that every row fits them."""
    across, names = _has_labels_across(table, widths), table.row(0)
    top = int(across or table.headed or options.header or len(names) == len(table) - 1)
    table, lengths = table[top:], widths[top:] - int(across)
    labels = pl.Series(names[-len(table) :]) if top else serial_labels(table.path, len(table), 1)
    if len(labels) != len(table) or not labels.is_unique().all() or (labels == "").any():
        raise table.error("a matrix needs a different label for each row")
    misfits = lengths > len(table) if across else lengths != len(table)
    if (at := misfits.index_of(True)) is not None:
        raise table.row_problem(
            at, f"a matrix of {len(table):,} rows has {lengths[at]:,} columns here"
        )
    return _Margins(labels, top, int(across))


def _entries(table: Table, left: int, above: int = 0) -> pl.DataFrame:
    """The cells that may be edges, in rows that are below `above` others of the matrix."""
    return (
        pl.DataFrame({"line": table.lines, "value": table.cells.list.slice(left)})
        .with_row_index("source", offset=above)
        .filter(pl.col("value").list.len() > 0)
        .with_columns(target=pl.int_ranges(pl.col("value").list.len(), dtype=pl.UInt32))
        .explode("value", "target")
        .filter(~pl.col("value").is_in(["", "0"]))
    )


def _edges(entries: pl.DataFrame, path: Path) -> NDArray[Any]:
    """A record for each entry that is not 0, with its `source`, `target` and `value`."""
    values = read_floats(Table(path, entries.select("line", "value")), 0, "entry")
    edges = entries.select("source", "target", value=values)
    return edges.filter(values != 0).to_numpy(structured=True)


def _name(edges: Iterable[NDArray[Any]]) -> str:
    """The entries are called weights unless they are all 1."""
    return "weight" if any(np.any(some["value"] != 1) for some in edges) else "entry"


def _listing(edges: NDArray[Any], labels: pl.Series, name: str) -> Listing:
    sources, targets = (edges[end].astype(np.uint32) for end in ("source", "target"))
    return Listing(labels, sources, targets, {name: edges["value"].copy()})
