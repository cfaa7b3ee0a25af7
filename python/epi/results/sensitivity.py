"""Sobol indices: the share of a measure's variance that each drawn key accounts for."""

import numpy as np
import polars as pl

from epi import _kernel
from epi.batch import Floats
from epi.scenario.sweep_grid import Grid

_RESAMPLES = 100
_BOOTSTRAP_ROUND = 2**63
# Few enough that the last bits of scipy's sums can't show.
_DECIMALS = 4


def sobol_indices(grid: Grid, measure: str, means: Floats, seed: int) -> pl.DataFrame:
    """A row for each drawn key, at each combination of the other keys. `means` is by point."""
    sample, tables = grid.sample, []
    for place, values in enumerate(means.reshape(-1, sample.drawn, sample.group)):
        # scipy's own bootstrap takes no seed.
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
    """The first-order indices, then the total ones. `values` has the columns A, B, AB1, AB2, ..."""
    from scipy import stats

    if np.ptp(values[:, :2]) == 0:
        return np.zeros((2, values.shape[1] - 2))
    # Twice over, because scipy can't take one measure of one key.
    columns = np.repeat(values.T[:, None, :], 2, axis=1)
    func = {"f_A": columns[0], "f_B": columns[1], "f_AB": columns[2:]}
    found = stats.sobol_indices(func=func, n=len(values))
    return np.array([found.first_order[0], found.total_order[0]]).reshape(2, -1)
