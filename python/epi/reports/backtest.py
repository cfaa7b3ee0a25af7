"""The plots and the report of a backtest."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from epi.output import write_bytes
from epi.reports import plots
from epi.reports.hub_forecast import name_of, without_paths
from epi.reports.pages import render
from epi.reports.text import SCORE_HEADER, score_cells
from epi.scenario import Scenario, settings
from epi.scenario.archive import Archive
from epi.weighted import BANDS

_MOST_PANELS, _MOST_BARS, _MOST_FAILURES = 6, 60, 100
_GREY = "#888888"


def backtest_report(
    scenario: Scenario,
    facts: dict[str, Any],
    archive: Archive,
    cells: pl.DataFrame,
    means: Mapping[str, pl.DataFrame],
    folder: Path,
) -> str:
    """Write the plots and return the page. `means` has the tables by date, horizon and location."""
    images = {}
    if facts["summary"]["forecasts"]:
        images["scores"] = plots.png(_scores, means)
        images["forecasts"] = plots.png(_forecasts, archive, cells)
    for name, image in images.items():
        write_bytes(folder / f"{name}.png", image)
    tables = {}
    for name, table in means.items():
        labels = [name_of(archive, v) if name == "location" else str(v) for v in table[:, 0]]
        tables[name] = [[a, *score_cells(b)] for a, b in zip(labels, table.to_dicts(), strict=True)]
    left_out = [
        f"{one['location']} on {one['reference_date']}: {without_paths(one['problem'], scenario)}"
        for one in facts["failures"][:_MOST_FAILURES]
    ]
    more = {"header": SCORE_HEADER, "left_out": left_out, "asked": settings(scenario).forecast}
    return render("backtest.html", scenario, facts, images=images, tables=tables, **more)


def _scores(figure: Figure, means: Mapping[str, pl.DataFrame]) -> None:
    places = means["location"].top_k(_MOST_BARS, by="baseline_wis").sort("relative_wis")
    rows = [["date", "date", "horizon"], ["date cover", "date cover", "horizon cover"]]
    rows += [["location"] * 3, ["location cover"] * 3] * (len(places) > 1)
    figure.set_size_inches(11, 2.6 * len(rows))
    axes = figure.subplot_mosaic(rows)  # type: ignore[arg-type]
    for name, table in (("date", means["date"]), ("horizon", means["horizon"])):
        x, top, bottom = table[:, 0].to_numpy(), axes[name], axes[f"{name} cover"]
        _line(top, x, table["wis"], plots.BLUE, "forecasts")
        _line(top, x, table["baseline_wis"], _GREY, "baseline")
        top.set(title=f"Weighted interval score, by {name}", ylim=(0, None))
        _coverage(bottom, x, table, f"by {name}")
        for one in (top, bottom):
            if name == "date":
                plots.date_axis(one)
            else:
                one.set_xticks(x[:: len(x) // 8 + 1])
    axes["date"].legend()
    axes["date cover"].legend(ncols=2, loc="lower left")
    if len(places) > 1:
        x, top, bottom = np.arange(len(places)), axes["location"], axes["location cover"]
        top.bar(x, places["relative_wis"].to_numpy(), color=plots.BLUE)
        top.axhline(1, color=_GREY)
        top.set_title("Score relative to the baseline's, by location")
        _coverage(bottom, x, places, "by location", joined=False)
        for one in (top, bottom):
            one.set_xticks(x, [code[:12] for code in places["location"]], rotation=90, fontsize=8)
            one.set_xlim(-1, len(x))


def _line(
    axes: Axes, x: NDArray[Any], y: pl.Series, colour: str, label: str, joined: bool = True
) -> None:
    """The line breaks at a long pause, such as that between two seasons."""
    steps = np.diff(x).astype(float)
    pauses = np.flatnonzero(steps > 3 * min(steps, default=0)) + 1
    x, values = np.insert(x, pauses, x[pauses]), np.insert(y.to_numpy(), pauses, np.nan)
    axes.plot(x, values, "o-" if joined else "o", color=colour, ms=3, label=label)


def _coverage(
    axes: Axes, x: NDArray[Any], table: pl.DataFrame, by: str, joined: bool = True
) -> None:
    for width, colour in ((95, plots.BLUE), (50, plots.ORANGE)):
        _line(axes, x, 100 * table[f"coverage_{width}"], colour, f"{width}% band", joined)
        axes.axhline(width, color=colour, lw=0.8, ls=":")
    axes.set(title=f"Counts within the bands (%), {by}", ylim=(-3, 103))


def _forecasts(figure: Figure, archive: Archive, cells: pl.DataFrame) -> None:
    """Draw the largest locations, with forecasts that are far enough apart not to overlap."""
    parts = cells.partition_by("location", maintain_order=True)
    parts = sorted(parts, key=lambda part: -part["observed"].sum())[:_MOST_PANELS]
    panels = plots.panels(figure, len(parts), 2, (9.5, 4.5) if len(parts) == 1 else (5.5, 3))
    for axes, part in zip(panels, parts, strict=True):
        code, ends, drawn_to = part["location"][0], part["target_end_date"].sort(), None
        first, end = archive.ended_by(ends[0]) - 5, archive.ended_by(ends[-1])
        for one in part.partition_by("reference_date", maintain_order=True):
            dates = one["target_end_date"]
            if drawn_to is None or dates[0] > drawn_to:
                quantiles = [one[name].to_numpy() for name in BANDS]
                label = "" if drawn_to is None else "_"
                plots.bands(axes, dates.to_numpy(), quantiles, label, plots.ORANGE)
                drawn_to = dates[-1]
        days = np.array([archive.end_of(period) for period in range(first, end)])
        counts = archive.counts(archive.latest[code], first, end)
        axes.plot(days, counts, "o-", color=plots.INK, ms=2, lw=0.6, label="latest counts")
        axes.set(title=name_of(archive, code)[:50], ylim=(0, None))
        plots.date_axis(axes, most_ticks=8)
    plots.shared_legend(figure, "outside lower center", 4)
