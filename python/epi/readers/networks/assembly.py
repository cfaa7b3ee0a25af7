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
    if listing.labels.is_empty():
        raise InputError(f"{name}: the network has no people")
    if options.replay and listing.days is None:
        raise InputError(f"{name}: no times to replay. Name their column, as {setting('time', 3)}")
    weights = _weights(name, listing, options, notes)
    labels, attributes, sources, targets = _in_order(listing)
    notes += _encoding_notes(labels, guessed=listing.guessed_encoding)
    if loops := len(np.unique(sources[sources == targets])):
        notes.append(f"Dropped {plural(loops, 'self-loop')}, and kept the people.")
    columns = {"source": sources, "target": targets, "weight": weights, "day": listing.days}
    rows = pl.DataFrame({key: column for key, column in columns.items() if column is not None})
    if options.directed and listing.one_way is not None:
        rows = rows.with_columns(one_way=np.broadcast_to(listing.one_way, len(rows)).copy())
    if weights is not None:
        rows = _counted_once(rows, notes, paired=not options.directed or listing.one_way is False)
    if "one_way" in rows and len(back := rows.filter(~pl.col("one_way"))):
        rows = pl.concat([rows, back.with_columns(source="target", target="source")])
        notes.append(f"Read {plural(len(back), 'edge')} without a direction as going both ways.")
    edges = Edges(
        len(labels),
        rows["source"].to_numpy(),
        rows["target"].to_numpy(),
        None if weights is None else rows["weight"].cast(pl.Float32).to_numpy(),
        rows["day"].to_numpy() if options.replay else None,
        bool(options.directed),
    )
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


def _in_order(listing: Listing) -> tuple[pl.Series, pl.DataFrame | None, Ids, Ids]:
    if listing.labels.is_sorted():
        return listing.labels, listing.attributes, listing.sources, listing.targets
    order = listing.labels.arg_sort().to_numpy()
    ids = np.empty(len(order), dtype=np.uint32)
    ids[order] = np.arange(len(order), dtype=np.uint32)
    attributes = None if listing.attributes is None else listing.attributes[order]
    return listing.labels.gather(order), attributes, ids[listing.sources], ids[listing.targets]


def _encoding_notes(labels: pl.Series, *, guessed: str) -> Iterator[str]:
    if guessed:
        yield guess_note(guessed)
    if labels.str.contains(r"\p{M}").any():
        composed = labels.str.normalize("NFC")
        if len(twice := composed.filter(composed.is_duplicated())):
            yield f"{shown(twice[0])} is two people, as its accents are stored in two ways."


def _weights(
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
    usable = (weights == 0) | ((weights >= _LIGHTEST) & (weights <= _HEAVIEST))
    if not usable.all():
        at = usable.argmin()
        a, b = (shown(listing.labels[int(end[at])]) for end in (listing.sources, listing.targets))
        found = "no number" if np.isnan(weights[at]) else f"{weights[at]:g}"
        raise InputError(
            f"{name}: the edge from {a} to {b} has {found} for its weight, "
            f"which must be 0, or from {_LIGHTEST:g} to {_HEAVIEST:g}"
        )
    return weights


def _counted_once(rows: pl.DataFrame, notes: list[str], *, paired: bool) -> pl.DataFrame:
    """Drop edges of weight 0.

    If `paired`, also drop one half of a list that has every edge in both directions.
    """
    rows = rows.filter(pl.col("source") != pl.col("target"))
    if weightless := int((rows["weight"] == 0).sum()):
        rows = rows.filter(pl.col("weight") > 0)
        notes.append(f"Dropped {plural(weightless, 'edge')} of weight 0, and kept the people.")
    up = rows["source"] < rows["target"]
    if paired and len(rows) and 2 * up.sum() == len(rows):
        there = rows.filter(up)
        back = rows.filter(~up).with_columns(source="target", target="source")
        if there.sort(rows.columns).equals(back.sort(rows.columns)):
            notes.append("Every edge is listed in both directions; its weight counts once.")
            return there
    return rows
