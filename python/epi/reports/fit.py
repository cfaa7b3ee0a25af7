"""The report of a swarm's fit."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.figure import Figure

from epi.batch import Floats
from epi.reports import observed, plots
from epi.reports.pages import render
from epi.reports.plots import BLUE, ORANGE
from epi.scenario import Scenario
from epi.scenario.observations import Observations, Series


def fit_report(
    scenario: Scenario,
    facts: dict[str, Any],
    observations: Observations,
    simulated: list[Floats],
    fresh_losses: Floats,
    near_best: pl.DataFrame,
    history: pl.DataFrame,
) -> str:
    """Return the page. `facts` has the content of fit.json, and `r0` at the best parameters.

    `simulated` has an array for each series: the best run's periods, then each fresh run's.
    """
    return render(
        "fit.html",
        scenario,
        facts,
        fit=observations.fit,
        series=observations.series,
        near_best=near_best,
        curves=plots.svg(_curves, observations.series, simulated),
        losses=plots.svg(_losses, fresh_losses, facts["loss"]),
        search=plots.svg(_search, history) if len(history) > 1 else None,
    )


def _curves(figure: Figure, all_series: list[Series], simulated: list[Floats]) -> None:
    figure.set_size_inches(10, 3.8 * len(all_series))
    rows = figure.subplots(len(all_series), 2, squeeze=False)
    for (left, right), series, runs in zip(rows, all_series, simulated, strict=True):
        times, shown = observed.times(series, series.fitted), ~np.isnan(runs[0])
        plots.bands_of_runs(right, times[shown], runs[1:, shown], "fresh runs, ")
        left.plot(times[shown], runs[0, shown], color=ORANGE, label="the best run")
        for axes, heading in ((left, "The luckiest run"), (right, "Fresh runs, same parameters")):
            observed.counts(axes, series, series.fitted)
            axes.set_title(heading)


def _losses(figure: Figure, losses: Floats, best: float) -> None:
    figure.set_size_inches(10, 2.6)
    axes = figure.subplots()
    losses = np.append(losses[np.isfinite(losses)], [] if np.isfinite(losses).any() else best)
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
