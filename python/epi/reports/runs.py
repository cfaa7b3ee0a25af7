"""The plot and the report of plain runs."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from epi.batch import Plan
from epi.reports import plots
from epi.reports.pages import render
from epi.reports.text import TextTable
from epi.scenario import Scenario, title

#: For each state and for "infections", an array with a row for each run.
Counts: TypeAlias = Mapping[str, NDArray[Any]]


def runs_report(
    scenario: Scenario, plan: Plan, times: NDArray[Any], counts: Counts, summary: TextTable
) -> str:
    facts = {"runs": len(counts["infections"]), "days": times[-1], "estimate": plan.estimate()}
    # R0 needs the whole of each network, and under MPI this rank may have only a block of one.
    is_split = plan.inputs and any(edges.cutout for edges in plan.inputs.networks)
    facts["r0"] = None if is_split else plan.r0()[0]
    plot = plots.png(trajectories, times, counts, title(scenario))
    return render("runs.html", scenario, facts, plot=plot, summary=summary)


def trajectories(figure: Figure, times: NDArray[Any], counts: Counts, heading: str) -> None:
    """Draw a panel for each count, with its median and bands over the runs."""
    each = "a day" if times.dtype.kind == "i" or len(times) < 2 else f"in {times[1] * 1440:.0f} min"
    columns = 2 if len(counts) == 4 else 3
    rows = math.ceil(len(counts) / columns)
    figure.set_size_inches(4 * columns, 2.8 * rows + 0.6)
    for place, (name, runs) in enumerate(counts.items(), start=1):
        axes = figure.add_subplot(rows, columns, place)
        plots.bands_of_runs(axes, times, runs)
        axes.set(title=name, xlabel="day", ylabel=each if name == "infections" else "people")
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    count = len(counts["infections"])
    figure.suptitle(f"{heading}: {count:,} runs" if count > 1 else f"{heading}: one run")
    if count > 1:
        plots.shared_legend(figure, "outside lower center", 3)
