"""A swept key as an axis of a plot."""

import math
from typing import Any, Literal

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator
from numpy.typing import NDArray

from epi.batch import Floats
from epi.reports.text import number
from epi.scenario.sweep_grid import Grid

_MOST_VALUES = 60
_MOST_BINS = 40


class Bins:
    """The runs of a sweep, grouped by one key: by its values if they are few, or in even bins."""

    def __init__(self, grid: Grid, key: str, values: pl.Series, points: int) -> None:
        """`values` has the key's value in each run. The runs come from `points` distinct points."""
        self.key, self.named = key, values.dtype == pl.String
        drawn = grid.sample.ranges.get(key)
        self.log = bool(drawn and drawn.log)
        distinct = values.unique(maintain_order=True) if self.named else values.unique().sort()
        # This many bins put about five drawn points in each cell of a heat map.
        bins = min(max(round(math.sqrt(points / 5)), 3), _MOST_BINS) if drawn else _MOST_BINS
        self.exact = self.named or len(distinct) <= (bins if drawn else _MOST_VALUES)
        if self.exact:
            places = values.replace_strict(distinct, range(len(distinct))).to_numpy()
            self.centres = np.arange(len(distinct)) if self.named else distinct.to_numpy()
            self.names = [number(value)[-24:] for value in distinct]
        else:
            edges = (np.geomspace if self.log else np.linspace)(distinct[0], distinct[-1], bins + 1)
            places = np.searchsorted(edges[1:-1], values.to_numpy(), side="right")
            lows, highs = edges[:-1], edges[1:]
            self.centres = np.sqrt(highs * lows) if self.log else (highs + lows) / 2
        #: The bin of each run.
        self.places: NDArray[np.int64] = places.astype(np.int64)
        self.count = len(self.centres)

    def cells(self, rows: "Bins") -> NDArray[np.int64]:
        """The number of each run's cell, in a map whose columns are these bins."""
        return rows.places * self.count + self.places

    def means(self, rows: "Bins", values: NDArray[Any]) -> Floats:
        """The mean value in each cell of such a map. A cell with no runs has NaN."""
        cells, size = self.cells(rows), rows.count * self.count
        counts = np.bincount(cells, minlength=size)
        means = np.bincount(cells, values, size) / np.where(counts, counts, np.nan)
        return means.reshape(rows.count, self.count)

    def label(self, panel: Axes, side: Literal["x", "y"]) -> None:
        axis = panel.xaxis if side == "x" else panel.yaxis
        axis.set_label_text(self.key)
        if self.named:
            every = 1 + self.count // 15
            tilt: Any = {"rotation": 20, "ha": "right"} if side == "x" else {}
            axis.set_ticks(self.centres[::every], self.names[::every], **tilt)
        elif self.log:
            panel.set(**{f"{side}scale": "log"})
            span = self.centres[-1] / self.centres[0]
            multiples = (1,) if span > 100 else (1, 2, 5)
            axis.set_major_locator(LogLocator(subs=multiples) if span > 5 else MaxNLocator(4))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_locator(NullLocator())
        else:
            axis.set_major_locator(MaxNLocator(4))
            axis.set_major_formatter("{x:,.10g}")
