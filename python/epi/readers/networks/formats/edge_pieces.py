"""A large edge list in pieces.

Its first piece is read as a whole file would be, to find the header and the columns. A first pass
then gathers the labels, and makes sure that nothing further down would change those findings.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from epi.readers.networks.formats import adjacency, edge_list
from epi.readers.networks.formats.edge_columns import SAMPLE, konect_kind, named_ends
from epi.readers.networks.formats.missing_ends import missing_among_numbers
from epi.readers.networks.listing import Listing, Pieces
from epi.readers.networks.numbering import Numbering
from epi.readers.networks.options import Options
from epi.readers.tables.labels import has_odd_spellings
from epi.readers.tables.numbers import all_numbers
from epi.readers.tables.pieces import OnlyWholeError, plain_pieces
from epi.readers.tables.table import Table

# The first piece has all the rows by which columns are guessed, below any comments and header.
_FIRST_LINES = SAMPLE + 1000


@dataclass(frozen=True)
class _Layout:
    ends: list[int]
    weight: int | None
    one_way: bool | None
    has_header: bool
    # The first row was taken for a header only because numbers are below it.
    needs_numbers: bool

    def tables(self, path: Path) -> Iterator[Table]:
        for number, table in enumerate(plain_pieces(path, _FIRST_LINES)):
            yield table[1:] if self.has_header and not number else table


def in_pieces(path: Path, options: Options) -> Pieces:
    """Raises `OnlyWholeError` for a short list, and for one that must be seen whole."""
    layout = _layout(next(plain_pieces(path, _FIRST_LINES)), options)
    numbering = Numbering(_checked_ends(path, layout))
    labels = numbering.labels
    if has_odd_spellings(labels) or missing_among_numbers(labels) is not None:
        raise OnlyWholeError

    def pieces() -> Iterator[Listing]:
        for table in layout.tables(path):
            sources, targets = (numbering.ids(table.values(end)) for end in layout.ends)
            listing = Listing(labels, sources, targets, one_way=layout.one_way)
            if layout.weight is not None:
                edge_list.weigh(listing, table, layout.weight, options)
            yield listing

    return pieces


def _layout(head: Table, options: Options) -> _Layout:
    width, first, kind = len(head.row(0)), head.row(0), konect_kind(head)
    if len(head) <= SAMPLE or head.has_apostrophes or (kind and kind[0] == "bip"):
        raise OnlyWholeError
    # Only the whole can tell wider rows from a list of neighbours, if no person starts two of them;
    # and only its length can tell a first row such as "5 5 20" from the size of a matrix.
    is_stated = options.format or options.columns or kind or named_ends(first)
    may_be_neighbours = width > 2 and not is_stated and head[1:].values(0).is_unique().all()
    may_be_a_size = width == 3 and first[0] == first[1] and options.header is None
    if may_be_neighbours or may_be_a_size or adjacency.layout_of(head, options) != "edges":
        raise OnlyWholeError
    table, ends, weight, time = edge_list.stated_columns(head, options)
    weight, time = edge_list.implied_columns(table, ends, weight, time, options)
    # Days count from the earliest in the file, and roles must be the same on all its lines.
    is_timed = time is not None and (options.weights or (ends == [1, 2] and width == 5))
    if is_timed or max(*ends, weight or 0) >= width or (options.weights and weight is None):
        raise OnlyWholeError
    has_header = len(table) < len(head)
    is_named = named_ends(first) or any(isinstance(column, str) for column in options.columns)
    return _Layout(
        ends,
        weight if options.weights else None,
        edge_list.direction_of(head),
        has_header,
        needs_numbers=has_header and options.header is None and not is_named,
    )


def _checked_ends(path: Path, layout: _Layout) -> Iterator[pl.Series]:
    for table in layout.tables(path):
        if layout.needs_numbers and not all(all_numbers(table.values(at)) for at in (0, 1)):
            raise OnlyWholeError
        # What a comma means in one weight depends on all the others.
        weights = None if layout.weight is None else table.values(layout.weight)
        if weights is not None and weights.cast(pl.Float64, strict=False).has_nulls():
            raise OnlyWholeError
        yield from map(table.values, layout.ends)
