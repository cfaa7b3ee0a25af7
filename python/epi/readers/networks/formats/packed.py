"""epi's own format, which holds a listing whole, so that a graph from Python can be a file.

A line with the version; a line of JSON; then little-endian arrays with an item for each edge:
sources, targets and any days (32-bit unsigned), and each of the values (64-bit floats).
"""

import json
import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from epi.errors import InputError
from epi.readers.networks.listing import Listing, Pieces
from epi.readers.tables.pieces import OnlyWholeError
from epi.readers.tables.text import file_errors

# The zero byte keeps it from being taken for text.
MAGIC = b"epi\0network "
_FIRST_LINE = MAGIC + b"1\n"
_PIECE_EDGES = 1 << 18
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
    line = json.dumps(head, separators=(",", ":")).encode()
    return b"".join([_FIRST_LINE, line, b"\n", *(array.tobytes() for array in arrays)])


def _plain(column: pl.Series) -> tuple[str, list[Any]]:
    kind = "whole" if column.dtype.is_integer() else "number" if column.dtype.is_float() else "text"
    return kind, column.cast(_TYPES[kind]).to_list()


def unpack(content: bytearray, path: Path) -> Listing:
    with _reading(content, path):
        start = content.index(b"\n", len(_FIRST_LINE)) + 1
        layout = _Layout(content[len(_FIRST_LINE) : start], start, len(content))
        return layout.listing(range(layout.edges), lambda at, size: memoryview(content)[at:][:size])


def in_pieces(path: Path) -> Pieces:
    """Raises `OnlyWholeError` for a small network, and for a gzipped one."""
    with file_errors(path), path.open("rb") as file:
        if not (first_line := file.readline(len(_FIRST_LINE))).startswith(MAGIC):
            raise OnlyWholeError
        with _reading(first_line, path):
            layout = _Layout(file.readline(), file.tell(), path.stat().st_size)
    if layout.edges <= _PIECE_EDGES:
        raise OnlyWholeError

    def pieces() -> Iterator[Listing]:
        with file_errors(path), path.open("rb") as file, _reading(first_line, path):

            def read(at: int, size: int) -> bytes:
                file.seek(at)
                return file.read(size)

            for first in range(0, layout.edges, _PIECE_EDGES):
                yield layout.listing(range(layout.edges)[first:][:_PIECE_EDGES], read)

    return pieces


@contextmanager
def _reading(start: bytes | bytearray, path: Path) -> Iterator[None]:
    if not start.startswith(_FIRST_LINE):
        raise InputError(f"{path}: a later epi wrote this network; update epi")
    try:
        yield
    except (
        LookupError,
        OverflowError,
        RecursionError,
        TypeError,
        ValueError,
        pl.exceptions.PolarsError,
    ):
        raise InputError(f"{path}: the network file is damaged or cut short") from None


class _Layout:
    """What the line of JSON says. The arrays lie from byte `start` to byte `end`."""

    def __init__(self, line: bytes | bytearray, start: int, end: int) -> None:
        head = json.loads(line)
        self.edges, self._start = operator.index(head["edges"]), start
        self._labels = labels = pl.Series(list(head["labels"]), dtype=pl.String)
        self._one_way = None if head["directed"] is None else bool(head["directed"])
        self._is_timed, self._values = bool(head["timed"]), list(map(str, head["values"]))
        columns = [pl.Series(n, list(v), dtype=_TYPES[kind]) for n, kind, v in head["attributes"]]
        self._attributes = pl.DataFrame(columns) if columns else None
        if (
            end - start != self.edges * (8 + 4 * self._is_timed + 8 * len(self._values))
            or labels.has_nulls()
            or not labels.is_unique().all()
            or any(len(column) != len(labels) for column in columns)
        ):
            raise ValueError

    def listing(self, edges: range, read: Callable[[int, int], bytes | memoryview]) -> Listing:
        """Everyone, with these edges. `read` gives a number of bytes from a place in the file."""
        at = self._start

        def take(dtype: str) -> NDArray[Any]:
            nonlocal at
            size = np.dtype(dtype).itemsize
            content = read(at + size * edges.start, size * len(edges))
            at += size * self.edges
            return np.frombuffer(content, dtype, len(edges)).astype(dtype[1:])

        listing = Listing(self._labels, take("<u4"), take("<u4"), one_way=self._one_way)
        listing.days = take("<u4") if self._is_timed else None
        listing.values = {name: take("<f8") for name in self._values}
        listing.attributes = self._attributes
        if any((end >= len(self._labels)).any() for end in (listing.sources, listing.targets)):
            raise ValueError
        return listing
