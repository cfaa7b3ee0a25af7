"""The plot of a network's degrees."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from numpy.typing import NDArray

from epi.reports.plots import BLUE, ORANGE, panels, separate_thousands
from epi.terminal import plural

_MOST_BARS = 60


def degrees(figure: Figure, degree: NDArray[np.uint32], title: str, directed: bool) -> None:
    """Draw a histogram, and the tail on logarithmic axes, where a power law is a straight line."""
    bulk, tail = panels(figure, 2, 2, (4.8, 3.8))
    name, mean = "out-degree" if directed else "degree", float(degree.mean())
    figure.suptitle(f"{title[:80]}: {plural(len(degree), 'node')}")

    # A few hubs would squeeze everyone else into the first bar.
    low, high = int(degree.min()), int(degree.max())
    if high > 2 * (usual := math.ceil(max(np.quantile(degree, 0.99), mean, 10))):
        high = usual
    width = math.ceil((high - low + 1) / _MOST_BARS)
    counts, bounds = np.histogram(degree, np.arange(low, high + width + 1, width) - 0.5)
    bulk.bar(bounds[:-1] + width / 2, counts, width=0.85 * width, color=BLUE)
    bulk.axvline(mean, color=ORANGE, label=f"mean {mean:,.1f}")
    beyond = len(degree) - int(counts.sum())
    bulk.set(
        xlabel=f"{name} ({beyond:,} more lie above {int(bounds[-1]):,})" if beyond else name,
        ylabel="people" if width == 1 else f"people, in bars {width:,} degrees wide",
        xlim=(max(low - 2 * width, -0.8), high + 2 * width),
    )
    bulk.xaxis.set_major_locator(MaxNLocator(7, integer=True))
    bulk.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    bulk.legend()
    separate_thousands(bulk)

    values, people = np.unique(degree[degree > 0], return_counts=True)
    tail.plot(values, np.cumsum(people[::-1])[::-1] / len(degree), ".", color=BLUE)
    first, last = (int(values[0]), int(values[-1])) if len(values) else (1, 1)
    tail.set(xscale="log", yscale="log", xlabel=name, ylabel=f"share with this {name} or more")
    tail.set(xlim=(first / 1.5, last * 1.5), ylim=(min(0.5 / len(degree), 0.08), 1.5))
    tail.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if last < 200 * first else (1,)))
    tail.xaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
    for axis in (tail.xaxis, tail.yaxis):
        axis.set_minor_formatter(NullFormatter())
    tail.yaxis.set_major_formatter(
        lambda value, _: f"{100 * value:.10f}".rstrip("0").rstrip(".") + "%"
    )
