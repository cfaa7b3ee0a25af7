"""Observed series in a plot, on their own dates where they have them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from epi.reports.plots import INK, thousands
from epi.scenario.observations import Series


def times(series: Series, periods: int) -> NDArray[Any]:
    if series.cases.first_date is None:
        return np.arange(periods)
    return np.datetime64(series.cases.first_date) + np.arange(periods) * series.cases.period_days


def observed(axes: Axes, series: Series, periods: int) -> None:
    """Those of the first `periods` that there are, with the labels and the legend."""
    counts, days = series.observed[:periods], series.cases.period_days
    x, fitted, size = times(series, len(counts)), series.fitted, 4 if periods < 120 else 2
    axes.plot(x[:fitted], counts[:fitted], "o", color=INK, ms=size, label="observed")
    if not np.isnan(counts[fitted:]).all():
        axes.plot(x[fitted:], counts[fitted:], "o", color=INK, mfc="w", ms=5, label="held out")
    if series.cases.first_date:
        dates = AutoDateLocator(minticks=3, maxticks=9)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(dates)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(dates))  # type: ignore[no-untyped-call]
    else:
        unit = {1: "day", 7: "week"}.get(days, f"period of {days} days")
        axes.set_xlabel(f"{unit} of the data, from 0")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_ylabel(series.name)
    thousands(axes)
    axes.legend(fontsize=9)
