"""Telling the formats of networks apart by their content."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import polars as pl

from epi.errors import InputError, shown, warn
from epi.readers.networks.formats import (
    adjacency,
    adjacency_matrix,
    adjacency_pieces,
    edge_pieces,
    gml,
    graphml,
    matrix_market,
    packed,
    pajek,
)
from epi.readers.networks.formats.edge_list import read_edge_list, with_weights_unpacked
from epi.readers.networks.listing import Listing, Pieces
from epi.readers.networks.options import FOR_EDGE_LISTS, FOR_TABLES, Options, refuse_options
from epi.readers.tables.formats import PARQUET_SIGNATURE, WORKBOOK_SIGNATURES
from epi.readers.tables.pieces import OnlyWholeError, table_pieces
from epi.readers.tables.table import Table, parse_table
from epi.readers.tables.text import HEAD_BYTES, ascii_head, unpacked

# Each format has a pattern that the start of its files matches, a reader of whole files and one
# of pieces. Any other file is read as a table.
FORMATS = {
    "GraphML": (
        r"\A\s*<(\?xml|!--|!DOCTYPE|(\w+:)?graphml|gexf)",
        graphml.read_graphml,
        graphml.in_pieces,
    ),
    "Matrix Market": (
        r"(?i)\A\s*%+ ?matrixmarket|% ?matrixmarket matrix (coordinate|array)",
        matrix_market.read_matrix_market,
        matrix_market.in_pieces,
    ),
    "Pajek": (
        r"(?im)^[ \t]*\*vertices\b",
        pajek.read_pajek,
        pajek.in_pieces,
    ),
    "GML": (
        r'(?m)^[ \t]*(Creator "[^"\n]*"\s+)?graph\s*\[',
        gml.read_gml,
        gml.in_pieces,
    ),
}
# These formats are recognised only so that the refusal can name them.
_UNSUPPORTED = {
    "JSON": r'\A\s*[{\[][\s{\[]*"[^"\n]*"\s*:',
    "Graphviz's DOT": r"\A\s*(strict )?(di)?graph\b[^\n{]*\{\s*\n",
    "UCINET's DL": r"(?i)\A\s*dl[\s,]+n\s*=",
}


def read_listing(content: bytearray, path: Path, limit: int, options: Options) -> Listing:
    if content.startswith(packed.MAGIC):
        _refuse_for_packed(path, options)
        return packed.unpack(content, path)
    kind = None if options.format else _recognise(content, path)
    if kind is None:
        return _read_table(content, path, limit, options)
    refuse_options(path, kind, options, FOR_TABLES)
    return FORMATS[kind][1](content, path, options)


def listing_in_pieces(path: Path, options: Options) -> Pieces:
    """Raises `OnlyWholeError` unless the file is large, and of a form that allows pieces."""
    with unpacked(path) as stream:
        head = bytearray(stream.read(HEAD_BYTES))
    if head.startswith(packed.MAGIC):
        _refuse_for_packed(path, options)
        return packed.in_pieces(path)
    kind = None if options.format else _recognise(head, path)
    if kind:
        refuse_options(path, kind, options, FOR_TABLES)
        return FORMATS[kind][2](path, options)
    if options.labels or options.sheet is not None:
        raise OnlyWholeError
    if options.format in (None, "matrix") and (matrix := _matrix_in_pieces(path, head, options)):
        return matrix
    if adjacency_pieces.is_likely(top := next(table_pieces(path, options.encoding)), options):
        return adjacency_pieces.in_pieces(path, top, options)
    return edge_pieces.in_pieces(path, options)


def _matrix_in_pieces(path: Path, head: bytearray, options: Options) -> Pieces | None:
    # R's `write.csv` starts a matrix with an empty corner, and puts every label in quotes.
    is_quoted = ascii_head(head).startswith('""')
    tables = partial(table_pieces, path, options.encoding, is_quoted=is_quoted)
    if not options.format and adjacency.is_plainly_edges(next(tables()), options):
        return None
    return adjacency_matrix.in_pieces(tables, options)


def _refuse_for_packed(path: Path, options: Options) -> None:
    refuse_options(path, "a graph from Python", options, (*FOR_TABLES, "format", "labels"))


def _recognise(content: bytearray, path: Path) -> str | None:
    if content.startswith((*WORKBOOK_SIGNATURES, PARQUET_SIGNATURE)):
        return None
    # No format starts with numbers alone, and the patterns take as long as reading a small list.
    if not (head := ascii_head(content)).strip("0123456789.,; \t\r\n"):
        return None
    head = re.sub(r"\s*[\r\n]\s*", "\n", re.sub(r"[^\S\r\n]+", " ", head))
    for kind, sign in _UNSUPPORTED.items():
        if re.search(sign, head):
            raise InputError(f"{path}: this is {kind}; save the network as GraphML or an edge list")
    return next((kind for kind, (sign, *_) in FORMATS.items() if re.search(sign, head)), None)


def _read_table(content: bytearray, path: Path, limit: int, options: Options) -> Listing:
    refuse_options(path, "a table", options, ("labels",))
    plain = with_weights_unpacked(content, options.weights)
    # Of a workbook with a sheet of people and one of edges, the column `source` picks the second.
    holding = "source" if content.startswith(WORKBOOK_SIGNATURES) else None
    named = [
        name for name in (*options.columns, options.weights, options.time) if type(name) is str
    ]
    table = parse_table(
        plain,
        path,
        limit,
        options.sheet,
        holding=holding,
        encoding=options.encoding,
        expected=named,
    )
    listing = _from_table(table, options, has_unpacked_weights=plain is not content)
    listing.notes[:0] = table.notes
    return listing


def _from_table(table: Table, options: Options, *, has_unpacked_weights: bool) -> Listing:
    if has_unpacked_weights:
        listing = read_edge_list(table, replace(options, columns=(1, 2), weights=3))
        listing.values = {str(options.weights): listing.values["3"]}
        return listing
    layout = adjacency.layout_of(table, options)
    # In an adjacency list of names with spaces, one alone on a line is a person without contacts.
    names = layout == "adjacency" and table.cells.list.slice(1).explode().str.contains(" ").any()
    if not names and len(trimmed := _without_notes(table)) < len(table):
        table, layout = trimmed, adjacency.layout_of(trimmed, options)
    if layout == "edges":
        return read_edge_list(table, options)
    refuse_options(table.path, "a list or matrix of neighbours", options, FOR_EDGE_LISTS)
    read = adjacency_matrix.read_matrix if layout == "matrix" else adjacency.read_adjacency
    return read(table, options)


def _without_notes(table: Table) -> Table:
    """Drop titles above the edges and footnotes below them: prose, in a single cell."""
    if not (table.widths == 1).any():
        return table
    kept = (~adjacency.prose(table)).arg_true()
    if kept.is_empty():
        raise table.row_problem(0, "an edge needs two labels")
    lines = pl.concat([table.lines[: kept[0]], table.lines[kept[-1] + 1 :]])
    if len(lines):
        warn(f"{table.path}: took these lines for notes, not edges: {shown(lines.to_list())}")
    return table[kept[0] : kept[-1] + 1]
