"""GIFs of one run: on a network, or in space."""

import io
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from epi.batch import Floats

_MOST_EDGES = 20_000
_BY_NAME = {"S": "#b8cfdd", "E": "#f0b860", "I": "#d1341b", "R": "#3d8f6b", "D": "#222222"}
_BY_ROLE = {
    "healthy": "#3aa655",
    "incubating": "#ff9900",
    "symptomatic": "#d91e18",
    "recovered": "#2b6fd6",
    "dead": "none",
}


class Frame(NamedTuple):
    """Each person's state and position on one day."""

    day: float
    states: NDArray[np.int8]
    places: Floats


def of_network(
    edges: NDArray[Any], names: list[str], frames: Sequence[Frame], infections: list[NDArray[Any]]
) -> bytes:
    """Animate a run on a network. `infections` has each frame's (infected, infector) pairs."""
    spare, places = iter(mpl.colormaps["tab20b"](np.arange(60) * 7 % 20)), frames[0].places
    colours = {name: _BY_NAME.get(name) or tuple(next(spare)) for name in names}
    axes = _new_axes()
    axes.set(aspect="equal", adjustable="datalim")
    axes.set_axis_off()
    lines = list(places[edges[:: 1 + len(edges) // _MOST_EDGES]])
    axes.add_collection(LineCollection(lines, colors="#d9d9d9", linewidths=0.6))
    arrows = LineCollection([], colors=_BY_NAME["I"], linewidths=1.6, animated=True)
    axes.add_collection(arrows)

    def new_infections(number: int) -> list[Artist]:
        pairs = infections[number]
        arrows.set_segments(list(places[pairs[(pairs < len(places)).all(axis=1)]]))
        return [arrows]

    return _gif(axes, colours, colours, frames, new_infections, 200)


def of_space(
    sides: tuple[float, float], roles: Mapping[str, str], frames: Sequence[Frame]
) -> bytes:
    """Animate people who move. `roles` maps each state to a key of `_BY_ROLE`."""
    axes = _new_axes()
    axes.set(aspect="equal", xlim=(0, sides[0]), ylim=(0, sides[1]), xticks=[], yticks=[])
    colours = {name: _BY_ROLE[role] for name, role in roles.items()}
    drawn = {*roles.values()} - {"dead"}
    legend = {role: colour for role, colour in _BY_ROLE.items() if role in drawn}
    return _gif(axes, colours, legend, frames, lambda _: [], 100)


def _new_axes() -> Axes:
    return Figure(figsize=(6.4, 6.8), dpi=100).add_axes((0.02, 0.08, 0.96, 0.85))


def _gif(
    axes: Axes,
    colours: Mapping[str, Any],
    legend: Mapping[str, Any],
    frames: Sequence[Frame],
    below: Callable[[int], list[Artist]],
    milliseconds: int,
) -> bytes:
    """Draw the frames. `below` takes a frame's number and returns what to draw under the people."""
    from PIL import Image

    figure, people = axes.figure, len(frames[0].places)
    assert isinstance(figure, Figure)
    canvas, shades = FigureCanvasAgg(figure), mpl.colors.to_rgba_array([*colours.values(), "none"])
    x, y = frames[0].places.T
    size, rim = min(90, 2 + 20_000 / people), 0.4 if people < 1000 else 0
    dots = axes.scatter(x, y, s=size, lw=rim, ec="w", zorder=3, animated=True)
    heading = figure.text(0.5, 0.955, "", ha="center", size=11, animated=True)
    handles = [Line2D([], [], marker="o", ls="", color=c, label=n) for n, c in legend.items()]
    figure.legend(handles=handles, loc="lower center", ncols=min(len(legend), 8), frameon=False)
    # The background is drawn once, and each frame is drawn over a copy of it.
    canvas.draw()  # type: ignore[no-untyped-call]
    background, images = canvas.copy_from_bbox(figure.bbox), []  # type: ignore[no-untyped-call]
    for number, (day, states, places) in enumerate(frames):
        canvas.restore_region(background)  # type: ignore[no-untyped-call]
        dots.set(offsets=places, facecolor=shades[states[:people]])
        counts = (f"{name} {np.count_nonzero(states == at):,}" for at, name in enumerate(colours))
        when = f"{day:.1f}" if isinstance(day, float) else day
        heading.set_text(f"Day {when}:  {',  '.join(list(counts)[:6])}")
        for artist in (*below(number), dots, heading):
            figure.draw_artist(artist)
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")  # type: ignore[no-untyped-call]
        images.append(image.quantize(64, Image.Quantize.FASTOCTREE))
    file, times = io.BytesIO(), [milliseconds] * (len(images) - 1) + [1500]
    images[0].save(file, "GIF", save_all=True, append_images=images[1:], duration=times, loop=0)
    return file.getvalue()
