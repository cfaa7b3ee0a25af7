"""Statistics of weighted samples, with the same bits on every machine: sums go in order."""

import math
from collections.abc import Sequence

import numpy as np

from epi.batch import Floats


def total(values: Floats) -> Floats:
    """Over the first axis."""
    sums: Floats = np.cumsum(values, axis=0)[-1]
    return sums


def normalised(weights: Floats) -> Floats:
    return weights / total(weights)


def effective_size(weights: Floats) -> float:
    """Kish's: the number of equal draws that would be as precise. The weights add up to 1."""
    return 1 / float(total(weights * weights))


def quantiles(values: Floats, weights: Floats, shares: Sequence[float] | Floats) -> Floats:
    """Of each column: the least value that has that share of the weight at or below it."""
    if values.ndim > 1:
        return np.column_stack([quantiles(column, weights, shares) for column in values.T])
    order = np.argsort(values, kind="stable")
    reached = np.cumsum(weights[order])
    found: Floats = values[order[np.searchsorted(reached, np.asarray(shares) * reached[-1])]]
    return found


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
    """The z with L z = row, for each row."""
    solved = rows.copy()
    for column in range(len(lower)):
        solved[:, column] /= lower[column, column]
        solved[:, column + 1 :] -= solved[:, column, None] * lower[column + 1 :, column]
    return solved


def coloured(rows: Floats, lower: Floats) -> Floats:
    """L z for each row z."""
    sums = np.zeros_like(rows)
    for column in range(len(lower)):
        sums += rows[:, column, None] * lower[:, column]
    return sums
