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
    starts = np.array([*map(series.cases.start, range(periods))], "timedelta64[D]")
    return np.asarray(np.datetime64(series.cases.first_date) + starts)


def counts(axes: Axes, series: Series, periods: int) -> None:
    """Draw the counts of the first `periods`, and add the panel's labels and legend."""
    y = series.observed[:periods]
    x, fitted, size = times(series, len(y)), series.fitted, 4 if periods < 120 else 2
    axes.plot(x[:fitted], y[:fitted], "o", color=INK, ms=size, label="observed")
    if not np.isnan(y[fitted:]).all():
        axes.plot(x[fitted:], y[fitted:], "o", color=INK, mfc="w", ms=5, label="held out")
    if series.cases.first_date:
        date_axis(axes, most_ticks=9)
    else:
        unit = series.cases.period_name or f"period of {series.cases.period}"
        axes.set_xlabel(f"{unit} of the data, from 0")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_ylabel(series.name)
    separate_thousands(axes)
    axes.legend(fontsize=9)
