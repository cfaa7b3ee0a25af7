"""The plots and the report of a sweep."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib as mpl
import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epi.output import write_bytes
from epi.reports import maps, plots
from epi.reports.bins import Bins
from epi.reports.plots import BAND_LEVELS, BLUE, INK, ORANGE
from epi.reports.report import number, render, span
from epi.scenario import title
from epi.scenario.sweep_grid import MAJOR, Grid

if TYPE_CHECKING:
    from epi.results.sweep import SweepResult

_MOST_LINES = 12
_MOST_KEYS = 6
_MOST_RANKED = 10


def sweep_report(
    result: "SweepResult", grid: Grid, runs: pl.DataFrame, measures: Sequence[str], folder: Path
) -> str:
    """Also writes its plots. `runs` is all of them or a sample, each with its `point`."""
    scenario, points = result.scenario, runs["point"].n_unique()
    every = [Bins(grid, key, runs[key], points) for key in grid.keys]
    varied = [bins for bins in every if bins.count > 1] or every[:1]
    heading = f"{title(scenario)}, seed {result.seed}"
    images = {"sweep": plots.png(_along, varied, runs, measures, heading)}
    if len(varied) > 1:
        images["heat_maps"] = plots.png(maps.heat_maps, varied, runs, measures, heading)
    diagram = maps.phases if len(varied) > 1 else maps.phase_curves
    images["phases"] = plots.png(diagram, varied, runs, grid, scenario["days"], heading)
    for name, image in images.items():
        write_bytes(folder / f"{name}.png", image)
    ranking, indices = None, result.sensitivity
    if result.ranking is not None:
        named = ["rank", *grid.keys, "loss_mean", "loss_best", "total_infections_median"]
        header = ["Rank", *grid.keys, "Mean loss", "Best run's", "Median infections"]
        ranking = (
            header,
            result.ranking.select(pl.selectors.by_name(named)).head(_MOST_RANKED).rows(),
        )
    facts = {"points": grid.size, "runs": scenario["runs"]}
    return render(
        "sweep.html",
        result,
        facts
        | {"design": grid.design, "plotted": len(runs), "crossed": grid.size > grid.sample.size},
        axes=[[key, _values(grid, key)] for key in grid.keys],
        along=images["sweep"],
        heat_maps=images.get("heat_maps"),
        phases=images.get("phases"),
        major=round(100 * MAJOR),
        sensitivity=None
        if indices is None
        else plots.svg(_indices, indices, list(grid.sample.ranges)),
        ranking=ranking,
    )


def _values(grid: Grid, key: str) -> str:
    if drawn := grid.sample.ranges.get(key):
        return f"drawn from {span(drawn.start, drawn.to)}{', by logarithm' if drawn.log else ''}"
    values = next(axis.column for axis in grid.axes if axis.key == key)
    if len(values) <= 6:
        return ", ".join(map(number, values))
    return f"{len(values):,} values, {span(values[0], values[-1])}"


def _along(
    figure: Figure, varied: list[Bins], runs: pl.DataFrame, measures: Sequence[str], heading: str
) -> None:
    """A row for each swept key, and a column for each measure."""
    shown = varied[:_MOST_KEYS]
    rows = plots.sheet(figure, (len(shown), len(measures)), heading, gap=0.9, right=1.9)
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
        row[-1].legend(
            title=legend, loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8, title_fontsize=8
        )


def _bands(panel: Axes, bins: Bins, values: Any) -> None:
    filled = np.unique(bins.places)
    quantiles = np.column_stack(
        [np.quantile(values[bins.places == at], BAND_LEVELS) for at in filled]
    )
    plots.ribbons(panel, bins.centres[filled], quantiles)
    panel.lines[0].set(marker="o" if len(filled) <= 30 else "", markersize=3)


def _means(panel: Axes, bins: Bins, lines: Bins, values: Any) -> None:
    colours = mpl.colormaps["viridis"](np.linspace(0, 0.9, lines.count))
    for means, label, colour in zip(bins.means(lines, values), lines.names, colours, strict=True):
        panel.plot(bins.centres, means, color=colour, marker=".", label=label)
    plots.thousands(panel)


def _indices(figure: Figure, indices: pl.DataFrame, keys: list[str]) -> None:
    measures, places = indices["measure"].unique(maintain_order=True), np.arange(len(keys))
    figure.set_size_inches(10, 1.3 + 0.55 * len(keys))
    panels = figure.subplots(1, len(measures), sharey=True, sharex=True)
    for panel, measure in zip(panels, measures, strict=True):
        rows = indices.filter(measure=measure).head(len(keys))
        for name, shift, colour in (("first_order", -0.18, BLUE), ("total_order", 0.18, ORANGE)):
            label = name.replace("_", " ")
            panel.barh(
                places + shift, rows[name], height=0.34, color=colour, alpha=0.8, label=label
            )
            panel.hlines(places + shift, rows[f"{name}_low"], rows[f"{name}_high"], color=INK, lw=1)
        panel.set_title(measure)
    panels[0].set_yticks(places, keys)
    panels[0].invert_yaxis()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
