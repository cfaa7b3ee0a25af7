"""The plot and the report of a forecast."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from epi.output import write_bytes
from epi.reports import curves, plots
from epi.reports.plots import ORANGE
from epi.reports.report import render, span
from epi.scenario.observations import Series, fit_of

if TYPE_CHECKING:
    from epi.results.forecast import ForecastResult

_BANDS = ("low_95", "low_50", "median", "high_50", "high_95")
_MOST_ROWS = 60


def forecast_report(
    result: "ForecastResult", facts: dict[str, Any], series: list[Series], plot_path: Path
) -> str:
    """Also writes its plot."""
    plot = plots.png(_forecast, series, result.bands)
    write_bytes(plot_path, plot)
    rows = [
        [row["series"], row["horizon"], row["date"] or f"period {row['period']}", row["median"]]
        + [span(row[f"low_{width}"], row[f"high_{width}"]) for width in (50, 95)]
        + [row["observed"]]
        for row in result.bands.filter(pl.col("horizon").is_between(1, _MOST_ROWS)).to_dicts()
    ]
    fit = fit_of(result.scenario)
    return render("forecast.html", result, facts, fit=fit, series=series, plot=plot, rows=rows)


def _forecast(figure: Figure, all_series: list[Series], bands: pl.DataFrame) -> None:
    panels = plots.panels(figure, len(all_series), 1, (9.5, 4))
    for axes, series in zip(panels, all_series, strict=True):
        quantiles = np.column_stack([bands.filter(series=series.name)[name] for name in _BANDS]).T
        times, last = curves.times(series, quantiles.shape[1]), series.fitted - 1
        plots.ribbons(axes, times[: last + 1], quantiles[:, : last + 1], "fitted, ")
        plots.ribbons(axes, times[last:], quantiles[:, last:], "forecast, ", ORANGE)
        axes.axvline(times[last], color="#888888", lw=1, ls=":")
        curves.observed(axes, series, len(times))
