"""Batches that belong to no study, with as much of a study's interface as an executor reads."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate

import numpy as np

from epi.batch import Batch, Outcome


class Batches:
    """`batches.gathered(executor.outcomes(batches, progress))` yields each one's outcome."""

    adaptive = False

    def __init__(self, batches: Sequence[Batch]) -> None:
        self._batches = batches
        self._starts = list(accumulate((len(batch.runs) for batch in batches), initial=0))
        self.told, self.ready = 0, self._starts[-1]

    def ask(self, start: int, most: int) -> Batch:
        which = bisect_right(self._starts, start) - 1
        first = start - self._starts[which]
        return self._batches[which].rows(slice(first, first + most))

    def gathered(self, pieces: Iterator[Outcome]) -> Iterator[Outcome]:
        """Join an executor's pieces into whole outcomes, each as soon as it is complete."""
        for end in self._starts[1:]:
            own = []
            while self.told < end:
                own.append(next(pieces))
                self.told += len(own[-1])
            yield np.concatenate(own)
