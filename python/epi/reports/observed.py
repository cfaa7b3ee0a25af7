"""Drawing the reported counts that a fit or a forecast is compared with."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from epi.reports.plots import INK, date_axis, separate_thousands
from epi.scenario.observations import Series


def times(series: Series, periods: int) -> NDArray[Any]:
    """The x values of a series' first periods: dates if it has them, and otherwise numbers."""
    if series.cases.first_date is None:
        return np.arange(periods)
    return np.datetime64(series.cases.first_date) + np.arange(periods) * series.cases.period_days


def counts(axes: Axes, series: Series, periods: int) -> None:
    """Draw the counts of the first `periods`, and add the panel's labels and legend."""
    y, days = series.observed[:periods], series.cases.period_days
    x, fitted, size = times(series, len(y)), series.fitted, 4 if periods < 120 else 2
    axes.plot(x[:fitted], y[:fitted], "o", color=INK, ms=size, label="observed")
    if not np.isnan(y[fitted:]).all():
        axes.plot(x[fitted:], y[fitted:], "o", color=INK, mfc="w", ms=5, label="held out")
    if series.cases.first_date:
        date_axis(axes, most_ticks=9)
    else:
        unit = {1: "day", 7: "week"}.get(days, f"period of {days} days")
        axes.set_xlabel(f"{unit} of the data, from 0")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_ylabel(series.name)
    separate_thousands(axes)
    axes.legend(fontsize=9)
