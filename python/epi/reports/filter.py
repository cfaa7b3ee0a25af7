"""The plots and the report of a particle filter."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from epi.reports import plots
from epi.reports.pages import render
from epi.reports.plots import BLUE, INK, ORANGE
from epi.reports.text import period_in_words, span
from epi.scenario import Scenario
from epi.scenario.observations import Series
from epi.weighted import BANDS

_HARDEST = 5


def filter_report(
    scenario: Scenario,
    facts: dict[str, Any],
    series: list[Series],
    states: pl.DataFrame,
    rt: pl.DataFrame,
    periods: pl.DataFrame,
    enough: float,
) -> str:
    """`facts` has the content of filter.json. Below `enough` effective particles are too few."""
    hardest = periods.drop_nulls("observed").sort("effective_particles", maintain_order=True)
    cases = {one.name: one.cases for one in series}
    rows = [
        [
            row["series"],
            row["date"] or period_in_words(cases[row["series"]], row["period"]),
            round(row["observed"]),
            *(span(row["low_95"], row["high_95"]), row["log_chance"], row["effective_particles"]),
        ]
        for row in hardest.head(_HARDEST).to_dicts()
    ]
    known = rt.drop_nulls("median")
    return render(
        "filter.html",
        scenario,
        facts,
        series=series,
        latest=known.row(-1, named=True) if len(known) else None,
        rt_plot=plots.png(_rt, rt, facts["lag_days"]) if len(known) else None,
        counts_plot=plots.png(_counts, periods, facts["particles"], enough),
        states_plot=plots.png(_states, states) if len(states) else None,
        hardest=rows,
    )


def _times(axes: Axes, table: pl.DataFrame, day: str = "day", most_ticks: int = 9) -> NDArray[Any]:
    """Set up the axis of time, and return the table's dates, or else its days."""
    if not table["date"].has_nulls():
        plots.date_axis(axes, most_ticks)
        return table["date"].to_numpy()
    axes.set_xlabel("day")
    axes.xaxis.set_major_locator(MaxNLocator(most_ticks, integer=True))
    return table[day].to_numpy()


def _bands(axes: Axes, times: NDArray[Any], table: pl.DataFrame, label: str = "") -> None:
    plots.bands(axes, times, [table[name].to_numpy() for name in BANDS], label)


def _rt(figure: Figure, rt: pl.DataFrame, lag_days: int) -> None:
    (axes,) = plots.panels(figure, 1, 1, (9.5, 3.4))
    _bands(axes, times := _times(axes, rt), rt)
    axes.axhline(1, color=INK, lw=1)
    recent = times[max(len(times) - 1 - lag_days, 0)]
    axes.axvline(recent, color="#888888", lw=1, ls=":", label="later counts will revise from here")
    # With a handful of cases the upper band can be far above all else, and would flatten the rest.
    usual = np.quantile(rt["high_95"].drop_nulls().to_numpy(), 0.9)
    axes.set_ylim(0, 1.15 * max(usual, rt["median"].drop_nulls().to_numpy().max(), 1.2))
    axes.set_ylabel("Rt")
    plots.shared_legend(figure, "outside upper right", 4)


def _counts(figure: Figure, periods: pl.DataFrame, particles: int, enough: float) -> None:
    parts = periods.partition_by("series", maintain_order=True)
    figure.set_size_inches(9.5, 3.4 * len(parts) + 2)
    *panels, below = figure.subplots(
        len(parts) + 1, sharex=True, height_ratios=[2] * len(parts) + [1]
    )
    for axes, part in zip(panels, parts, strict=True):
        times, size = _times(below, part, "last_day"), 4 if len(part) < 120 else 2.5
        counts, effective = part["observed"].to_numpy(), part["effective_particles"].to_numpy()
        _bands(axes, times, part, "expected, ")
        axes.plot(times, counts, "o", color=INK, ms=size, label="observed")
        below.plot(times, np.maximum(effective, 1), "o-", color=BLUE, ms=size / 2, lw=1)
        if (few := effective < enough).any():
            marks: dict[str, Any] = {"color": ORANGE, "ms": size + 2, "clip_on": False}
            axes.plot(times[few], counts[few], "o", label="left few particles", **marks)
            below.plot(times[few], np.maximum(effective[few], 1), "o", **marks)
        axes.set_ylabel(part["series"][0])
        axes.legend(fontsize=9)
    below.axhline(enough, color=ORANGE, lw=1, ls=":")
    below.set(yscale="log", ylim=(1, 1.5 * particles), ylabel="effective particles")
    below.minorticks_off()
    plots.separate_thousands(below)


def _states(figure: Figure, states: pl.DataFrame) -> None:
    parts = states.partition_by("state", maintain_order=True)
    for axes, part in zip(plots.panels(figure, len(parts), 3, (3.3, 2.5)), parts, strict=True):
        _bands(axes, _times(axes, part, most_ticks=5), part)
        axes.set_title(part["state"][0])
    plots.shared_legend(figure, "outside upper right", 3)
