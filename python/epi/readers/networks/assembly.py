"""From a listing to a network: ids put in order, and weights, direction and days as asked for."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from epi import _kernel
from epi.batch import Edges
from epi.errors import InputError, choices, shown
from epi.readers.networks.labelled import LabelledNetwork
from epi.readers.networks.listing import WEIGHT_NAMES, Ids, Listing, find_name
from epi.readers.networks.options import Options, setting
from epi.readers.tables.encodings import guess_note
from epi.terminal import plural

# The kernel keeps weights in single precision, and adds those of repeats.
_LIGHTEST, _HEAVIEST = 1e-30, 1e15


def assemble(listing: Listing, options: Options, path: Path | None) -> LabelledNetwork:
    name, notes = path or "the graph", list(listing.notes)
    require_people_and_times(name, listing, options)
    weights = weights_of(name, listing, options, notes)
    labels, attributes, ids = people_in_order(listing)
    notes += _encoding_notes(labels, guessed=listing.guessed_encoding)
    if loops := len(np.unique(listing.sources[listing.sources == listing.targets])):
        notes.append(f"Dropped {plural(loops, 'self-loop')}, and kept the people.")
    rows = rows_of(listing, ids, weights, options, notes)
    if is_halved := may_be_paired(listing, options) and _has_both_directions(rows):
        notes.append("Every edge is listed in both directions; its weight counts once.")
    edges = edges_of(len(labels), rows, options, notes, is_halved=is_halved)
    notes += _notes_on_repeats(name, edges)
    if options.directed is None and listing.one_way is not None and np.any(listing.one_way):
        notes.append(f"Direction is ignored; {setting('directed')} uses it.")
    return LabelledNetwork(
        labels=labels,
        edges=edges,
        path=path,
        self_loops=loops,
        guessed_encoding=listing.guessed_encoding,
        attributes=attributes,
        notes=tuple(notes),
    )


def require_people_and_times(name: object, listing: Listing, options: Options) -> None:
    if listing.labels.is_empty():
        raise InputError(f"{name}: the network has no people")
    if options.replay and listing.days is None:
        raise InputError(f"{name}: no times to replay. Name their column, as {setting('time', 3)}")


def rows_of(
    listing: Listing,
    ids: Ids | None,
    weights: NDArray[np.float64] | None,
    options: Options,
    notes: list[str],
) -> pl.DataFrame:
    """A row for each edge, in the people's `ids`. With weights, loops and weights of 0 are gone."""
    ends = listing.sources, listing.targets
    sources, targets = ends if ids is None else (ids[end] for end in ends)
    columns = {"source": sources, "target": targets, "weight": weights, "day": listing.days}
    rows = pl.DataFrame({key: column for key, column in columns.items() if column is not None})
    if options.directed and listing.one_way is not None:
        rows = rows.with_columns(one_way=np.broadcast_to(listing.one_way, len(rows)).copy())
    if weights is None:
        return rows
    rows = rows.filter(pl.col("source") != pl.col("target"))
    if weightless := int((rows["weight"] == 0).sum()):
        rows = rows.filter(pl.col("weight") > 0)
        notes.append(f"Dropped {plural(weightless, 'edge')} of weight 0, and kept the people.")
    return rows


def edges_of(
    people: int, rows: pl.DataFrame, options: Options, notes: list[str], *, is_halved: bool
) -> Edges:
    """If `is_halved`, the rows have every edge in both directions, and only one of them counts."""
    if is_halved:
        rows = rows.filter(pl.col("source") < pl.col("target"))
    if "one_way" in rows and len(back := rows.filter(~pl.col("one_way"))):
        rows = pl.concat([rows, back.with_columns(source="target", target="source")])
        notes.append(f"Read {plural(len(back), 'edge')} without a direction as going both ways.")
    return Edges(
        people,
        rows["source"].to_numpy(),
        rows["target"].to_numpy(),
        rows["weight"].cast(pl.Float32).to_numpy() if "weight" in rows else None,
        rows["day"].to_numpy() if options.replay else None,
        bool(options.directed),
    )


