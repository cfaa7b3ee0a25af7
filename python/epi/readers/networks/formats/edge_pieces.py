"""A large edge list in pieces.

Its first piece is read as a whole file would be, to find the header and the columns. A first pass
then gathers the labels, roles and times, and makes sure that nothing further down would change
those findings.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import polars as pl

from epi.errors import InputError
from epi.readers.networks.formats import adjacency, edge_list
from epi.readers.networks.formats.edge_columns import (
    SAMPLE,
    konect_kind,
    named_ends,
    one_role_each,
    roles_of,
)
from epi.readers.networks.formats.edge_times import Calendar
from epi.readers.networks.formats.missing_ends import missing_among_numbers
from epi.readers.networks.listing import Listing, Pieces
from epi.readers.networks.numbering import Numbering
from epi.readers.networks.options import Options
from epi.readers.tables.labels import has_odd_spellings
from epi.readers.tables.numbers import all_numbers, read_floats
from epi.readers.tables.pieces import OnlyWholeError, first_fault, refuse_commas, table_pieces
from epi.readers.tables.table import Table

# The first piece has all the rows by which columns are guessed, below any comments and header.
_FIRST_LINES = SAMPLE + 1000


def in_pieces(path: Path, options: Options) -> Pieces:
    """Raises `OnlyWholeError` for a short list, and for one that must be seen whole."""
    return _EdgeList(next(table_pieces(path, options.encoding, _FIRST_LINES)), options).pieces


class _EdgeList:
    def __init__(self, head: Table, options: Options) -> None:
        _require_edges(head, options)
        self._path, self._options, first = head.path, options, head.row(0)
        table, self._ends, weight, time = edge_list.stated_columns(head, options)
        source, target = map(table.column, self._ends)
        if edge_list.may_be_split_wrongly(table, source, target, options):
            raise OnlyWholeError
        self._has_header, self._one_way = len(table) < len(head), edge_list.direction_of(head)
        is_named = named_ends(first) or any(isinstance(name, str) for name in options.columns)
        # The first row may have been taken for a header only because numbers are below it.
        is_guessed = options.header is None and not is_named and not head.headed
        self._needs_numbers = self._has_header and is_guessed
        # Unless a header names the ends, one row of another width can change what is guessed.
        self._width = None if named_ends(first) and self._has_header else len(first)
        kind = konect_kind(head)
        self._has_sides = bool(kind and kind[0] == "bip")

        # This waits for the end of the first pass, which may find a fault that would come first.
        self._fault: InputError | None = None
        try:
            weight, time = edge_list.implied_columns(table, self._ends, weight, time, options)
        except InputError as error:
            self._fault = error
        self._weight = weight if options.weights else None
        self._calendar = None
        if time is not None and (options.replay or options.weights):
            self._calendar = Calendar(table, time, options.time_unit)
        # These are the pairs of person and role, for as long as nobody has had two roles.
        self._roles: list[pl.DataFrame] | None = (
            [] if time is not None and self._ends == [1, 2] else None
        )
        self._survey()

    def pieces(self) -> Iterator[Listing]:
        first, second = self._sides[0], self._sides[-1]
        for table in self._tables():
            sources, targets = map(table.values, self._ends)
            ids = first.ids(sources), second.ids(targets) + len(first.labels) * self._has_sides
            listing = Listing(self._labels, *ids, one_way=self._one_way)
            listing.attributes = self._attributes
            if self._calendar:
                listing.days = self._calendar.days(table)
            if self._options.weights:
                edge_list.weigh(listing, table, self._weight, self._options, self._span)
            yield listing

    def _tables(self) -> Iterator[Table]:
        tables = table_pieces(self._path, self._options.encoding, _FIRST_LINES)
        yield next(tables)[int(self._has_header) :]
        yield from tables

    def _survey(self) -> None:
        # Each side of a two-sided list has its own numbering, and so its own pass.
        firsts = self._ends[:1] if self._has_sides else self._ends
        self._sides = [Numbering(table.values(at) for table in self._checked() for at in firsts)]
        if self._has_sides:
            self._sides.append(Numbering(table.values(self._ends[1]) for table in self._tables()))
        sides = [side.labels for side in self._sides]
        if has_odd_spellings(pl.concat(sides)) or missing_among_numbers(sides[0]) is not None:
            raise OnlyWholeError
        apart = edge_list.told_apart(*sides) if self._has_sides else None
        self._labels = pl.concat(apart or sides)
        self._attributes = None
        if self._roles and (roles := one_role_each(pl.concat(self._roles))) is not None:
            if self._has_sides:
                raise OnlyWholeError
            self._attributes = roles.sort("person").select("role")
        self._roles = None
        self._span = self._calendar.span() if self._calendar else None
        if self._fault:
            raise self._fault

    def _checked(self) -> Iterator[Table]:
        for table in self._tables():
            ends = (table.values(at) for at in self._ends)
            if (
                any(end.dtype == pl.String and (end.fill_null("") == "").any() for end in ends)
                or (self._width and (table.widths != self._width).any())
                or (self._needs_numbers and not all(all_numbers(table.values(at)) for at in (0, 1)))
            ):
                raise OnlyWholeError
            if (weight := self._weight) is not None:
                refuse_commas(table.values(weight))
                check = partial(read_floats, place=weight, what="weight")
                self._fault = self._fault or first_fault([table], [check])
            if self._calendar:
                self._calendar.add(table)
            self._add_roles(table)
            yield table

    def _add_roles(self, table: Table) -> None:
        if self._roles is None or (roles := roles_of(table, self._ends)) is None:
            self._roles = None
            return
        self._roles.append(roles)
        if sum(map(len, self._roles[1:])) > len(self._roles[0]):
            merged = one_role_each(pl.concat(self._roles))
            self._roles = None if merged is None else [merged]


def _may_be_neighbours(rows: Table, width: int) -> bool:
    """Rows of one width are neighbours only if each contact is returned, or if they have colons."""
    others = pl.concat([rows.text(place) for place in range(1, width)])
    return adjacency.has_colons(rows) or (others.unique_counts() < width).all()


def _require_edges(head: Table, options: Options) -> None:
    width, first = len(head.row(0)), head.row(0)
    if len(head) <= SAMPLE or head.has_apostrophes or (head.widths < 2).any():
        raise OnlyWholeError
    if head.widths.n_unique() > 1 and not named_ends(first):
        raise OnlyWholeError
    # Only the whole can tell wider rows from a list of neighbours, or a first column without a name
    # from the rows' numbers, if nothing starts two rows.
    is_stated = options.format or options.columns or options.time or konect_kind(head)
    if not named_ends(first) and (rows := head[1:]).values(0).is_unique().all():
        may_be_neighbours = width > 2 and not is_stated and _may_be_neighbours(rows, width)
        if may_be_neighbours or not first[0]:
            raise OnlyWholeError
    # Only its length can tell a first row such as "5 5 20" from the size of a matrix.
    if width == 3 and first[0] == first[1] and options.header is None:
        raise OnlyWholeError
    if adjacency.layout_of(head, options) != "edges":
        raise OnlyWholeError
