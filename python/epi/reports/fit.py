"""The report of a fit: one HTML file that needs nothing else."""

import base64
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from epi.batch import Floats
from epi.readers.cases import Cases
from epi.reports import plots
from epi.reports.pages import templates
from epi.reports.plots import BLUE, INK, ORANGE
from epi.scenario import files, settings, title
from epi.scenario.lowering import lower

if TYPE_CHECKING:
    from epi.results.fit import FitResult

_TEMPLATES = templates("epi.reports")
_TEMPLATES.filters["number"] = lambda value: f"{value:,}" if type(value) is int else f"{value:.5g}"
_TEMPLATES.filters["image"] = lambda svg: (
    "data:image/svg+xml;base64," + base64.b64encode(svg).decode()
)


def fit_report(result: "FitResult", facts: dict[str, Any], cases: Cases, fresh: Floats) -> str:
    """`fresh` has a row of scaled periods for each fresh run."""
    fit = settings(result.scenario).fit
    assert fit is not None
    parameters = [
        {
            "key": key,
            "best": result.parameters[key],
            "bounds": bounds,
            "near": (result.near_best[key].min(), result.near_best[key].max()),
            "at_bound": bounds.min < bounds.max
            and result.parameters[key] in (bounds.min, bounds.max),
        }
        for key, bounds in fit.parameters.items()
    ]
    return _TEMPLATES.get_template("fit.html").render(
        facts,
        title=title(result.scenario),
        fit=fit,
        cases=cases,
        data_file=files(result.scenario)["fit.data"].name,
        sha256=result.scenario["provenance.sha256"]["fit.data"],
        parameters=parameters,
        near_best=len(result.near_best),
        averaged=fit.observe in settings(result.scenario).disease.state_names,
        r0=lower(result.best_scenario).estimate().r0,
        confounded={"contacts.mean_degree", "disease.transmission"} <= set(fit.parameters),
        series=plots.svg(_series, result.best, fresh, cases.period_days, fit.column),
        losses=plots.svg(_losses, result.fresh_losses, result.loss),
        search=plots.svg(_search, result.history) if len(result.history) > 1 else None,
    )


def _series(figure: Figure, best: pl.DataFrame, fresh: Floats, days: int, column: str) -> None:
    figure.set_size_inches(10, 3.8)
    left, right = figure.subplots(1, 2)
    periods = best["period"].to_numpy()
    plots.bands(right, periods, fresh, "fresh runs, ")
    left.plot(periods, best["simulated"], color=ORANGE, label="the best run")
    unit = {1: "day", 7: "week"}.get(days, f"period of {days} days")
    for axes, heading in ((left, "The luckiest run"), (right, "Fresh runs, same parameters")):
        axes.plot(periods, best["observed"].to_numpy(), "o", color=INK, ms=4, label="observed")
        axes.set(title=heading, xlabel=f"{unit} of the data, from 0", ylabel=column)
        axes.legend(fontsize=9)


def _losses(figure: Figure, losses: Floats, best: float) -> None:
    figure.set_size_inches(10, 2.6)
    axes = figure.subplots()
    # A run that explodes would squeeze all the others into one bar.
    end = min(losses.max(), max(3 * float(np.median(losses)), best))
    axes.hist(np.minimum(losses, end), bins=50, color=BLUE, alpha=0.7, label="fresh runs")
    axes.axvline(best, color=ORANGE, lw=2, label="the best run")
    beyond = f" (the last bar includes all above {end:.3g})" if end < losses.max() else ""
    axes.set(xlabel=f"loss{beyond}", ylabel="runs")
    axes.set_xlim(left=0)
    axes.legend()


def _search(figure: Figure, history: pl.DataFrame) -> None:
    figure.set_size_inches(10, 3)
    left, right = figure.subplots(1, 2)
    history = pl.concat([history.gather_every(1 + len(history) // 1000), history.tail(1)])
    left.plot(history["iteration"], history["best_loss"], color=ORANGE, drawstyle="steps-post")
    left.set(xlabel="iteration", title="Best loss so far")
    for name in ("diameter", "clamped_positions", "clamped_velocities"):
        right.plot(history["iteration"], history[name], lw=1, label=name.replace("_", " "))
    right.set(xlabel="iteration", title="The swarm", ylabel="share", ylim=(0, 1.02))
    right.legend(fontsize=9)
