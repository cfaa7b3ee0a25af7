"""A search's count of evaluations, and the best of them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epi.batch import Floats
from epi.studies import State

# The first runs have no cut-off, so a fit begins in stages that double from this size.
FIRST_STAGE = 32


class Search:
    # These attributes make up the saved state.
    _SAVED: tuple[str, ...] = ("told", "kept_runs", "kept")

    def __init__(self, total: int, parameters: int) -> None:
        self.told, self.total = 0, total
        # The runs worth keeping, best first: their numbers, and rows of loss, scale and point.
        self.kept_runs = np.empty(0, np.uint64)
        self.kept: Floats = np.empty((0, 2 + parameters))

    def _best_loss(self) -> float:
        return float(self.kept[0, 0]) if len(self.kept) else math.inf

    def state(self) -> State:
        return {name: np.array(getattr(self, name)) for name in self._SAVED}

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        for name in self._SAVED:
            setattr(self, name, np.array(state[name]) if state[name].ndim else state[name].item())
