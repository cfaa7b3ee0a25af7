"""Writing a network, so that it reads back with the same labels, edges and isolated people."""

import json
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from epi.errors import InputError, shown
from epi.forks import require_polars
from epi.networks.statistics import degrees
from epi.output import replacing
from epi.readers.networks import LabelledNetwork
from epi.readers.networks.formats.matrix_market import LABEL
from epi.readers.tables.table import APOSTROPHES

# A writer yields the parts of its file, each of which is one or more lines.
_Parts = Iterator[str | pl.Series]
_ROWS_AT_ONCE = 500_000
_NOT_XML = r"[\x00-\x08\x0b\x0c\x0e-\x1f\x{fffe}\x{ffff}]"
_XML = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;"} | {
    c: f"&#{ord(c)};" for c in "\t\n\r"
}


def edge_table(graph: LabelledNetwork) -> pl.DataFrame:
    """Return the edges, with people's ids for their ends."""
    columns = zip(("source", "target", "weight", "day"), graph.edges.network.pairs(), strict=True)
    return pl.DataFrame({name: column for name, column in columns if column is not None})


def labelled_edges(graph: LabelledNetwork) -> pl.DataFrame:
    return _with_labels(edge_table(graph), graph.labels)


def to_networkx(graph: LabelledNetwork) -> Any:
    import networkx as nx

    kinds = (nx.Graph, nx.DiGraph) if graph.edges.days is None else (nx.MultiGraph, nx.MultiDiGraph)
    made = kinds[graph.edges.directed]()
    made.add_nodes_from(graph.labels)
    if graph.attributes is not None:
        for label, row in zip(graph.labels, graph.attributes.iter_rows(named=True), strict=True):
            made.nodes[label].update({key: v for key, v in row.items() if v is not None})
    rows = labelled_edges(graph).iter_rows(named=True)
    made.add_edges_from((row.pop("source"), row.pop("target"), row) for row in rows)
    return made


def _with_labels(edges: pl.DataFrame, labels: pl.Series) -> pl.DataFrame:
    require_polars()
    return edges.with_columns(labels.gather(edges[end]).alias(end) for end in ("source", "target"))


def save(graph: LabelledNetwork, path: Path) -> None:
    require_polars()
    ending = path.suffix.lower()
    if graph.edges.days is not None and ending not in (".csv", ".tsv"):
        raise InputError(f"{path}: only .csv and .tsv keep the days of a network that is replayed")
    _write(path, WRITERS[ending](graph, path))


def save_people(graph: LabelledNetwork, path: Path) -> None:
    columns = {"id": graph.labels, "degree": pl.Series(degrees(graph))}
    for column in [] if graph.attributes is None else graph.attributes:
        columns[_unused(column.name, columns)] = column
    save_table(pl.DataFrame(columns), path)


def save_table(table: pl.DataFrame, path: Path) -> None:
    """Write a table that has labels in it, so that they read back as they were written."""
    _write(path, _delimited(table, path))


def _write(path: Path, parts: _Parts) -> None:
    with replacing(path) as file:
        for part in parts:
            if isinstance(part, str):
                file.write(f"{part}\n".encode())
            else:
                part.to_frame().write_csv(file, include_header=False, quote_style="never")


def _unused(name: str, taken: dict[str, pl.Series]) -> str:
    while name in taken:
        name = f"file_{name}"
    return name


def _lines(table: pl.DataFrame, *pieces: str | pl.Expr, separator: str = "") -> _Parts:
    """Yield a line for each row, made of the pieces that are not null."""
    values = [pl.lit(piece) if isinstance(piece, str) else piece for piece in pieces]
    for rows in table.iter_slices(_ROWS_AT_ONCE):
        yield rows.select(pl.concat_str(values, separator=separator, ignore_nulls=True)).to_series()


def _text(name: str) -> pl.Expr:
    return pl.col(name).cast(pl.String)


