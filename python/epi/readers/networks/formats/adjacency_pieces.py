"""A large list of neighbours in pieces.

Unless `format` says that it is one, a first pass looks for the signs by which
`adjacency.layout_of` is sure to take the whole for one.
"""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

from epi.readers.networks.formats.adjacency import all_whole, has_colons, is_plainly_edges, pairs_of
from epi.readers.networks.listing import Listing, Pieces
from epi.readers.networks.numbering import Numbering
from epi.readers.networks.options import FOR_EDGE_LISTS, Options, refuse_options
from epi.readers.tables.labels import has_odd_spellings
from epi.readers.tables.pieces import OnlyWholeError, table_pieces
from epi.readers.tables.table import Table


def is_likely(head: Table, options: Options) -> bool:
    """Whether a file with this first piece is worth trying as a list of neighbours."""
    if options.format:
        return options.format == "adjacency"
    widths = head.widths[int(bool(options.header)) :]
    return not is_plainly_edges(head, options) and widths.filter(widths > 1).n_unique() > 2


def in_pieces(path: Path, head: Table, options: Options) -> Pieces:
    header, width = int(bool(options.header)), len(head.row(0))
    colons, heads = has_colons(head[header:]), list[pl.Series]()
    if head.headed:
        raise OnlyWholeError

    def rows() -> Iterator[tuple[pl.Series, pl.DataFrame]]:
        for number, piece in enumerate(table_pieces(path, options.encoding)):
            people, pairs = pairs_of(table := piece if number else piece[header:])
            if has_colons(table) != colons or (people.fill_null("") == "").any():
                raise OnlyWholeError
            yield people, pairs

    are_whole = True

    def labels() -> Iterator[pl.Series]:
        nonlocal are_whole
        for people, pairs in rows():
            if not options.format:
                heads.append(people.rechunk())
                are_whole &= all_whole(pairs)
                if not people.is_unique().all() or (not colons and pairs.is_duplicated().any()):
                    raise OnlyWholeError
            yield from (people, pairs["target"])

    numbering = Numbering(labels())
    if has_odd_spellings(numbering.labels):
        raise OnlyWholeError
    if not options.format:
        people = pl.concat(heads)
        is_closed = colons or are_whole or len(people) == len(numbering.labels)
        # A first row that is as long as the table may be that of a matrix.
        if not (is_closed and people.is_unique().all() and len(people) > width + 1):
            raise OnlyWholeError
        heads.clear()
    refuse_options(path, "a list or matrix of neighbours", options, FOR_EDGE_LISTS)

    def pieces() -> Iterator[Listing]:
        for _, pairs in rows():
            yield Listing(
                numbering.labels, numbering.ids(pairs["source"]), numbering.ids(pairs["target"])
            )

    return pieces
