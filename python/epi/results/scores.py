"""Scores of a quantile forecast, and the naive forecast that it should beat."""

import numpy as np

from epi import _kernel, weighted
from epi.batch import Floats

# The 23 levels of the US and European forecast hubs.
LEVELS = np.array([0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99])
_PATHS = 10_000
# The kernel's draws are keyed by a round, and no fit reaches this one.
_BASELINE_ROUND = 2**63


def at_level(quantiles: Floats, level: float) -> Floats:
    """Pick one level from an array that has a row for each of `LEVELS`."""
    row: Floats = quantiles[LEVELS.tolist().index(level)]
    return row


def weighted_interval_score(quantiles: Floats, observed: Floats) -> Floats:
    """Each period's score, which is twice its mean pinball loss (Bracher and others, 2021)."""
    errors = observed - quantiles
    pinball = np.maximum(LEVELS[:, None] * errors, (LEVELS[:, None] - 1) * errors)
    return 2 * weighted.total(pinball) / len(LEVELS)


def covers(quantiles: Floats, observed: Floats, width: int) -> Floats:
    """For each period, 1 if its count is within the band of 50 or 95 per cent, and otherwise 0."""
    low, high = (at_level(quantiles, weighted.BANDS[f"{e}_{width}"]) for e in ("low", "high"))
    return ((low <= observed) & (observed <= high)).astype(float)


def means(quantiles: Floats, observed: Floats) -> dict[str, float]:
    """The mean score over the periods, and the share of the counts that each band covers."""
    found = {"wis": weighted.mean(weighted_interval_score(quantiles, observed))}
    for width in (50, 95):
        found[f"coverage_{width}"] = float(np.mean(covers(quantiles, observed, width)))
    return found


def baseline(past: Floats, periods: int, seed: int) -> Floats:
    """The hubs' naive forecast: a random walk whose steps are past changes, with either sign.

    `past` has NaN for missing periods. The walk starts from the last count that is not missing.
    """
    changes = np.diff(past)
    changes = changes[~np.isnan(changes)]
    changes = changes if len(changes) else np.zeros(1)
    last = int(np.flatnonzero(~np.isnan(past))[-1])
    walked, columns = np.zeros(_PATHS), []
    for step in range(len(past) - 1 - last + periods):
        picks = _kernel.uniforms(seed, _BASELINE_ROUND, step, _PATHS) * 2 * len(changes)
        walked += np.concatenate([changes, -changes])[picks.astype(int)]
        # Adding each path's mirror image makes the median exactly the last count.
        columns.append(np.quantile(np.concatenate([walked, -walked]), LEVELS, method="midpoint"))
    quantiles: Floats = np.maximum(past[last] + np.column_stack(columns[-periods:]), 0)
    return quantiles
