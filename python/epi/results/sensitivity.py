"""Sobol indices: the share of a measure's variance that each drawn key accounts for."""

import numpy as np
import polars as pl

from epi import _kernel
from epi.batch import Floats
from epi.scenario.sweep_grid import Grid

_RESAMPLES = 100
# The kernel's draws are keyed by a round, and no design reaches this one.
_BOOTSTRAP_ROUND = 2**63
# Indices are rounded, because the last bits of scipy's sums may differ between machines.
_DECIMALS = 4


def sobol_indices(grid: Grid, measure: str, means: Floats, seed: int) -> pl.DataFrame:
    """Estimate the indices of each drawn key from the measure's mean at each point.

    The table has a row for each drawn key at each combination of the other keys.
    """
    sample, tables = grid.sample, []
    for place, values in enumerate(means.reshape(-1, sample.drawn, sample.group)):
        # The resampling is done here, because scipy's own bootstrap takes no seed.
        picks = (
            _kernel.uniforms(seed, _BOOTSTRAP_ROUND, number, sample.drawn) * sample.drawn
            for number in range(_RESAMPLES)
        )
        resampled = [_indices(values[rows.astype(int)]) for rows in picks]
        low, high = np.quantile(resampled, [0.025, 0.975], axis=0)
        columns = {
            f"{name}{end}": indices[order].round(_DECIMALS) + 0.0
            for order, name in enumerate(("first_order", "total_order"))
            for end, indices in (("", _indices(values)), ("_low", low), ("_high", high))
        }
        others = grid.table(np.full(len(sample.ranges), place * sample.size))
        own = pl.DataFrame({"measure": measure, "key": list(sample.ranges)} | columns)
        tables.append(others.hstack(own).drop(pl.selectors.by_name(sample.ranges)))
    return pl.concat(tables)


def _indices(values: Floats) -> Floats:
    """A row of first-order indices and one of total indices, from the columns A, B, AB1, AB2..."""
    from scipy import stats

    if np.ptp(values[:, :2]) == 0:
        return np.zeros((2, values.shape[1] - 2))
    # The measure is passed twice, because scipy fails on a single measure of a single key.
    columns = np.repeat(values.T[:, None, :], 2, axis=1)
    func = {"f_A": columns[0], "f_B": columns[1], "f_AB": columns[2:]}
    found = stats.sobol_indices(func=func, n=len(values))
    return np.array([found.first_order[0], found.total_order[0]]).reshape(2, -1)
