"""Plots. Each function fills a figure, and `draw` gives it one in the house style."""

import io
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeAlias

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import ArrayLike, NDArray

from epi.output import replacing

P = ParamSpec("P")
Plot: TypeAlias = Callable[Concatenate[Figure, P], None]

BLUE, ORANGE, INK = "#0072b2", "#d55e00", "#222222"
_STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 11,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 130,
    "svg.hashsalt": "epi",
    # Users' names may hold dollar signs.
    "text.parse_math": False,
}
_MOST_LINES = 12
_MOST_KEYS = 6


def draw(plot: Plot[P], path: Path | None, *args: P.args, **kwargs: P.kwargs) -> Figure:
    """Without a path the figure is pyplot's, so that notebooks and `plt.show()` display it."""
    with mpl.rc_context(_STYLE):
        if path is None:
            from matplotlib import pyplot

            figure = pyplot.figure()
        else:
            figure = Figure()
        plot(figure, *args, **kwargs)
        if path is not None:
            with replacing(path) as file:
                figure.savefig(file, format=path.suffix[1:].lower())
    return figure


def svg(plot: Plot[P], *args: P.args, **kwargs: P.kwargs) -> bytes:
    with mpl.rc_context(_STYLE):
        figure, image = Figure(), io.BytesIO()
        plot(figure, *args, **kwargs)
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return image.getvalue()


def bands(axes: Axes, x: ArrayLike, runs: NDArray[Any], label: str = "") -> None:
    """The median and the central 50% and 95% of `runs`, which has a row for each."""
    low, lower, median, upper, high = np.quantile(runs, [0.025, 0.25, 0.5, 0.75, 0.975], axis=0)
    axes.plot(x, median, color=BLUE, label=f"{label}median")
    if len(runs) > 1:
        axes.fill_between(x, lower, upper, color=BLUE, alpha=0.3, lw=0, label=f"{label}50%")
        axes.fill_between(x, low, high, color=BLUE, alpha=0.13, lw=0, label=f"{label}95%")
    thousands(axes)


def thousands(axes: Axes) -> None:
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))


def trajectories(figure: Figure, series: Mapping[str, NDArray[Any]], title: str) -> None:
    columns = 2 if len(series) == 4 else 3
    rows = math.ceil(len(series) / columns)
    figure.set_size_inches(4 * columns, 2.8 * rows + 0.6)
    for place, (name, runs) in enumerate(series.items(), start=1):
        axes = figure.add_subplot(rows, columns, place)
        bands(axes, np.arange(runs.shape[1]), runs)
        axes.set(title=name, xlabel="day", ylabel="a day" if name == "infections" else "people")
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    count = len(series["infections"])
    figure.suptitle(f"{title}: {count:,} runs" if count > 1 else f"{title}: one run")
    if count > 1:
        entries = figure.axes[0].get_legend_handles_labels()
        figure.legend(*entries, loc="outside lower center", ncols=3)


def sweep(
    figure: Figure, axes: Mapping[str, list[Any]], measures: Mapping[str, NDArray[Any]], title: str
) -> None:
    """A row for each swept key. Each measure has a dimension for each key, then one for runs."""
    keys = list(axes)
    varied = [key for key in keys if len(axes[key]) > 1] or keys[:1]
    shown = varied[:_MOST_KEYS]
    figure.set_size_inches(3.4 * len(measures) + 1.5, 3 * len(shown) + 0.5)
    grid = figure.subplots(len(shown), len(measures), squeeze=False)
    for key, row in zip(shown, grid, strict=True):
        others = [other for other in varied if other != key]
        by_line = len(others) == 1 and len(axes[others[0]]) <= _MOST_LINES
        # Names are spaced evenly, and numbers are drawn in order.
        named = isinstance(axes[key][0], str)
        order = np.arange(len(axes[key])) if named else np.argsort(axes[key], kind="stable")
        x = order if named else np.array(axes[key])[order]
        for panel, (name, values) in zip(row, measures.items(), strict=True):
            along = np.moveaxis(values, keys.index(key), -1)[..., order]
            if by_line:
                _means(panel, x, along.reshape(len(axes[others[0]]), -1, len(x)), axes[others[0]])
            else:
                bands(panel, x, along.reshape(-1, len(x)))
                panel.lines[0].set(marker="o" if len(x) <= 30 else "", markersize=3)
            panel.set(xlabel=key, title=f"mean {name}" if by_line else name)
            if named:
                panel.set_xticks(x, [label[-24:] for label in axes[key]], rotation=20, ha="right")
            else:
                panel.xaxis.set_major_locator(MaxNLocator(5))
        heading = others[0] if by_line else "over runs" + (" and\nother keys" if others else "")
        row[-1].legend(title=heading, loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8)
    figure.suptitle(title)


def _means(panel: Axes, x: ArrayLike, groups: NDArray[Any], labels: list[Any]) -> None:
    colours = mpl.colormaps["viridis"](np.linspace(0, 0.9, len(labels)))
    for runs, label, colour in zip(groups, labels, colours, strict=True):
        panel.plot(x, runs.mean(axis=0), color=colour, marker=".", label=str(label)[-24:])
    thousands(panel)
