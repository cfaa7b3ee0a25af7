"""How much of a measure's variance is chance on one network, and how much is the network."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from epi.batch import Floats
from epi.weighted import total


def components(measures: Mapping[str, NDArray[Any]], networks: int) -> pl.DataFrame:
    """Make a one-way analysis of variance, with a row for each point and measure.

    Each measure is an array with a row for each point, whose runs are ordered by network.
    `between` is the variance of the networks' means less what chance explains, and at least 0.
    A variance that can't be estimated, with one network or one run on each, is null.
    """
    values = np.stack(list(measures.values()), axis=1).astype(float)
    points, count, runs = values.shape
    by_run = values.reshape(points * count, networks, runs // networks).T
    means, spreads = _moments(by_run)
    mean, spread = _moments(means)
    within = total(spreads) / networks
    between = np.maximum(spread - within / len(by_run), 0)
    columns = {"mean": mean, "standard_error": np.sqrt(spread / networks)}
    columns |= {"within": within, "between": between}
    names = pl.Series("measure", list(measures) * points, dtype=pl.String)
    return pl.DataFrame(columns).fill_nan(None).insert_column(0, names)


def _moments(values: Floats) -> tuple[Floats, Floats]:
    mean = total(values) / len(values)
    return mean, total((values - mean) ** 2) / (len(values) - 1 or np.nan)
