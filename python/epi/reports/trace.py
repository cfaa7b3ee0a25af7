"""Pictures of one run: its chains of transmission, and an animation of its network."""

import io
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from epi.batch import Floats
from epi.reports.plots import BLUE, INK, ORANGE

_MOST_CASES = 1500
_MOST_EDGES = 20_000
_COLOURS = {"S": "#b8cfdd", "E": "#f0b860", "I": "#d1341b", "R": "#3d8f6b", "D": "#222222"}


def chains(
    figure: Figure, tree: pl.DataFrame, rt: pl.DataFrame, intervals: pl.DataFrame, title: str
) -> None:
    figure.set_size_inches(11, 6)
    panels = figure.subplot_mosaic([["tree", "rt"], ["tree", "intervals"]], width_ratios=[3, 2])
    _tree(panels["tree"], tree.head(_MOST_CASES))
    shown = f"the first {_MOST_CASES:,} of " if len(tree) > _MOST_CASES else ""
    panels["tree"].set(
        title=f"Who infected whom: {shown}{len(tree):,} cases", xlabel="day of infection"
    )
    for complete, label, face in ((True, "complete", BLUE), (False, "still infectious", "w")):
        if len(days := rt.filter(complete=complete)):
            sizes = 8 + 50 * days["cases"].to_numpy() / rt["cases"].to_numpy().max()
            panels["rt"].scatter(days["day"], days["rt"], sizes, face, ec=BLUE, label=label)
            panels["rt"].legend(fontsize=9)
    panels["rt"].axhline(1, color=INK, lw=1, ls=":")
    panels["rt"].set(title="Rt: secondary cases, by day of infection", xlabel="day")
    panels["intervals"].bar(intervals["days"], intervals["cases"], color=BLUE, alpha=0.7)
    mean = (
        f": mean {np.average(intervals['days'], weights=intervals['cases']):.1f} days"
        if len(intervals)
        else ""
    )
    panels["intervals"].set(title=f"Generation intervals{mean}", xlabel="days", ylabel="cases")
    for axes in panels.values():
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.suptitle(title)


def _tree(axes: Axes, tree: pl.DataFrame) -> None:
    """Each case has a row, below its infector's."""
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
    axes.add_collection(
        LineCollection(elbows, colors="#8fa6b5", linewidths=0.8 if len(tree) < 300 else 0.4)
    )
    colours = [ORANGE if parent < 0 else BLUE for parent in parents]
    axes.scatter(days, rows, min(20, 2 + 1500 / max(len(tree), 1)), colours, lw=0, zorder=3)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)


def animation(
    places: Floats,
    ends: tuple[NDArray[Any], NDArray[Any]],
    names: list[str],
    frames: Sequence[tuple[int, NDArray[np.int8], NDArray[np.int64]]],
) -> bytes:
    """A GIF. Each frame has its day, the states, and the new pairs of infected and infector."""
    from PIL import Image

    spare = iter(mpl.colormaps["tab20b"](np.arange(60) * 7 % 20))
    colours = mpl.colors.to_rgba_array(
        [*(_COLOURS.get(name) or tuple(next(spare)) for name in names), "none"]
    )
    figure = Figure(figsize=(6.4, 6.8), dpi=100)
    canvas, axes = FigureCanvasAgg(figure), figure.add_axes((0.02, 0.08, 0.96, 0.85))
    axes.set(aspect="equal", adjustable="datalim")
    axes.set_axis_off()
    edges = places[np.column_stack(ends)[:: 1 + len(ends[0]) // _MOST_EDGES]]
    axes.add_collection(LineCollection(list(edges), colors="#d9d9d9", linewidths=0.6))
    dots = axes.scatter(
        places[:, 0],
        places[:, 1],
        s=min(90, 4 + 14_000 / len(places)),
        lw=0.4,
        ec="w",
        zorder=3,
        animated=True,
    )
    arrows = LineCollection([], colors=_COLOURS["I"], linewidths=1.6, animated=True)
    axes.add_collection(arrows)
    heading = figure.text(0.5, 0.955, "", ha="center", size=12, animated=True)
    keys = [
        Line2D([], [], marker="o", ls="", color=c, label=n)
        for n, c in zip(names, colours, strict=False)
    ]
    figure.legend(handles=keys, loc="lower center", ncols=min(len(names), 8), frameon=False)
    # The edges are drawn once, and each frame over a copy of them.
    canvas.draw()  # type: ignore[no-untyped-call]
    background, images = canvas.copy_from_bbox(figure.bbox), []  # type: ignore[no-untyped-call]
    for day, states, infections in frames:
        canvas.restore_region(background)  # type: ignore[no-untyped-call]
        dots.set_facecolor(list(map(tuple, colours[states[: len(places)]])))
        arrows.set_segments(list(places[infections[(infections < len(places)).all(axis=1)]]))
        counts = (f"{name} {np.count_nonzero(states == at):,}" for at, name in enumerate(names[:6]))
        heading.set_text(f"Day {day}:  {',  '.join(counts)}")
        for artist in (arrows, dots, heading):
            figure.draw_artist(artist)
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")  # type: ignore[no-untyped-call]
        images.append(image.quantize(64, Image.Quantize.FASTOCTREE))
    file, times = io.BytesIO(), [200] * (len(images) - 1) + [1500]
    images[0].save(file, "GIF", save_all=True, append_images=images[1:], duration=times, loop=0)
    return file.getvalue()
