"""Tables with a row for each person: adjacency lists, and how to tell the layouts apart."""

import polars as pl

from epi.readers.networks.formats.adjacency_matrix import is_matrix
from epi.readers.networks.formats.edge_columns import konect_kind, named_ends
from epi.readers.networks.listing import Listing, numbered, without_point_zero
from epi.readers.networks.options import Options
from epi.readers.tables.table import Table


def layout_of(table: Table, options: Options) -> str:
    """A table is an edge list, unless it plainly has another of the layouts."""
    if options.format:
        return options.format
    if is_plainly_edges(table, options):
        return "edges"
    if is_matrix(table, table.widths):
        return "matrix"
    return "adjacency" if _is_adjacency(table[int(bool(options.header)) :]) else "edges"


def is_plainly_edges(table: Table, options: Options) -> bool:
    return bool(options.columns or options.time or konect_kind(table) or named_ends(table.row(0)))


def _is_adjacency(table: Table) -> bool:
    if not len(table):
        return False
    widths = table.widths
    colons = has_colons(table[:100]) and has_colons(table)
    # Lines of two cells are edges, whatever titles stand above them.
    if ((widths == 2) | prose(table)).all() and not (colons and table.separator == " "):
        return False
    heads = table.values(0)
    if not (heads.head(50_000).is_unique().all() and heads.is_unique().all()):
        return False
    if colons:
        return True
    people, pairs = pairs_of(table)
    if pairs.is_empty() or pairs.is_duplicated().any():
        return False
    if not pairs["target"].is_in(people.implode()).all():
        # Those who are last in all their pairs may have no line.
        return widths.filter(widths > 1).n_unique() > 2 and all_whole(pairs)
    if (widths == 1).any() or widths.n_unique() > 2:
        return True
    # Lines of two or three cells may be edges with weights, unless each contact is returned.
    returned = pairs.select(source="target", target="source")
    return pairs.sort("source", "target").equals(returned.sort("source", "target"))


def prose(table: Table) -> pl.Series:
    """The rows that may be titles or footnotes."""
    if not (alone := table.widths == 1).any():
        return alone
    return (alone & table.text(0).str.contains(r"\p{L}.*\s|\s.*\p{L}")).fill_null(False)


def all_whole(pairs: pl.DataFrame) -> bool:
    return not any(column.cast(pl.UInt64, strict=False).has_nulls() for column in pairs)


def has_colons(table: Table) -> bool:
    """As in `ann: bo cy`, and in `ann: bo, cy`, whose first cell is `ann: bo`."""
    first, second = (table.column(place) for place in (0, 1))
    marked = first.str.contains(r":(\s|$)") & ~second.str.contains(":", literal=True)
    return (marked | (second == ":")).all()


def pairs_of(table: Table) -> tuple[pl.Series, pl.DataFrame]:
    cells, colons = table.cells, has_colons(table)
    if table.separator == " " and (colons or (table.widths == 1).all()):
        # The separator was missed if most lines are too short to have it.
        lines = cells.list.join(" ")
        if mark := next((m for m in ";,|" if lines.str.contains(m, literal=True).any()), None):
            cells = lines.str.split(mark).list.eval(pl.element().str.strip_chars())
    if colons:
        # The colon is one more separator.
        cells = cells.list.join("\0").str.replace(r"[\s\x00]*:(\s+|\x00|$)", "\0").str.split("\0")
    rows = pl.DataFrame({"source": cells.list.first(), "target": cells.list.slice(1)})
    return rows["source"], rows.explode("target").filter(pl.col("target") != "")


def read_adjacency(table: Table, options: Options) -> Listing:
    table = table[int(table.headed or bool(options.header)) :]
    if not len(table):
        raise table.error("the file has a header and no edges")
    heads, pairs = pairs_of(table)
    if (at := heads.fill_null("").index_of("")) is not None:
        raise table.row_problem(at, "a line must start with a person's label")
    notes = [] if options.format else ["Read each line as a person and their contacts."]
    labels, (_, sources, targets) = numbered(*without_point_zero(notes, heads, *pairs))
    return Listing(labels, sources, targets, notes=notes, guessed_encoding=table.guessed_encoding)
