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
BAND_LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
_STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 11,
    # Given, so that it need not be found by measuring every label.
    "axes.titley": 1.0,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 130,
    "svg.hashsalt": "epi",
    # Users' names may hold dollar signs.
    "text.parse_math": False,
}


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
    return _image(plot, "svg", *args, **kwargs)


def png(plot: Plot[P], *args: P.args, **kwargs: P.kwargs) -> bytes:
    return _image(plot, "png", *args, **kwargs)


def _image(plot: Plot[P], kind: str, /, *args: P.args, **kwargs: P.kwargs) -> bytes:
    metadata = {"Date": None, "Creator": None} if kind == "svg" else None
    with mpl.rc_context(_STYLE):
        figure, image = Figure(), io.BytesIO()
        plot(figure, *args, **kwargs)
        figure.savefig(image, format=kind, metadata=metadata)
    return image.getvalue()


def panels(figure: Figure, count: int, columns: int, size: tuple[float, float]) -> list[Axes]:
    """In rows of up to `columns`. `size` is each one's width and height, in inches."""
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    figure.set_size_inches(size[0] * columns, size[1] * rows)
    return [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def sheet(
    figure: Figure,
    shape: tuple[int, int],
    title: str,
    *,
    gap: float = 0.75,
    right: float = 0.2,
    bottom: float = 0.7,
) -> NDArray[Any]:
    """Rows and columns of panels, with margins in inches. Letting matplotlib find the margins of so
    many panels takes three times as long as drawing them."""
    (rows, columns), (width, height), left, between = shape, (2.4, 2.0), 1.0, 0.95
    size = (
        left + columns * (width + gap) - gap + right,
        0.8 + rows * (height + between) - between + bottom,
    )
    with mpl.rc_context({"figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)
    figure.set_size_inches(size)
    figure.suptitle(title, y=1 - 0.12 / size[1])
    margins = {"left": left / size[0], "right": 1 - right / size[0], "wspace": gap / width}
    margins |= {"bottom": bottom / size[1], "top": 1 - 0.8 / size[1], "hspace": between / height}
    return figure.subplots(rows, columns, squeeze=False, gridspec_kw=margins)


def bands(axes: Axes, x: ArrayLike, runs: NDArray[Any], label: str = "") -> None:
    """The median and the central 50% and 95% of `runs`, which has a row for each."""
    ribbons(axes, x, np.quantile(runs, BAND_LEVELS, axis=0), label, filled=len(runs) > 1)


def ribbons(
    axes: Axes,
    x: ArrayLike,
    quantiles: NDArray[Any],
    label: str = "",
    colour: str = BLUE,
    *,
    filled: bool = True,
) -> None:
    """`quantiles` has a row for each of `BAND_LEVELS`."""
    low, lower, median, upper, high = quantiles
    axes.plot(x, median, color=colour, label=f"{label}median")
    if filled:
        axes.fill_between(x, lower, upper, color=colour, alpha=0.3, lw=0, label=f"{label}50%")
        axes.fill_between(x, low, high, color=colour, alpha=0.13, lw=0, label=f"{label}95%")
    thousands(axes)


def thousands(axes: Axes) -> None:
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))


def trajectories(
    figure: Figure, times: NDArray[Any], series: Mapping[str, NDArray[Any]], title: str
) -> None:
    each = "a day" if times.dtype.kind == "i" or len(times) < 2 else f"in {times[1] * 1440:.0f} min"
    columns = 2 if len(series) == 4 else 3
    rows = math.ceil(len(series) / columns)
    figure.set_size_inches(4 * columns, 2.8 * rows + 0.6)
    for place, (name, runs) in enumerate(series.items(), start=1):
        axes = figure.add_subplot(rows, columns, place)
        bands(axes, times, runs)
        axes.set(title=name, xlabel="day", ylabel=each if name == "infections" else "people")
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    count = len(series["infections"])
    figure.suptitle(f"{title}: {count:,} runs" if count > 1 else f"{title}: one run")
    if count > 1:
        entries = figure.axes[0].get_legend_handles_labels()
        figure.legend(*entries, loc="outside lower center", ncols=3)
