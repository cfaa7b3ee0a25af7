"""Heat maps and phase diagrams, for pairs of swept keys."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, SymLogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.tri import Triangulation

from epi.batch import Floats
from epi.reports import plots
from epi.reports.bins import Bins
from epi.reports.plots import INK
from epi.scenario.sweep_grid import MAJOR, Grid

_PHASES = {"fades": "#dfe7ec", "epidemic, then ends": "#f0b860", "persists": "#c2521b"}
_MOST_PAIRS = 3


def _rows(figure: Figure, varied: list[Bins], columns: int, heading: str) -> "zip[Any]":
    """Add a row of panels for each pair of keys, and return the pairs with their rows."""
    pairs = list(combinations(varied, 2))[:_MOST_PAIRS]
    heading += ", over the other keys" if len(varied) > 2 else ""
    rows = plots.panel_grid(figure, (len(pairs), columns), heading, gap=1.15, right=1.1, bottom=1.0)
    for panel in rows[:, 1:].flat:
        panel.tick_params(labelleft=False)
        panel.yaxis.label.set_visible(False)
    return zip(pairs, rows, strict=True)


def _map(
    panel: Axes, x: Bins, y: Bins, cells: Floats, title: str, colour_bar: bool = True, **style: Any
) -> None:
    mesh = panel.pcolormesh(_edges(x), _edges(y), cells, **style)
    panel.set_title(title)
    panel.grid(visible=False)
    x.label(panel, "x")
    y.label(panel, "y")
    if colour_bar:
        panel.figure.colorbar(mesh, cax=panel.inset_axes((1.04, 0, 0.05, 1)), format="{x:,.10g}")


def _edges(bins: Bins) -> Floats:
    centres = np.log(bins.centres) if bins.log else bins.centres.astype(float)
    padded = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    edges: Floats = (padded[1:] + padded[:-1]) / 2
    return np.exp(edges) if bins.log else edges


def heat_maps(
    figure: Figure, varied: list[Bins], runs: pl.DataFrame, measures: Sequence[str], heading: str
) -> None:
    for (x, y), row in _rows(figure, varied, len(measures), heading):
        for panel, name in zip(row, measures, strict=True):
            means = x.means(y, runs[name].to_numpy())
            low, high = np.nanmin(means), np.nanmax(means)
            norm = SymLogNorm(1, vmin=low, vmax=high) if high > 200 * max(low, 1) else None
            colours = "viridis_r" if name == "loss" else "viridis"
            _map(panel, x, y, means, f"mean {name}", norm=norm, cmap=colours)


def phase_curves(figure: Figure, bins: Bins, runs: pl.DataFrame, heading: str) -> None:
    """Draw the shares of runs that spread and that persist, along the only swept key."""
    labels = {"spreads": f"infect {MAJOR:.0%} or more", "persists": "still going on the last day"}
    panel = plots.panels(figure, 1, 1, (7, 3.6))[0]
    counts = np.bincount(bins.places, minlength=bins.count)
    for name, label in labels.items():
        hits = np.bincount(bins.places, runs[name].to_numpy(), bins.count)
        shares = hits / np.where(counts, counts, np.nan)
        panel.plot(bins.centres, shares, marker="o", ms=4, label=label)
    panel.set(ylabel="share of the runs", ylim=(-0.03, 1.03), title=heading)
    bins.label(panel, "x")
    panel.legend()


def phases(
    figure: Figure, varied: list[Bins], runs: pl.DataFrame, grid: Grid, heading: str
) -> None:
    """Map the commonest outcome of a run, and the shares of runs that spread and that persist."""
    spreads, persists = runs["spreads"].to_numpy(), runs["persists"].to_numpy()
    outcomes = (~spreads & ~persists, spreads & ~persists, persists)
    legend: list[Any] = [Patch(color=colour, label=name) for name, colour in _PHASES.items()]
    for (x, y), (commonest, *others) in _rows(figure, varied, 3, heading):
        shares = np.array([x.means(y, outcome) for outcome in outcomes])
        phase = np.where(np.isnan(shares[0]), np.nan, shares.argmax(axis=0))
        style = {"cmap": ListedColormap(list(_PHASES.values())), "vmin": -0.5, "vmax": 2.5}
        _map(commonest, x, y, phase, "the commonest outcome", colour_bar=False, **style)
        titles = (f"share that infect {MAJOR:.0%} or more", "share still going on the last day")
        for panel, title, outcome in zip(others, titles, (spreads, persists), strict=True):
            _map(panel, x, y, x.means(y, outcome), title, cmap="Blues", vmin=0, vmax=1)
        if len(varied) == 2 and not (x.named or y.named):
            legend += _threshold(commonest, x, y, runs, grid)
    figure.legend(handles=legend, loc="lower center", ncols=len(legend))


def _threshold(panel: Axes, x: Bins, y: Bins, runs: pl.DataFrame, grid: Grid) -> list[Any]:
    """Draw the line R0 = 1 if it crosses the panel, and return its entry for the legend."""
    sample = runs[np.sort(np.unique(x.cells(y), return_index=True)[1])]  # One run of each cell.
    r0 = grid.r0(sample["point"].to_numpy())
    places = [sample[bins.key].to_numpy().astype(float) for bins in (x, y)]
    crosses = r0.min() < 1 < r0.max()
    if not crosses or len(sample) < 4 or np.linalg.matrix_rank(np.corrcoef(places)) < 2:
        return []
    # Both keys are scaled to 0..1 first, or a key with small values would give thin triangles.
    scaled = [(place - place.min()) / np.ptp(place) for place in places]
    triangles = Triangulation(scaled[0], scaled[1]).triangles
    panel.tricontour(Triangulation(places[0], places[1], triangles), r0, levels=[1], colors=INK)
    return panel.plot([], [], color=INK, label="R0 = 1")