def _notes_on_repeats(name: object, edges: Edges) -> Iterator[str]:
    try:
        repeats = int(np.count_nonzero(edges.sources != edges.targets)) - edges.network.edges
    except _kernel.Refusal as refusal:
        raise InputError(f"{name}: {refusal.args[1]}") from None
    if repeats:
        what = "an edge" if edges.days is None else "an edge on one day"
        way = "" if edges.directed else ", in either direction"
        adding = "" if edges.weights is None else ", adding their weights"
        yield f"Merged {plural(repeats, 'repeat')} of {what}{way}{adding}."


def people_in_order(listing: Listing) -> tuple[pl.Series, pl.DataFrame | None, Ids | None]:
    """The labels and attributes by id, and the id of each listed label unless that is its place."""
    if listing.labels.is_sorted():
        return listing.labels, listing.attributes, None
    order = listing.labels.arg_sort().to_numpy()
    ids = np.empty(len(order), dtype=np.uint32)
    ids[order] = np.arange(len(order), dtype=np.uint32)
    attributes = None if listing.attributes is None else listing.attributes[order]
    return listing.labels.gather(order), attributes, ids


def _encoding_notes(labels: pl.Series, *, guessed: str) -> Iterator[str]:
    if guessed:
        yield guess_note(guessed)
    if labels.str.contains(r"\p{M}").any():
        composed = labels.str.normalize("NFC")
        if len(twice := composed.filter(composed.is_duplicated())):
            yield f"{shown(twice[0])} is two people, as its accents are stored in two ways."


def weights_of(
    name: object, listing: Listing, options: Options, notes: list[str]
) -> NDArray[np.float64] | None:
    names, usual = list(listing.values), find_name(listing.values, WEIGHT_NAMES)
    if not options.weights:
        if usual and options.weights is None:
            notes.append(f"Weights are ignored; {setting('weights')} uses them.")
        return None
    if not len(listing.sources):
        return np.empty(0)
    if not names:
        raise InputError(f"{name}: the edges have no weights; leave out the option weights")
    if options.weights is True:
        chosen = usual or (None if names[1:] else names[0])
        if chosen is None:
            fix = f"Name one, as {setting('weights', names[0])}"
            raise InputError(f"{name}: the weights may be any of {shown(names)}. {fix}")
    elif (chosen := find_name(names, [wanted := str(options.weights)])) is None:
        raise InputError(f"{name}: no weights called {shown(wanted)}. {choices(wanted, names)}")
    weights = listing.values[chosen]
    if not (usable := are_usable(weights)).all():
        at = usable.argmin()
        a, b = (shown(listing.labels[int(end[at])]) for end in (listing.sources, listing.targets))
        found = "no number" if np.isnan(weights[at]) else f"{weights[at]:g}"
        raise InputError(
            f"{name}: the edge from {a} to {b} has {found} for its weight, "
            f"which must be 0, or from {_LIGHTEST:g} to {_HEAVIEST:g}"
        )
    return weights


def are_usable(weights: NDArray[np.float64]) -> NDArray[np.bool_]:
    usable: NDArray[np.bool_] = (weights == 0) | ((weights >= _LIGHTEST) & (weights <= _HEAVIEST))
    return usable


def may_be_paired(listing: Listing, options: Options) -> bool:
    """Whether a list that has every edge in both directions would count each weight twice."""
    return bool(options.weights) and (not options.directed or listing.one_way is False)


def both_directions(rows: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The rows that lead to a higher id; and the others, turned round."""
    up = rows["source"] < rows["target"]
    return rows.filter(up), rows.filter(~up).with_columns(source="target", target="source")


def _has_both_directions(rows: pl.DataFrame) -> bool:
    if not len(rows) or 2 * (rows["source"] < rows["target"]).sum() != len(rows):
        return False
    there, back = both_directions(rows)
    return there.sort(rows.columns).equals(back.sort(rows.columns))
