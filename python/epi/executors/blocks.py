"""One rank's block of a network that comes in pieces."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from epi.batch import Edges
from epi.errors import InputError, size_in_words

_COLUMNS = ("sources", "targets", "weights", "days")
# While its rows are built, a block takes at least this many times the bytes of its list of edges.
_BUILDING = 1.5


class Share:
    """Gathers the edges of block `place`, which is its number and how many there are."""

    def __init__(self, place: tuple[int, int], memory: int) -> None:
        self._place, self._memory = place, memory
        # Bytes grow in place, where joining arrays at the end would hold the edges twice.
        self._columns: dict[str, bytearray] = {}
        self._latest: Edges | None = None
        self._uneven: Edges | None = None

    def add(self, piece: Edges) -> None:
        self._append(piece.within(self._place))
        if _BUILDING * sum(map(len, self._columns.values())) > self._memory:
            raise InputError(
                f"its part of the network needs more than the {size_in_words(self._memory)} of "
                "memory that is free for it. Use more machines"
            )
        if piece.weights is not None and len(found := np.flatnonzero(piece.weights != 1)):
            self._uneven = piece.chosen(found[:1])

    def as_block(self, period: int, add_up: Callable[[int], int]) -> Edges:
        """Return what has been gathered. `add_up` sums a number over all the blocks."""
        # A plan's dialect depends on whether any weight is not 1, so the block keeps such an edge
        # even if it is between other people. The kernel passes over it.
        if self._uneven and np.all(self._gathered().weights == 1):
            self._append(self._uneven)
        edges = self._gathered()
        ends = replace(edges, cutout=(self._place, 0, period)).network.degrees().sum(dtype=np.int64)
        count = add_up(int(ends)) // (1 if edges.directed else 2)
        return replace(edges, cutout=(self._place, count, period))

    def _append(self, edges: Edges) -> None:
        self._latest = edges
        for name in _COLUMNS:
            if (column := getattr(edges, name)) is not None:
                self._columns.setdefault(name, bytearray()).extend(column.tobytes())

    def _gathered(self) -> Edges:
        assert self._latest is not None
        columns: dict[str, Any] = {
            name: np.frombuffer(content, getattr(self._latest, name).dtype)
            for name, content in self._columns.items()
        }
        return replace(self._latest, **columns)
