"""Telling the formats of networks apart by their content."""

import re
from dataclasses import replace
from pathlib import Path

import polars as pl

from epi.errors import InputError, shown, warn
from epi.readers.networks import adjacency, packed
from epi.readers.networks.edge_list import read_edge_list, with_weights_unpacked
from epi.readers.networks.grid import Grid, read_grid
from epi.readers.networks.listing import Listing
from epi.readers.networks.matrix_market import read_matrix_market
from epi.readers.networks.options import Options
from epi.readers.networks.pajek import read_pajek
from epi.readers.tables.text import as_text

_SIGNS = {
    "GraphML": r"\A\s*<(\?xml|!--|!DOCTYPE|(\w+:)?graphml|gexf)",
    "Matrix Market": r"(?i)\A\s*%+ ?matrixmarket|% ?matrixmarket matrix (coordinate|array)",
    "Pajek": r"(?im)^[ \t]*\*vertices\b",
    "GML": r'(?m)^[ \t]*(Creator "[^"\n]*"\s+)?graph\s*\[',
}
_UNREAD = {
    "JSON": r'\A\s*[{\[][\s{\[]*"[^"\n]*"\s*:',
    "Graphviz's DOT": r"\A\s*(strict )?(di)?graph\b[^\n{]*\{\s*\n",
    "UCINET's DL": r"(?i)\A\s*dl[\s,]+n\s*=",
}
_FOR_TABLES = ("sheet", "header", "columns", "time", "time_unit")
_HEAD = 1 << 16


def read_listing(content: bytearray, path: Path, limit: int, options: Options) -> Listing:
    if content.startswith(packed.MAGIC):
        refuse_options(path, "a graph from Python", options, (*_FOR_TABLES, "format", "labels"))
        return packed.unpack(content, path)
    kind = None if options.format else _recognise(content, path)
    if kind is None:
        return _read_table(content, path, limit, options)
    refuse_options(path, kind, options, _FOR_TABLES)
    if kind == "Matrix Market":
        refuse_options(path, kind, options, ("labels",))
        return read_matrix_market(content, path, limit)
    if kind == "Pajek":
        return read_pajek(as_text(content, path), path, options)
    from epi.readers.networks.markup import read_gml, read_graphml

    if kind == "GML":
        return read_gml(as_text(content, path), path, options)
    return read_graphml(content, path, options)


def refuse_options(name: object, kind: str, options: Options, keys: tuple[str, ...]) -> None:
    for key in keys:
        if getattr(options, key) not in (None, ()):
            raise InputError(f"{name}: the option {key} is not for {kind}; leave it out")


def _recognise(content: bytearray, path: Path) -> str | None:
    if content.startswith((b"PK\x03\x04", b"PAR1")):
        return None
    # The signs are ASCII, which is what is left of any usual encoding without these bytes.
    head = content[:_HEAD].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").decode("latin-1")
    head = re.sub(r"\s*[\r\n]\s*", "\n", re.sub(r"[^\S\r\n]+", " ", head))
    for kind, sign in _UNREAD.items():
        if re.search(sign, head):
            raise InputError(f"{path}: this is {kind}; save the network as GraphML or an edge list")
    return next((kind for kind, sign in _SIGNS.items() if re.search(sign, head)), None)


def _read_table(content: bytearray, path: Path, limit: int, options: Options) -> Listing:
    refuse_options(path, "a table", options, ("labels",))
    if (unpacked := with_weights_unpacked(content, options.weights)) is not content:
        grid = read_grid(unpacked, path, limit, options.sheet)
        listing = read_edge_list(grid, replace(options, columns=(1, 2), weights=3))
        listing.values = {str(options.weights): listing.values["3"]}
        return listing
    grid = read_grid(content, path, limit, options.sheet)
    layout = adjacency.layout_of(grid, options)
    # In an adjacency list of names with spaces, one alone on a line is a person without contacts.
    names = layout == "adjacency" and grid.cells.list.slice(1).explode().str.contains(" ").any()
    if not names and len(trimmed := _without_notes(grid)) < len(grid):
        grid, layout = trimmed, adjacency.layout_of(trimmed, options)
    if layout == "edges":
        return read_edge_list(grid, options)
    refuse_options(path, "a list or matrix of neighbours", options, _FOR_TABLES[2:])
    read = adjacency.read_matrix if layout == "matrix" else adjacency.read_adjacency
    return read(grid, options)


def _without_notes(grid: Grid) -> Grid:
    """Drop titles above the edges and footnotes below them: prose, in a single cell."""
    if not (grid.widths == 1).any():
        return grid
    kept = (~adjacency.prose(grid)).arg_true()
    if kept.is_empty():
        raise grid.problem(0, "an edge needs two labels")
    lines = pl.concat([grid.rows["line"][: kept[0]], grid.rows["line"][kept[-1] + 1 :]])
    if len(lines):
        warn(f"{grid.path}: took these lines for notes, not edges: {shown(lines.to_list())}")
    return grid[kept[0] : kept[-1] + 1]
