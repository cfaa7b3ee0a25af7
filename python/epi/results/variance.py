"""How much of a measure's variance is chance on one network, and how much is the network."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from epi.batch import Floats
from epi.weighted import total


def components(measures: Mapping[str, NDArray[Any]], networks: int) -> pl.DataFrame:
    """By one-way analysis of variance: a row for each point and measure. Each measure has a row of
    runs for each point, network by network.

    `between` is what is left of the variance of the networks' means once chance is taken out, and
    not below 0. What can't be told from one network, or from one run on each, is null.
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


def variance_rows(table: pl.DataFrame) -> tuple[list[str], list[list[str]]]:
    """A header and rows, as text."""
    header = ["", "mean", "its standard error", "variance within networks", "between them"]
    return header, [
        [name, *("" if value is None else f"{value:,.2f}" for value in values)]
        for name, *values in table.rows()
    ]
