"""From a listing to a network: ids put in order, and weights, direction and days as asked for."""

from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from epi import _kernel
from epi.batch import Edges
from epi.errors import InputError, choices, shown
from epi.readers.networks.labelled import LabelledNetwork
from epi.readers.networks.listing import WEIGHT_NAMES, Ids, Listing, named
from epi.readers.networks.options import Options, setting
from epi.terminal import plural

# The kernel keeps weights in single precision, and adds those of repeats.
_LIGHTEST, _HEAVIEST = 1e-30, 1e30


def assemble(listing: Listing, options: Options, path: Path | None) -> LabelledNetwork:
    name, notes = path or "the graph", list(listing.notes)
    if listing.labels.is_empty():
        raise InputError(f"{name}: the network has no people")
    if options.replay and listing.days is None:
        raise InputError(f"{name}: no times to replay. Name their column, as {setting('time', 3)}")
    weights = _weights(name, listing, options, notes)
    labels, attributes, sources, targets = _in_order(listing)
    days = listing.days if options.replay else None
    loops = sources == targets
    if looped := len(np.unique(sources[loops])):
        notes.append(f"Dropped {plural(looped, 'self-loop')}, and kept the people.")
    listed = len(sources) - int(np.count_nonzero(loops))
    rows: NDArray[np.intp] | slice = slice(None)
    if weights is not None:
        kept = (weights > 0) & ~loops
        if weightless := listed - int(np.count_nonzero(kept)):
            notes.append(f"Dropped {plural(weightless, 'edge')} of weight 0, and kept the people.")
        rows, listed = np.flatnonzero(kept), listed - weightless
        when = np.zeros_like(sources) if listing.days is None else listing.days
        paired = not options.directed or listing.one_way is False
        if paired and _mirrored(sources[rows], targets[rows], weights[rows], when[rows]):
            rows, listed = np.flatnonzero(kept & (sources < targets)), listed // 2
            notes.append("Every edge is listed in both directions; its weight counts once.")
    sources, targets = sources[rows], targets[rows]
    weights, days = None if weights is None else weights[rows], None if days is None else days[rows]
    if options.directed and listing.one_way is not None and not np.all(listing.one_way):
        back = np.flatnonzero(~np.broadcast_to(listing.one_way, loops.shape)[rows])
        listed += int(np.count_nonzero(sources[back] != targets[back]))
        sources, targets = np.append(sources, targets[back]), np.append(targets, sources[back])
        weights = None if weights is None else np.append(weights, weights[back])
        days = None if days is None else np.append(days, days[back])
        notes.append(f"Read {plural(len(back), 'edge')} without a direction as going both ways.")
    edges = Edges(
        len(labels),
        np.ascontiguousarray(sources),
        np.ascontiguousarray(targets),
        None if weights is None else weights.astype(np.float32),
        days,
        bool(options.directed),
    )
    try:
        distinct = edges.network.edges
    except _kernel.Refusal as refusal:
        raise InputError(f"{name}: {refusal.args[1]}") from None
    if listed > distinct:
        way = "" if options.directed else ", in either direction"
        adding = "" if weights is None else ", adding their weights"
        what = "an edge" if days is None else "an edge on one day"
        notes.append(f"Merged {plural(listed - distinct, 'repeat')} of {what}{way}{adding}.")
    if options.directed is None and listing.one_way is not None and np.any(listing.one_way):
        notes.append(f"Direction is ignored; {setting('directed')} uses it.")
    return LabelledNetwork(
        labels=labels,
        edges=edges,
        path=path,
        self_loops=looped,
        encoding_guessed=listing.encoding_guessed,
        attributes=attributes,
        notes=tuple(notes),
    )


def _in_order(listing: Listing) -> tuple[pl.Series, pl.DataFrame | None, Ids, Ids]:
    if listing.labels.is_sorted():
        return listing.labels, listing.attributes, listing.sources, listing.targets
    order = listing.labels.arg_sort().to_numpy()
    ids = np.empty(len(order), dtype=np.uint32)
    ids[order] = np.arange(len(order), dtype=np.uint32)
    attributes = None if listing.attributes is None else listing.attributes[order]
    return listing.labels.gather(order), attributes, ids[listing.sources], ids[listing.targets]


def _weights(
    name: object, listing: Listing, options: Options, notes: list[str]
) -> NDArray[np.float64] | None:
    names, usual = list(listing.values), named(listing.values, WEIGHT_NAMES)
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
    elif (chosen := named(names, [wanted := str(options.weights)])) is None:
        raise InputError(f"{name}: no weights called {shown(wanted)}. {choices(wanted, names)}")
    weights = listing.values[chosen]
    usable = (weights == 0) | ((weights >= _LIGHTEST) & (weights <= _HEAVIEST))
    for at in np.flatnonzero(~usable)[:1]:
        a, b = (shown(listing.labels[int(end[at])]) for end in (listing.sources, listing.targets))
        found = "no number" if np.isnan(weights[at]) else f"{weights[at]:g}"
        raise InputError(
            f"{name}: the edge from {a} to {b} has {found} for its weight, "
            f"which must be 0, or from {_LIGHTEST:g} to {_HEAVIEST:g}"
        )
    return weights


def _mirrored(sources: Ids, targets: Ids, weights: NDArray[np.float64], days: Ids) -> bool:
    """Whether the edges that run one way are those that run the other, with the same weights."""
    up = sources < targets
    if not len(up) or 2 * np.count_nonzero(up) != len(up):
        return False
    low, high = np.minimum(sources, targets), np.maximum(sources, targets)
    edges = pl.DataFrame({"low": low, "high": high, "day": days, "weight": weights})
    return edges.filter(up).sort(edges.columns).equals(edges.filter(~up).sort(edges.columns))