def _refuse(text: pl.Series, pattern: str, path: Path, fix: str) -> None:
    if len(odd := text.filter(text.str.contains(pattern))):
        raise InputError(f"{path}: this format can't hold the text {shown(odd[0])}; {fix}")


def _is_formula(text: pl.Series) -> pl.Series:
    return text.str.contains(r"^[=+\-@\t\r]") & ~text.str.contains(r"^-[0-9]+(\.[0-9]+)?$")


def _cells(text: pl.Series, *, marked: bool) -> pl.Series:
    """Quote the text so that every reader splits it alike, and no spreadsheet runs it."""
    if marked:
        needs_mark = _is_formula(text) | text.str.starts_with("'")
        text = ("'" + text).zip_with(needs_mark.fill_null(False), text)
    quoted = '"' + text.str.replace_all('"', '""', literal=True) + '"'
    return quoted.zip_with(text.str.contains(r'[\t\n\r,;|"{]|^[#%*<]').fill_null(False), text)


def _delimited(people: pl.DataFrame, path: Path, edges: pl.DataFrame | None = None) -> _Parts:
    """Yield the lines of the table of people, or of their edges if those are given."""
    separator = "\t" if path.suffix.lower() == ".tsv" else ","
    if "id" in people:
        _refuse(people["id"], r"^\s|\s$|[\x00\n\r\x{feff}]", path, "save it as .graphml or .gml")
    names = pl.Series((people if edges is None else edges).columns)
    texts = [column for column in people if column.dtype == pl.String]
    if marked := any(_is_formula(text).any() for text in (names, *texts)):
        yield APOSTROPHES
    yield separator.join(_cells(names, marked=marked))
    table = people.with_columns(_cells(text, marked=marked).alias(text.name) for text in texts)
    table = table if edges is None else _with_labels(edges, table["id"])
    cells = (pl.nth(at).cast(pl.String).fill_null("") for at in range(table.width))
    yield from _lines(table, *cells, separator=separator)


def _edge_list(graph: LabelledNetwork, path: Path) -> _Parts:
    edges = edge_table(graph)
    # A self-loop is how a list of edges names someone who has none.
    alone = np.ones(graph.edges.nodes, dtype=np.bool_)
    alone[edges["source"].to_numpy()] = alone[edges["target"].to_numpy()] = False
    ids = np.flatnonzero(alone)
    loops = {name: ids if name in ("source", "target") else 0 * ids for name in edges.columns}
    edges = pl.concat([edges, pl.DataFrame(loops).cast(edges.schema)])
    return _delimited(graph.labels.to_frame("id"), path, edges)


def _xml(text: pl.Series, path: Path) -> pl.Series:
    _refuse(text := text.cast(pl.String), _NOT_XML, path, "save it as .gml")
    return text.str.replace_many(_XML)


def _graphml(graph: LabelledNetwork, path: Path) -> _Parts:
    attributes = [] if graph.attributes is None else graph.attributes.get_columns()
    labels, edges = _xml(graph.labels, path), edge_table(graph)
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">'
    yield '<key id="labels" for="graph" attr.name="labels" attr.type="string"/>'
    for at, column in enumerate(attributes):
        number = "long" if column.dtype.is_integer() else "double"
        kind = number if column.dtype.is_integer() or column.dtype.is_float() else "string"
        name = _xml(pl.Series([column.name]), path)[0]
        yield f'<key id="d{at}" for="node" attr.name="{name}" attr.type="{kind}"/>'
    weight: list[pl.Expr] = []
    if "weight" in edges:
        yield '<key id="weight" for="edge" attr.name="weight" attr.type="double"/>'
        weight = ['<data key="weight">' + _text("weight") + "</data>"]
    yield f'<graph edgedefault="{"" if graph.edges.directed else "un"}directed">'
    yield '<data key="labels">id</data>'
    cells = {f"d{at}": _xml(column, path) for at, column in enumerate(attributes)}
    people = pl.DataFrame({"id": labels} | cells)
    data = (f'<data key="{key}">' + pl.col(key) + "</data>" for key in people.columns[1:])
    yield from _lines(people, '<node id="', pl.col("id"), '">', *data, "</node>")
    ends = ('<edge source="', pl.col("source"), '" target="', pl.col("target"), '">')
    yield from _lines(_with_labels(edges, labels), *ends, *weight, "</edge>")
    yield "</graph>\n</graphml>"


