"""Statistics of weighted samples that give the same bits on every machine.

numpy's own sums and matrix products add in an order that depends on the processor and on the BLAS
library. These functions always add in the order of the rows.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from epi.batch import Floats

#: The quantiles that bound the 95% and 50% bands, by the names of their columns in tables.
BANDS = {"low_95": 0.025, "low_50": 0.25, "median": 0.5, "high_50": 0.75, "high_95": 0.975}


def total(values: Floats) -> Floats:
    """Sum over the first axis."""
    sums: Floats = np.cumsum(values, axis=0)[-1]
    return sums


def mean(values: Floats) -> float:
    return float(total(values)) / len(values)


def normalised(weights: Floats) -> Floats:
    return weights / total(weights)


def effective_size(weights: Floats) -> float:
    """Kish's effective sample size, for weights that add up to 1."""
    return 1 / float(total(weights * weights))


def quantiles(values: Floats, weights: Floats, shares: Sequence[float] | Floats) -> Floats:
    """For each share and column, the least value with that share of the weight at or below it."""
    if values.ndim > 1:
        return np.column_stack([quantiles(column, weights, shares) for column in values.T])
    order = np.argsort(values, kind="stable")
    reached = np.cumsum(weights[order])
    found: Floats = values[order[np.searchsorted(reached, np.asarray(shares) * reached[-1])]]
    return found


def evenly(weights: Floats, count: int) -> NDArray[np.intp]:
    """Pick rows at evenly spaced shares of the weights, which add up to 1."""
    return np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count)


def covariance(rows: Floats, weights: Floats) -> Floats:
    centred = rows - total(rows * weights[:, None])
    return np.array([total(centred * (column * weights)[:, None]) for column in centred.T])


def cholesky(matrix: Floats) -> Floats:
    """The lower triangle L with L Lᵀ = matrix, which must be positive definite."""
    lower = np.zeros_like(matrix)
    for row in range(len(matrix)):
        for column in range(row + 1):
            rest = matrix[row, column] - math.fsum(lower[row, :column] * lower[column, :column])
            lower[row, column] = math.sqrt(rest) if row == column else rest / lower[column, column]
    return lower


def whitened(rows: Floats, lower: Floats) -> Floats:
    """Solve L z = row for each row, which removes the covariance L Lᵀ from a sample."""
    solved = rows.copy()
    for column in range(len(lower)):
        solved[:, column] /= lower[column, column]
        solved[:, column + 1 :] -= solved[:, column, None] * lower[column + 1 :, column]
    return solved


def correlated(rows: Floats, lower: Floats) -> Floats:
    """Return L z for each row z, which gives independent draws the covariance L Lᵀ."""
    sums = np.zeros_like(rows)
    for column in range(len(lower)):
        sums += rows[:, column, None] * lower[:, column]
    return sums
