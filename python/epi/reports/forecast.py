"""The plot and the report of a forecast."""

from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from epi.output import write_bytes
from epi.reports import observed, plots
from epi.reports.pages import render
from epi.reports.plots import ORANGE
from epi.reports.text import intervals
from epi.scenario import Scenario, settings
from epi.scenario.observations import Series, fit_of
from epi.weighted import BANDS

_MOST_ROWS = 60


def forecast_report(
    scenario: Scenario, facts: dict[str, Any], series: list[Series], bands: pl.DataFrame, path: Path
) -> str:
    """Write the plot to `path` and return the page. `facts` has the content of forecast.json."""
    plot = plots.png(_forecast, series, bands)
    write_bytes(path, plot)
    rows = []
    for row in bands.filter(pl.col("horizon").is_between(1, _MOST_ROWS)).to_dicts():
        when = [row["horizon"], row["date"] or f"period {row['period']}"]
        rows.append([row["series"], *when, row["median"], *intervals(row), row["observed"]])
    fit = fit_of(scenario)
    scales = any(one.table.scale[0] < one.table.scale[1] for one in series)
    drifts = settings(scenario).disease.drift is not None
    facts = facts | {"fitted": bool(fit.parameters) or scales, "drifts": drifts}
    return render("forecast.html", scenario, facts, fit=fit, series=series, plot=plot, rows=rows)


def _forecast(figure: Figure, all_series: list[Series], bands: pl.DataFrame) -> None:
    panels = plots.panels(figure, len(all_series), 1, (9.5, 4))
    for axes, series in zip(panels, all_series, strict=True):
        quantiles = np.column_stack([bands.filter(series=series.name)[name] for name in BANDS]).T
        times, last = observed.times(series, quantiles.shape[1]), series.fitted - 1
        plots.bands(axes, times[: last + 1], quantiles[:, : last + 1], "fitted, ")
        plots.bands(axes, times[last:], quantiles[:, last:], "forecast, ", ORANGE)
        axes.axvline(times[last], color="#888888", lw=1, ls=":")
        observed.counts(axes, series, len(times))