def _referenced(text: pl.Series, pattern: str) -> pl.Series:
    """Put the text in quotes, with each matching character as a reference such as &#233;."""
    special = re.compile(pattern)
    cells = (t and special.sub(lambda found: f"&#{ord(found[0])};", t) for t in text)
    return '"' + pl.Series(list(cells), dtype=pl.String) + '"'


def _gml_values(column: pl.Series) -> pl.Series:
    if column.dtype.is_numeric():
        # A real number must have its point.
        return column.cast(pl.String).str.replace(r"^(-?\d+)e", "${1}.0e")
    # igraph knows these two only by name.
    text = _referenced(column.cast(pl.String), r'[^ -~]|["&]')
    return text.str.replace_many({"&#34;": "&quot;", "&#38;": "&amp;"})


def _gml(graph: LabelledNetwork, _path: Path) -> _Parts:
    people = {"id": pl.int_range(graph.edges.nodes, eager=True), "label": graph.labels}
    for column in [] if graph.attributes is None else graph.attributes:
        key = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"[^A-Za-z0-9]", "_", column.name))
        people[_unused(key, people)] = column
    yield f"graph [\n  directed {graph.edges.directed:d}"
    for kind, table in (("node", pl.DataFrame(people)), ("edge", edge_table(graph))):
        values = pl.DataFrame({column.name: _gml_values(column) for column in table})
        pairs = (f" {key} " + pl.col(key) for key in values.columns)
        yield from _lines(values, f"  {kind} [", *pairs, " ]")
    yield "]"


def _numbers_from_one(edges: pl.DataFrame) -> _Parts:
    counted = edges.with_columns(pl.col("source", "target") + 1)
    return _lines(counted, *map(_text, counted.columns), separator=" ")


def _pajek(graph: LabelledNetwork, _path: Path) -> _Parts:
    labels = _referenced(graph.labels, r'["\x00-\x1f\ufeff]|&(?=#|quot;|amp;)|\\\Z')
    yield f"*Vertices {len(labels)}"
    people = labels.to_frame("label").with_row_index("id", offset=1)
    yield from _lines(people, _text("id"), " ", pl.col("label"))
    yield "*Arcs" if graph.edges.directed else "*Edges"
    yield from _numbers_from_one(edge_table(graph))


def _matrix_market(graph: LabelledNetwork, _path: Path) -> _Parts:
    edges, size = edge_table(graph), graph.edges.nodes
    field = "real" if "weight" in edges else "pattern"
    symmetry = "general" if graph.edges.directed else "symmetric"
    yield f"%%MatrixMarket matrix coordinate {field} {symmetry}"
    if graph.labels.is_in(pl.int_range(1, size + 1, eager=True).cast(pl.String).implode()).all():
        edges = _with_labels(edges, graph.labels.cast(pl.UInt32) - 1)
    else:
        yield "\n".join(LABEL + json.dumps(label) for label in graph.labels)
    if not graph.edges.directed:
        # The format keeps the lower triangle.
        ends = ("source", "target")
        edges = edges.with_columns(source=pl.max_horizontal(ends), target=pl.min_horizontal(ends))
    yield f"{size} {size} {len(edges)}"
    yield from _numbers_from_one(edges)


WRITERS: dict[str, Callable[[LabelledNetwork, Path], _Parts]] = {
    ".csv": _edge_list,
    ".tsv": _edge_list,
    ".graphml": _graphml,
    ".gml": _gml,
    ".net": _pajek,
    ".mtx": _matrix_market,
}
