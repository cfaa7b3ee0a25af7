"""The plot and the report of a forecast of many locations."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from epi.batch import Floats
from epi.output import write_bytes
from epi.reports import plots
from epi.reports.pages import render
from epi.reports.text import intervals
from epi.scenario import Scenario, files, settings
from epi.scenario.archive import Archive
from epi.weighted import BANDS

_MOST_PANELS = 60
_PERIODS_SHOWN = 16


def hub_report(
    scenario: Scenario,
    facts: dict[str, Any],
    archive: Archive,
    bands: pl.DataFrame,
    past: tuple[Mapping[str, Floats], int],
    path: Path,
) -> str:
    """Write the plot to `path` and return the page. `facts` has the content of round.json.

    `past` has each location's counts as they were known, and the period that follows them.
    """
    plot = plots.png(_forecasts, archive, bands, *past)
    write_bytes(path, plot)
    rows = [
        [
            name_of(archive, row["location"]),
            row["horizon"],
            row["target_end_date"],
            row["median"],
            *intervals(row),
        ]
        for row in bands.to_dicts()
    ]
    left_out = [
        f"{code}: {without_paths(why, scenario)}" for code, why in facts["failures"].items()
    ]
    more = {"asked": settings(scenario).forecast, "left_out": left_out}
    return render("hub_forecast.html", scenario, facts, plot=plot, rows=rows, **more)


def name_of(archive: Archive, code: str) -> str:
    name = archive.locations[code].name if archive.locations else code
    return code if name == code else f"{name} ({code})"


def without_paths(message: str, scenario: Scenario) -> str:
    """A report shows nothing of the machine that made it."""
    for path in files(scenario).values():
        message = message.replace(str(path), path.name)
    return message


def _forecasts(
    figure: Figure, archive: Archive, bands: pl.DataFrame, past: Mapping[str, Floats], end: int
) -> None:
    parts = bands.partition_by("location", maintain_order=True)
    title = f"Forecasts for {bands['reference_date'][0]}"
    if len(parts) > _MOST_PANELS:
        title += f": the {_MOST_PANELS} largest of {len(parts):,} locations"
        parts = sorted(parts, key=lambda part: -part["median"].sum())[:_MOST_PANELS]
    columns = min(len(parts), 4)
    shape = -(-len(parts) // columns), columns
    panels = plots.panel_grid(figure, shape, title, gap=0.8, right=0.3, bottom=0.9).ravel()
    for axes in panels[len(parts) :]:
        axes.remove()
    for axes, part in zip(panels, parts, strict=False):
        code = part["location"][0]
        counts = past[code][-max(_PERIODS_SHOWN, 2 * len(part)) :]
        dates = np.array([archive.end_of(period) for period in range(end - len(counts), end)])
        quantiles = [part[name].to_numpy() for name in BANDS]
        plots.bands(axes, part["target_end_date"].to_numpy(), quantiles, "", plots.ORANGE)
        axes.plot(dates, counts, "o-", color=plots.INK, ms=3, lw=0.6, label="reported")
        axes.set(title=name_of(archive, code)[:32], ylim=(0, None))
        plots.date_axis(axes, most_ticks=5)
    plots.shared_legend(figure, "lower center", 4)
