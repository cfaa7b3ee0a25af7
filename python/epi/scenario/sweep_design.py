"""Latin hypercube and Sobol samples of a sweep's ranges.

Any point can be made from its number alone, so a design of any size takes no memory.
"""

from collections.abc import Mapping, Set
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from epi import _kernel
from epi.batch import Floats
from epi.scenario.schema.design import Design
from epi.scenario.schema.sweep import Range

Words = NDArray[np.uint64]
_BITS = 30
_ROUNDS = 6


class Sample:
    """For sensitivity indices, each drawn point stands for several (Saltelli and others, 2010):
    A, B, and then A with each key in turn taken from B."""

    def __init__(self, design: Design, ranges: Mapping[str, Range], seed: int) -> None:
        self.ranges, self._design, self._seed = dict(ranges), design, seed
        self.drawn = design.points or 1
        self.group = len(ranges) + 2 if design.sensitivity else 1
        self.size = self.drawn * self.group

    def values(self, points: NDArray[np.int64], whole: Set[str]) -> Floats:
        """A row for each point, and a column for each range."""
        rows = np.empty((len(points), len(self.ranges)))
        drawn, variant = np.divmod(points.astype(np.uint64), np.uint64(self.group))
        for column, (key, span) in enumerate(self.ranges.items()):
            shares = self._shares(drawn, column)
            if self._design.sensitivity:
                from_b = (variant == 1) | (variant == 2 + column)
                shares[from_b] = self._shares(drawn[from_b], len(self.ranges) + column)
            ends = np.array([span.start, span.to + (key in whole)])
            low, high = _kernel.apply("log", ends) if span.log else ends
            values = low + (high - low) * shares
            values = _kernel.apply("exp", values) if span.log else values
            rows[:, column] = np.clip(
                np.floor(values) if key in whole else values, span.start, span.to
            )
        return rows

    def _shares(self, drawn: Words, dimension: int) -> Floats:
        keys = (_kernel.uniforms(self._seed, 0, dimension, _ROUNDS + 1) * 2.0**53).astype(np.uint64)
        if self._design.method == "latin":
            within = (_mix(drawn ^ keys[0]) >> np.uint64(11)) / 2.0**53
            shares: Floats = (_shuffle(drawn, self.drawn, keys[1:]) + within) / self.drawn
            return shares
        # A random digital shift keeps the sequence's balance, and makes each point uniform.
        words, gray = np.full(len(drawn), keys[0] >> np.uint64(53 - _BITS)), drawn ^ (drawn >> 1)
        for bit, direction in enumerate(self._directions[:, dimension]):
            words ^= direction * ((gray >> np.uint64(bit)) & np.uint64(1))
        return np.array((words + 0.5) / 2**_BITS, dtype=float)

    @cached_property
    def _directions(self) -> Words:
        """Point 2^(b+1) - 1 of the plain sequence is direction b: its Gray code has just that bit.

        scipy's own scrambling would tie the result to the version of numpy's generator.
        """
        from scipy.stats import qmc

        dimensions = len(self.ranges) * (2 if self._design.sensitivity else 1)
        sequence, rows = qmc.Sobol(dimensions, scramble=False, bits=_BITS), []
        for bit in range(self.drawn.bit_length()):
            sequence.fast_forward(2 ** (bit + 1) - 1 - sequence.num_generated)
            rows.append(sequence.random()[0])
        return np.array(np.array(rows) * 2**_BITS, dtype=np.uint64)


def _mix(words: Words) -> Words:
    """Stafford's "Mix13", as in the kernel."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))


def _shuffle(numbers: Words, count: int, keys: Words) -> Words:
    """Their places in a random order of 0 to `count` - 1: a Feistel cipher, applied until it lands
    in that range."""
    half = np.uint64((count.bit_length() + 1) // 2)
    mask = (np.uint64(1) << half) - np.uint64(1)
    places, pending = numbers.copy(), np.arange(len(numbers))
    while len(pending):
        left, right = places[pending] >> half, places[pending] & mask
        for key in keys:
            left, right = right, left ^ (_mix(right ^ key) & mask)
        places[pending] = (left << half) | right
        pending = pending[places[pending] >= count]
    return places
