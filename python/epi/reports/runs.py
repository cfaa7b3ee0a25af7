"""The report of plain runs."""

from typing import TYPE_CHECKING

from epi.reports import plots
from epi.reports.report import render
from epi.scenario import title
from epi.scenario.lowering import lower

if TYPE_CHECKING:
    from epi.results.runs import Result


def runs_report(result: "Result", header: list[str], rows: list[list[str]]) -> str:
    series = {name: result[name] for name in (*result.states, "infections")}
    return render(
        "runs.html",
        result,
        {"runs": len(series["infections"]), "days": result.days},
        estimate=lower(result.scenario).estimate(),
        plot=plots.png(plots.trajectories, result.times, series, title(result.scenario)),
        header=header,
        rows=rows,
    )
