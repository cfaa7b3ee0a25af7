"""The plot and the report of a comparison."""

from pathlib import Path

import matplotlib as mpl
import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from epi.batch import Floats
from epi.output import write_bytes
from epi.reports import plots
from epi.reports.pages import render
from epi.reports.plots import INK
from epi.reports.text import comparison_tables
from epi.scenario import Scenario, settings


def comparison_report(
    scenario: Scenario,
    daily: Floats,
    averted: pl.DataFrame,
    ratios: pl.DataFrame,
    today: int | None,
    plot_path: Path,
) -> str:
    """Write the plot and return the page. `daily` has the infections by scenario, run and day."""
    names, given = averted["scenario"].unique(maintain_order=True).to_list(), settings(scenario)
    plot = plots.png(_comparison, names, daily, averted, today)
    write_bytes(plot_path, plot)
    facts = {"names": names, "runs": daily.shape[1], "days": given.days, "today": today}
    drawn = bool(given.compare and given.compare.posterior)
    tables = comparison_tables(averted, ratios)
    return render("comparison.html", scenario, facts, plot=plot, tables=tables, drawn=drawn)


def _comparison(
    figure: Figure, names: list[str], daily: Floats, averted: pl.DataFrame, today: int | None
) -> None:
    """Draw each scenario's epidemic curve above, and what each averts below."""
    measures = [m for m in ("infections", "admissions", "deaths") if m in averted["measure"]]
    lower = 1.0 + 0.32 * len(names)
    figure.set_size_inches(10, 3.8 + lower)
    halves = figure.add_gridspec(2, height_ratios=[3.8, lower])
    top, bottom = (figure.add_subfigure(halves[half]) for half in (0, 1))
    colours = [INK, *(mpl.colormaps["tab10"](arm % 10) for arm in range(len(names) - 1))]
    axes, days = top.subplots(), np.arange(daily.shape[2])
    for name, runs, colour in zip(names, daily, colours, strict=True):
        # The space keeps a name that starts with an underscore from being left out of the legend.
        axes.plot(days, runs.mean(axis=0), color=colour, label=f" {name[:30]}")
        low, high = np.quantile(runs, [0.25, 0.75], axis=0)
        axes.fill_between(days, low, high, color=colour, alpha=0.13, lw=0)
    if today is not None:
        axes.plot(days[: today + 1], daily[0].mean(axis=0)[: today + 1], color=INK, lw=2)
        axes.axvline(today, color="#888888", lw=1, ls=":", label=" the end of the data")
    axes.set(xlabel="day", title="Infections a day: the mean, and the middle half of the runs")
    axes.legend(fontsize=9, ncols=1 + len(names) // 12)
    plots.separate_thousands(axes)
    panels = bottom.subplots(1, len(measures), sharey=True, squeeze=False)[0]
    places = np.arange(len(names) - 1)
    for panel, measure in zip(panels, measures, strict=True):
        rows = averted.filter(measure=measure)[1:]
        for ends, width in (("runs_", 1), ("", 6)):
            panel.hlines(places, rows[f"{ends}low"], rows[f"{ends}high"], colours[1:], lw=width)
        panel.plot(rows["averted"], places, "|", color=INK, ms=12)
        panel.axvline(0, color=INK, lw=1, ls=":")
        panel.set_title(f"{measure.capitalize()} averted")
        panel.xaxis.set_major_locator(MaxNLocator(4))
        panel.xaxis.set_major_formatter("{x:,.10g}")
    panels[0].set_yticks(places, [name[:30] for name in names[1:]])
    panels[0].set_ylim(len(places) - 0.5, -0.5)
    bottom.supxlabel("Thick: the 95% interval of the mean. Thin: 95% of the paired runs.", size=9)
