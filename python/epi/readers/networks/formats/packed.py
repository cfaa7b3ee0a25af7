"""epi's own format, which holds a listing whole, so that a graph from Python can be a file.

A line with the version; a line of JSON; then little-endian arrays with an item for each edge:
sources, targets and any days (32-bit unsigned), and each of the values (64-bit floats).
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from epi.errors import InputError
from epi.readers.networks.listing import Listing

# The zero byte keeps it from being taken for text.
MAGIC = b"epi\0network "
_VERSION = b"1"
_TYPES = {"text": pl.String, "whole": pl.Int64, "number": pl.Float64}


def pack(listing: Listing) -> bytes:
    columns = [] if listing.attributes is None else listing.attributes.get_columns()
    head = {
        "labels": listing.labels.to_list(),
        "attributes": [[c.name, *_plain(c)] for c in columns],
        "edges": len(listing.sources),
        "directed": None if listing.one_way is None else bool(np.all(listing.one_way)),
        "timed": listing.days is not None,
        "values": list(listing.values),
    }
    ids = [listing.sources, listing.targets, *([] if listing.days is None else [listing.days])]
    arrays = [a.astype("<u4") for a in ids] + [a.astype("<f8") for a in listing.values.values()]
    lines = [MAGIC + _VERSION, json.dumps(head, separators=(",", ":")).encode()]
    return b"\n".join([*lines, b"".join(array.tobytes() for array in arrays)])


def _plain(column: pl.Series) -> tuple[str, list[Any]]:
    kind = "whole" if column.dtype.is_integer() else "number" if column.dtype.is_float() else "text"
    return kind, column.cast(_TYPES[kind]).to_list()


def unpack(content: bytearray, path: Path) -> Listing:
    if not content.startswith(MAGIC + _VERSION + b"\n"):
        raise InputError(f"{path}: a later epi wrote this network; update epi")
    try:
        return _unpack(content)
    except (
        LookupError,
        OverflowError,
        RecursionError,
        TypeError,
        ValueError,
        pl.exceptions.PolarsError,
    ):
        raise InputError(f"{path}: the network file is damaged or cut short") from None


def _unpack(content: bytearray) -> Listing:
    start = content.index(b"\n") + 1
    at = content.index(b"\n", start) + 1
    head = json.loads(content[start:at])

    def take(dtype: str) -> NDArray[Any]:
        nonlocal at
        array = np.frombuffer(content, dtype, head["edges"], at)
        at += array.nbytes
        return array.astype(dtype[1:])

    labels = pl.Series(list(head["labels"]), dtype=pl.String)
    listing = Listing(labels, take("<u4"), take("<u4"))
    listing.one_way = None if head["directed"] is None else bool(head["directed"])
    listing.days = take("<u4") if head["timed"] else None
    listing.values = {str(name): take("<f8") for name in head["values"]}
    if columns := [pl.Series(n, list(v), dtype=_TYPES[kind]) for n, kind, v in head["attributes"]]:
        listing.attributes = pl.DataFrame(columns)
    if (
        at != len(content)
        or len(listing.sources) != head["edges"]
        or labels.has_nulls()
        or not labels.is_unique().all()
        or any(len(column) != len(labels) for column in columns)
        or any((end >= len(labels)).any() for end in (listing.sources, listing.targets))
    ):
        raise ValueError
    return listing
