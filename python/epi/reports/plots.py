"""The style and the parts that all plots share.

A plot is a function that fills the figure it is given. `draw`, `png` and `svg` call such a function
with a new figure in epi's style.
"""

import io
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeAlias

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray

from epi.output import replacing
from epi.weighted import BANDS

P = ParamSpec("P")
Plot: TypeAlias = Callable[Concatenate[Figure, P], None]

BLUE, ORANGE, INK = "#0072b2", "#d55e00", "#222222"
BAND_LEVELS = tuple(BANDS.values())
_STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 11,
    # A fixed height for titles saves matplotlib from measuring every label.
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
    """Save a plot to `path`. Without one, pyplot owns the figure, so that notebooks display it."""
    if path is None:
        from matplotlib import pyplot

        # The first figure loads the backend, and a notebook's then changes matplotlib's settings.
        # Within `rc_context` those changes would be undone, and no later plot would show.
        figure = pyplot.figure(layout="constrained")
    else:
        figure = Figure(layout="constrained")
    with mpl.rc_context(_STYLE):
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
    """Add `count` panels in rows of up to `columns`. `size` is one panel's, in inches."""
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    figure.set_size_inches(size[0] * columns, size[1] * rows)
    return [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def panel_grid(
    figure: Figure, shape: tuple[int, int], title: str, *, gap: float, right: float, bottom: float
) -> NDArray[Any]:
    """Add rows and columns of panels, with fixed margins in inches.

    Letting matplotlib find the margins of so many panels takes three times as long as drawing them.
    """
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


def bands_of_runs(axes: Axes, x: ArrayLike, runs: NDArray[Any], label: str = "") -> None:
    """Draw the median and bands of an array with a row for each run. One run gets only a line."""
    quantiles = np.quantile(runs, BAND_LEVELS, axis=0)
    bands(axes, x, quantiles, label, filled=len(runs) > 1)


def bands(
    axes: Axes, x: ArrayLike, quantiles: Any, label: str, colour: str = BLUE, filled: bool = True
) -> None:
    """Draw a median with 50% and 95% bands. `quantiles` has a row for each of `BAND_LEVELS`."""
    low, lower, median, upper, high = quantiles
    axes.plot(x, median, color=colour, label=f"{label}median")
    if filled:
        axes.fill_between(x, lower, upper, color=colour, alpha=0.3, lw=0, label=f"{label}50%")
        axes.fill_between(x, low, high, color=colour, alpha=0.13, lw=0, label=f"{label}95%")
    separate_thousands(axes)


def separate_thousands(axes: Axes) -> None:
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")


def date_axis(axes: Axes, most_ticks: int | None = None) -> None:
    locator = AutoDateLocator(minticks=3, maxticks=most_ticks)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


def shared_legend(figure: Figure, place: Any, columns: int) -> None:
    """Give the whole figure one legend, with the entries of its first panel."""
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc=place, ncols=columns)
