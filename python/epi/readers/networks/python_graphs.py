"""Graphs that are Python objects. Their libraries are known by name, and not imported."""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from epi.errors import InputError, shown, warn
from epi.forks import require_polars
from epi.machine import cache_folder
from epi.output import keep_in_cache
from epi.readers.networks.formats.edge_columns import named_ends
from epi.readers.networks.formats.packed import pack
from epi.readers.networks.graphs import from_networkx, from_rows, label_people
from epi.readers.networks.labelled import LabelledNetwork
from epi.readers.networks.listing import (
    WEIGHT_NAMES,
    Listing,
    find_name,
    label_text,
    numbered,
    serial_labels,
)
from epi.readers.networks.options import FOR_TABLES, Options, refuse_options

_NAME = "the graph"


def listing_of(source: Any, options: Options) -> Listing:
    require_polars()
    libraries = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    refuse_options(_NAME, "a graph from Python", options, ("format", "encoding", *FOR_TABLES))
    if "networkx" in libraries and hasattr(source, "is_directed"):
        return from_networkx(_NAME, source, options.labels)
    if "igraph" in libraries and hasattr(source, "get_edgelist"):
        return _from_igraph(source, options.labels)
    refuse_options(_NAME, "a matrix or an array", options, ("labels",))
    if "scipy" in libraries and hasattr(source, "tocoo"):
        return _from_matrix(source)
    if libraries & {"polars", "pandas"} and hasattr(source, "columns"):
        return _from_columns({str(name): source[name].to_numpy() for name in source.columns})
    if isinstance(source, np.ndarray | list | tuple | set) or "networkx" in libraries:
        return _from_array(source)
    raise InputError(
        f"a {type(source).__name__} is not a network. Give a file, a scenario, a NetworkX or "
        "igraph graph, a scipy sparse matrix, or an array with a row for each edge"
    )


def _from_igraph(graph: Any, labels: str | None) -> Listing:
    listing = from_rows(
        _NAME,
        graph.get_edgelist(),
        [edge.attributes() for edge in graph.es] if graph.es.attributes() else [],
        range(graph.vcount()),
        one_way=graph.is_directed(),
    )
    people = [person.attributes() for person in graph.vs]
    label_people(listing, _NAME, people, labels, ("name", "_nx_name"))
    return listing


def _from_matrix(matrix: Any) -> Listing:
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"an adjacency matrix must be square, and this has the shape {matrix.shape}"
        )
    if matrix.dtype.kind not in "biuf":
        raise InputError(f"an adjacency matrix must hold real numbers, not {matrix.dtype}")
    labels, entries = serial_labels(_NAME, matrix.shape[0], 0), matrix.tocoo()
    kept = entries.data != 0
    sources, targets = (end[kept].astype(np.uint32) for end in (entries.row, entries.col))
    return Listing(labels, sources, targets, {"weight": entries.data[kept].astype(np.float64)})


def _from_array(edges: Any) -> Listing:
    # A list is read as objects, so that a weight doesn't turn the labels 1 and 2 into 1.0 and 2.0.
    array: Any = np.empty(0)
    with suppress(ValueError):
        array = np.asarray(edges) if isinstance(edges, np.ndarray) else np.array([*edges], object)
    if array.ndim != 2 or array.shape[1] not in (2, 3):
        raise InputError(
            "an array of edges needs a row for each, with two labels and perhaps a weight; this "
            f"has the shape {array.shape}. For an adjacency matrix, give scipy.sparse.coo_array(it)"
        )
    is_square = isinstance(edges, np.ndarray) and array.shape == (3, 3)
    if is_square and array.dtype.kind in "biuf" and not array.diagonal().any():
        warn(
            "took the 3 × 3 array for three edges with weights. If it is an adjacency matrix, give "
            "scipy.sparse.coo_array(it)"
        )
    return _from_columns(dict(zip(("source", "target", "weight"), array.T, strict=False)))


def _from_columns(columns: dict[str, Any]) -> Listing:
    names = list(columns)
    ends = named_ends(names) or ([0, 1] if len(names) == 2 else None)
    if ends is None:
        raise InputError(f"a table of edges needs columns source and target, not {shown(names)}")
    labels, (sources, targets) = numbered(*(_labels(columns.pop(names[end])) for end in ends))
    values = {}
    for name, column in columns.items():
        with suppress(TypeError, ValueError, OverflowError):
            values[name] = column.astype(np.float64)
    return Listing(labels, sources, targets, values)


def _labels(column: Any) -> pl.Series:
    if column.dtype.kind in "iu":
        return pl.Series(column.astype(column.dtype.newbyteorder("=")))
    labels = [None if value is None else label_text(value) for value in column.tolist()]
    for row, (value, label) in enumerate(zip(column, labels, strict=True)):
        if not label or (label in ("nan", "<NA>") and not isinstance(value, str)):
            raise InputError(f"{_NAME}: the edge in row {row} lacks a label")
    return pl.Series(labels, dtype=pl.String)


def relisted(graph: LabelledNetwork) -> Listing:
    sources, targets, weights, days = graph.edges.network.pairs()
    values = {} if weights is None else {"weight": weights.astype(np.float64)}
    return Listing(
        graph.labels, sources, targets, values, days, graph.edges.directed, graph.attributes
    )


def cached(listing: Listing) -> Path:
    """Save the graph in a file named by its checksum, so that provenance, resuming and servers can
    treat it like any other file.
    """
    content = pack(listing)
    path = cache_folder("networks") / f"{hashlib.sha256(content).hexdigest()}.network"
    return keep_in_cache(path, content)


def ignored_in(source: Any, listing: Listing, options: Options) -> Iterator[str]:
    """Yield a warning for a graph's direction and its weights, if the options leave them unsaid."""
    is_directed = (source != source.T).nnz if hasattr(source, "tocoo") else listing.one_way
    if options.directed is None and np.any(is_directed):
        yield (
            "the graph's direction is ignored. Give epi.Network(graph, directed=True) to use it, "
            "or directed=False to say that it doesn't matter"
        )
    varied = [name for name, values in listing.values.items() if (values != 1).any()]
    if options.weights is None and varied:
        name = find_name(varied, WEIGHT_NAMES)
        what = "weights are" if name else f"attribute {shown(varied[0])} of the edges is"
        yield (
            f"the graph's {what} ignored. Give epi.Network(graph, weights="
            f"{bool(name) or shown(varied[0])}) for weights, or weights=False to say that there "
            "are none to use"
        )


def as_contacts(source: object) -> dict[str, Any]:
    """A scenario's `[contacts]` for an `epi.Network` or a graph, which is kept in the user's cache.

    A `Network` has been asked for its weights, direction and days, so the table asks for them too.
    """
    if not isinstance(graph := getattr(source, "_graph", None), LabelledNetwork):
        listing = listing_of(source, Options())
        for warning in ignored_in(source, listing, Options()):
            warn(warning)
        return {"kind": "file", "path": str(cached(listing))}
    for warning in getattr(source, "_ignored", ()):
        warn(warning)
    edges = graph.edges
    asked = {
        "weights": edges.weights is not None,
        "directed": edges.directed,
        "replay": edges.days is not None,
    }
    table = {"kind": "file", "path": str(cached(relisted(graph)))}
    return table | {key: True for key in asked if asked[key]}
