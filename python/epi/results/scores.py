"""How good a quantile forecast turned out to be, and a naive one to beat."""

import numpy as np

from epi import _kernel, weighted
from epi.batch import Floats

# The 23 levels of the US and European forecast hubs.
LEVELS = np.array([0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99])
_PATHS = 10_000
_BASELINE_ROUND = 2**63


def at_level(quantiles: Floats, level: float) -> Floats:
    """`quantiles` has a row for each of `LEVELS`."""
    row: Floats = quantiles[LEVELS.tolist().index(level)]
    return row


def weighted_interval_score(quantiles: Floats, observed: Floats) -> Floats:
    """Of each column. It is twice the mean pinball loss (Bracher and others, 2021)."""
    errors = observed - quantiles
    pinball = np.maximum(LEVELS[:, None] * errors, (LEVELS[:, None] - 1) * errors)
    return 2 * weighted.total(pinball) / len(LEVELS)


def covered(quantiles: Floats, observed: Floats, width: float) -> Floats:
    low, high = (at_level(quantiles, round((1 + sign * width) / 2, 3)) for sign in (-1, 1))
    return ((low <= observed) & (observed <= high)).astype(float)


def baseline(past: Floats, periods: int, seed: int) -> Floats:
    """The hubs' naive forecast: the last count, walking on by the past's changes, up or down.

    `past` has NaN for missing periods. The walk starts at the last count that there is.
    """
    changes = np.diff(past)
    changes = changes[~np.isnan(changes)]
    changes = changes if len(changes) else np.zeros(1)
    last = int(np.flatnonzero(~np.isnan(past))[-1])
    walked, columns = np.zeros(_PATHS), []
    for step in range(len(past) - 1 - last + periods):
        picks = _kernel.uniforms(seed, _BASELINE_ROUND, step, _PATHS) * 2 * len(changes)
        walked += np.concatenate([changes, -changes])[picks.astype(int)]
        # Each path with its mirror image, so that the median is the last count exactly.
        columns.append(np.quantile(np.concatenate([walked, -walked]), LEVELS, method="midpoint"))
    quantiles: Floats = np.maximum(past[last] + np.column_stack(columns[-periods:]), 0)
    return quantiles
