"""The plots and the report of a sweep."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epi.output import write_bytes
from epi.reports import maps, plots
from epi.reports.bins import Bins
from epi.reports.pages import render
from epi.reports.plots import BAND_LEVELS, BLUE, INK, ORANGE
from epi.reports.text import number, span
from epi.scenario import Scenario, title
from epi.scenario.sweep_grid import MAJOR, Grid

_MOST_LINES = 12
_MOST_KEYS = 6
_MOST_RANKED = 10


def sweep_report(
    scenario: Scenario,
    grid: Grid,
    runs: pl.DataFrame,
    measures: Sequence[str],
    ranking: pl.DataFrame | None,
    indices: pl.DataFrame | None,
    folder: Path,
) -> str:
    """Write the plots into `folder` and return the page.

    `runs` has all the runs or a sample, with the further columns `point`, `spreads` and `persists`.
    `indices` has the Sobol indices.
    """
    all_bins = [Bins(grid, key, runs[key], runs["point"].n_unique()) for key in grid.keys]
    varied = [bins for bins in all_bins if bins.count > 1] or all_bins[:1]
    heading = f"{title(scenario)}, seed {scenario['seed']}"
    images = {"sweep": plots.png(_key_by_key, varied, runs, measures, heading)}
    if len(varied) > 1:
        images["heat_maps"] = plots.png(maps.heat_maps, varied, runs, measures, heading)
        images["phases"] = plots.png(maps.phases, varied, runs, grid, heading)
    else:
        images["phases"] = plots.png(maps.phase_curves, varied[0], runs, heading)
    for name, image in images.items():
        write_bytes(folder / f"{name}.png", image)
    drawn_keys = list(grid.sample.ranges)
    return render(
        "sweep.html",
        scenario,
        {"points": grid.size, "runs": scenario["runs"], "plotted": len(runs), "images": images},
        design=grid.design,
        crossed=grid.size > grid.sample.size,
        axes=[[key, _values(grid, key)] for key in grid.keys],
        major=round(100 * MAJOR),
        sensitivity=None if indices is None else plots.svg(_indices, indices, drawn_keys),
        ranking=None if ranking is None else _best_points(ranking, grid.keys),
    )


def _best_points(ranking: pl.DataFrame, keys: list[str]) -> tuple[list[str], list[Any]]:
    columns = ["rank", *keys, "loss_mean", "loss_best", "total_infections_median"]
    header = ["Rank", *keys, "Mean loss", "Best run's", "Median infections"]
    return header, ranking.select(pl.selectors.by_name(columns)).head(_MOST_RANKED).rows()


def _values(grid: Grid, key: str) -> str:
    if drawn := grid.sample.ranges.get(key):
        return f"drawn from {span(drawn.start, drawn.to)}{', by logarithm' if drawn.log else ''}"
    values = next(axis.column for axis in grid.axes if axis.key == key)
    if len(values) <= 6:
        return ", ".join(map(number, values))
    return f"{len(values):,} values, {span(values[0], values[-1])}"


def _key_by_key(
    figure: Figure, varied: list[Bins], runs: pl.DataFrame, measures: Sequence[str], heading: str
) -> None:
    """Draw a row for each swept key and a column for each measure.

    If there is one other key, with few values, each value gets a line. Otherwise bands are drawn.
    """
    shown = varied[:_MOST_KEYS]
    rows = plots.panel_grid(
        figure, (len(shown), len(measures)), heading, gap=0.9, right=1.9, bottom=0.7
    )
    for bins, row in zip(shown, rows, strict=True):
        others = [other for other in varied if other is not bins]
        lines = others[0] if len(others) == 1 and others[0].exact else None
        lines = lines if lines and lines.count <= _MOST_LINES else None
        for panel, name in zip(row, measures, strict=True):
            values = runs[name].to_numpy()
            _means(panel, bins, lines, values) if lines else _bands(panel, bins, values)
            panel.set_title(f"mean {name}" if lines else name)
            bins.label(panel, "x")
        legend = lines.key if lines else "over runs" + (" and\nother keys" if others else "")
        style = {"bbox_to_anchor": (1, 0.5), "fontsize": 8, "title_fontsize": 8}
        row[-1].legend(title=legend, loc="center left", **style)


def _bands(panel: Axes, bins: Bins, values: Any) -> None:
    filled = np.unique(bins.places)
    quantiles = [np.quantile(values[bins.places == at], BAND_LEVELS) for at in filled]
    plots.bands(panel, bins.centres[filled], np.column_stack(quantiles), "")
    panel.lines[0].set(marker="o" if len(filled) <= 30 else "", markersize=3)


def _means(panel: Axes, bins: Bins, lines: Bins, values: Any) -> None:
    colours = mpl.colormaps["viridis"](np.linspace(0, 0.9, lines.count))
    for means, label, colour in zip(bins.means(lines, values), lines.names, colours, strict=True):
        panel.plot(bins.centres, means, color=colour, marker=".", label=label)
    plots.separate_thousands(panel)


def _indices(figure: Figure, indices: pl.DataFrame, keys: list[str]) -> None:
    measures, places = indices["measure"].unique(maintain_order=True), np.arange(len(keys))
    figure.set_size_inches(10, 1.3 + 0.55 * len(keys))
    panels = figure.subplots(1, len(measures), sharey=True, sharex=True)
    for panel, measure in zip(panels, measures, strict=True):
        rows = indices.filter(measure=measure).head(len(keys))
        for name, shift, colour in (("first_order", -0.18, BLUE), ("total_order", 0.18, ORANGE)):
            y, label = places + shift, name.replace("_", " ")
            panel.barh(y, rows[name], height=0.34, color=colour, alpha=0.8, label=label)
            panel.hlines(y, rows[f"{name}_low"], rows[f"{name}_high"], color=INK, lw=1)
        panel.set_title(measure)
    panels[0].set_yticks(places, keys)
    panels[0].invert_yaxis()
    plots.shared_legend(figure, "outside lower center", 2)
