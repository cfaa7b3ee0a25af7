"""Priors, on the coordinates in which a posterior is sought.

A positive parameter's coordinate is its logarithm, which straightens the ridges along which only a
product matters. A whole number's runs half a step past each bound, and is rounded to be run.
"""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from epi import weighted
from epi._kernel import apply
from epi.batch import Floats
from epi.scenario.schema.fit import Bounds


class Prior:
    def __init__(self, bounds: Bounds, whole: bool) -> None:
        self.bounds, self.whole = bounds, whole
        self._ends = np.array([bounds.min - whole / 2, bounds.max + whole / 2])
        self.logarithmic = bounds.prior == "loguniform" or (bounds.min > 0 and not whole)
        self.low, self.high = self._coordinates(self._ends)
        self._first, self._last = self._uniform_scale(self._ends)

    def _coordinates(self, values: Floats) -> Floats:
        return apply("log", values) if self.logarithmic else values

    def _unrounded(self, coordinates: Floats) -> Floats:
        return apply("exp", coordinates) if self.logarithmic else coordinates

    def _uniform_scale(self, values: Floats) -> Floats:
        """Transform the values to the scale on which the prior is uniform."""
        mean, sd = self.bounds.mean, self.bounds.sd
        if mean is not None and sd:
            return apply("normal_cdf", (values - mean) / sd)
        return apply("log", values) if self.bounds.prior == "loguniform" else values

    def draw(self, shares: Floats) -> Floats:
        """Return the coordinates at these quantiles of the prior."""
        flat: Floats = self._first + (self._last - self._first) * shares
        mean, sd = self.bounds.mean, self.bounds.sd
        if mean is not None and sd:
            flat = np.clip(mean + sd * apply("normal_quantile", flat), *self._ends)
        coordinates = flat if self.bounds.prior == "loguniform" else self._coordinates(flat)
        return coordinates.clip(self.low, self.high)

    def share_below(self, coordinates: Floats) -> Floats:
        flat = self._uniform_scale(self._unrounded(coordinates))
        shares: Floats = (flat - self._first) / (self._last - self._first)
        return shares

    def density(self, coordinates: Floats) -> Floats:
        values, mean, sd = self._unrounded(coordinates), self.bounds.mean, self.bounds.sd
        density = np.full(len(values), 1 / (self._last - self._first))
        if mean is not None and sd:
            distances = (values - mean) / sd
            density *= apply("exp", -distances * distances / 2) / (sd * math.sqrt(math.tau))
        stretched = self.logarithmic and self.bounds.prior != "loguniform"
        return density * values if stretched else density

    def values(self, coordinates: Floats) -> Floats:
        values = self._unrounded(coordinates)
        values = np.floor(values + 0.5) if self.whole else values
        return values.clip(self.bounds.min, self.bounds.max)


class Priors:
    """The independent priors of a fit.

    A position has a column for each parameter whose bounds differ.
    """

    def __init__(self, bounds: Mapping[str, Bounds], whole: NDArray[np.bool_]) -> None:
        self.bounds = dict(bounds)
        self._point = np.array([one.min for one in bounds.values()])
        self._columns = [place for place, b in enumerate(bounds.values()) if b.min < b.max]
        self.free = {
            key: Prior(one, bool(is_whole))
            for (key, one), is_whole in zip(bounds.items(), whole, strict=True)
            if one.min < one.max
        }
        self.low = np.array([prior.low for prior in self.free.values()])
        self.high = np.array([prior.high for prior in self.free.values()])

    def _by_column(self, rows: Floats) -> "zip[tuple[Prior, Floats]]":
        return zip(self.free.values(), rows.T, strict=True)

    def draw(self, shares: Floats) -> Floats:
        return np.column_stack([prior.draw(column) for prior, column in self._by_column(shares)])

    def variances(self) -> Floats:
        shares = (np.arange(100) + 0.5) / 100
        positions = self.draw(np.repeat(shares[:, None], len(self.free), axis=1))
        return weighted.covariance(positions, np.full(100, 0.01)).diagonal()

    def density(self, positions: Floats) -> Floats:
        density = np.ones(len(positions))
        for prior, column in self._by_column(positions):
            density *= prior.density(column)
        return density

    def points(self, positions: Floats) -> Floats:
        points = np.tile(self._point, (len(positions), 1))
        for place, (prior, column) in zip(self._columns, self._by_column(positions), strict=True):
            points[:, place] = prior.values(column)
        return points
