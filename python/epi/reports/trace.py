"""A picture of one run's chains of transmission."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from epi.reports.plots import BLUE, INK, ORANGE

_MOST_CASES = 1500


def chains(
    figure: Figure, tree: pl.DataFrame, rt: pl.DataFrame, intervals: pl.DataFrame, title: str
) -> None:
    figure.set_size_inches(11, 6)
    panels = figure.subplot_mosaic([["tree", "rt"], ["tree", "intervals"]], width_ratios=[3, 2])
    _tree(panels["tree"], tree.head(_MOST_CASES))
    shown = f"the first {_MOST_CASES:,} of " if len(tree) > _MOST_CASES else ""
    heading = f"Who infected whom: {shown}{len(tree):,} cases"
    panels["tree"].set(title=heading, xlabel="day of infection")
    for complete, label, face in ((True, "complete", BLUE), (False, "still infectious", "w")):
        if len(days := rt.filter(complete=complete)):
            sizes = 8 + 50 * days["cases"].to_numpy() / rt["cases"].to_numpy().max()
            panels["rt"].scatter(days["day"], days["rt"], sizes, face, ec=BLUE, label=label)
            panels["rt"].legend(fontsize=9)
    panels["rt"].axhline(1, color=INK, lw=1, ls=":")
    panels["rt"].set(title="Rt: secondary cases, by day of infection", xlabel="day")
    panels["intervals"].bar(intervals["days"], intervals["cases"], color=BLUE, alpha=0.7)
    heading = "Generation intervals"
    if len(intervals):
        heading += f": mean {np.average(intervals['days'], weights=intervals['cases']):.1f} days"
    panels["intervals"].set(title=heading, xlabel="days", ylabel="cases")
    for axes in panels.values():
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.suptitle(title)


def _tree(axes: Axes, tree: pl.DataFrame) -> None:
    """Draw each case on a row of its own, below the row of the case that infected it."""
    parents, days = tree["parent"].fill_null(-1).to_list(), tree["day"].to_numpy()
    children: dict[int, list[int]] = {}
    for case, parent in enumerate(parents):
        children.setdefault(parent, []).append(case)
    rows, pending = np.zeros(len(tree)), children.get(-1, [])[::-1]
    for row in range(len(tree)):
        rows[case := pending.pop()] = -row
        pending += children.get(case, [])
    elbows = [
        [(days[parent], rows[parent]), (days[parent], rows[case]), (days[case], rows[case])]
        for case, parent in enumerate(parents)
        if parent >= 0
    ]
    width = 0.8 if len(tree) < 300 else 0.4
    axes.add_collection(LineCollection(elbows, colors="#8fa6b5", linewidths=width))
    colours = [ORANGE if parent < 0 else BLUE for parent in parents]
    axes.scatter(days, rows, min(20, 2 + 1500 / max(len(tree), 1)), colours, lw=0, zorder=3)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
