"""Graphs whose people and edges have attributes, as NetworkX and igraph hold them."""

import math
import numbers
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from epi.errors import InputError, choices, shown
from epi.machine import require_memory
from epi.readers.networks.listing import Listing, find_name, label_text
from epi.readers.networks.options import setting

_MOST_ATTRIBUTES = 1000


def from_networkx(
    name: object, graph: Any, labels: str | None, usual: Sequence[str] = ()
) -> Listing:
    places = {node: place for place, node in enumerate(graph)}
    edges = list(graph.edges(data=True))
    # NetworkX keeps GraphML's default values among the graph's own attributes.
    for_people, for_edges = (graph.graph.get(f"{kind}_default") for kind in ("node", "edge"))
    listing = from_rows(
        name,
        [(places[source], places[target]) for source, target, _ in edges],
        with_defaults([data for _, _, data in edges], for_edges),
        list(places),
        one_way=graph.is_directed(),
    )
    people = with_defaults([data for _, data in graph.nodes(data=True)], for_people)
    label_people(listing, name, people, labels, usual)
    return listing


def with_defaults(rows: list[dict[Any, Any]], defaults: object) -> list[dict[Any, Any]]:
    return [defaults | row for row in rows] if defaults and isinstance(defaults, dict) else rows


def from_rows(
    name: object,
    pairs: Sequence[tuple[int, int]],
    edges: Sequence[Mapping[Any, Any]],
    ids: Sequence[object],
    *,
    one_way: bool,
) -> Listing:
    sources, targets = np.array(pairs, dtype=np.uint32).reshape(-1, 2).T.copy()
    labels = pl.Series([label_text(node) for node in ids], dtype=pl.String)
    return Listing(labels, sources, targets, edge_values(name, edges), one_way=one_way)


def edge_values(name: object, edges: Sequence[Mapping[Any, Any]]) -> dict[str, NDArray[np.float64]]:
    """Return a column for each attribute that is a number on some edge."""
    values = {
        label_text(key): np.array([_number(edge.get(key)) for edge in edges], dtype=np.float64)
        for key in _attribute_names(name, edges)
        if key != "id"
    }
    return {key: column for key, column in values.items() if not np.isnan(column).all()}


def _number(value: Any) -> float:
    try:
        return math.nan if value is None else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def label_people(
    listing: Listing,
    name: object,
    people: Sequence[Mapping[Any, Any]],
    wanted: str | None,
    usual: Sequence[str],
) -> None:
    """Take the labels from the attribute `wanted`, or from the first of `usual` that can serve.

    Otherwise the ids stay as the labels.
    """
    table = _attribute_table(name, people)
    names = [] if table is None else table.columns
    if wanted not in (None, "id") and not find_name(names, [wanted or ""]):
        hint = choices(wanted or "", ["id", *names])
        raise InputError(f"{name}: no attribute {shown(wanted)} to take labels from. {hint}")
    for candidate in () if wanted == "id" else [wanted] if wanted else usual:
        if table is None or (column := find_name(names, [candidate])) is None:
            continue
        labels = pl.Series(["" if v is None else label_text(v) for v in table[column]])
        if problem := _label_problem(labels):
            if wanted:
                raise InputError(f"{name}: {shown(column)} can't give the labels: {problem}")
            listing.notes.append(f"Labels are not taken from {shown(column)}: {problem}.")
            continue
        if not wanted and not labels.equals(listing.labels):
            fix = setting("labels", "id")
            listing.notes.append(f"Labels are the attribute {shown(column)}; {fix} takes the ids.")
        listing.labels, table = labels, table.drop(column)
        break
    if problem := _label_problem(listing.labels):
        raise InputError(f"{name}: the nodes can't give the labels: {problem}")
    listing.attributes = table if table is not None and table.width else None


def _label_problem(labels: pl.Series) -> str | None:
    if (labels == "").any():
        return "someone has none"
    repeated = labels.filter(labels.is_duplicated())
    return f"two people have {shown(repeated[0])}" if len(repeated) else None


@contextmanager
def networkx_errors(path: Path, kind: str) -> Iterator[None]:
    """Report as bad input the many kinds of error that NetworkX raises for a malformed file."""
    import networkx as nx

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            yield
    except (
        nx.NetworkXException,
        ArithmeticError,
        AttributeError,
        LookupError,
        RecursionError,
        SyntaxError,
        TypeError,
        ValueError,
    ) as error:
        raise InputError(f"{path}: not valid {kind}: {str(error)[:200]}") from None


def _attribute_table(name: object, people: Sequence[Mapping[Any, Any]]) -> pl.DataFrame | None:
    """Return a column of numbers or of text for each attribute that has single values."""
    columns = {}
    for key in _attribute_names(name, people):
        values = [_single(person.get(key)) for person in people]
        kinds = set(map(type, values)) - {type(None)}
        # People files keep "id" for the label.
        title = "file_id" if key == "id" else str(key)
        if str in kinds:
            columns[title] = pl.Series([None if v is None else label_text(v) for v in values])
        elif kinds:
            columns[title] = pl.Series(values, dtype=pl.Float64 if float in kinds else pl.Int64)
    return pl.DataFrame(columns) if columns else None


def _attribute_names(name: object, rows: Sequence[Mapping[Any, Any]]) -> list[Any]:
    keys = list({key: None for row in rows for key in row})
    if len(keys) > _MOST_ATTRIBUTES:
        raise InputError(f"{name}: more than the limit of {_MOST_ATTRIBUTES:,} attributes")
    require_memory(16 * len(keys) * len(rows), f"{name}, with its attributes,", "Remove some")
    return keys


def _single(value: object) -> str | int | float | None:
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if isinstance(value, numbers.Integral):
        return int(value) if abs(int(value)) < 2**63 else str(value)
    if isinstance(value, numbers.Real):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, Mapping | list | tuple | set | np.ndarray):
        return None
    return str(value) or None
