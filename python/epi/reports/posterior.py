"""The report of a posterior."""

from itertools import combinations
from typing import Any, TypeAlias

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from epi import weighted
from epi.batch import Floats
from epi.reports import observed, plots
from epi.reports.pages import render
from epi.reports.plots import BLUE, INK, ORANGE
from epi.reports.text import intervals, number, span
from epi.scenario import Scenario
from epi.scenario.observations import Observations, Series
from epi.scenario.schema.fit import Bounds

#: For each key that varies: its prior's values at even quantiles, and whether they are whole.
PriorSamples: TypeAlias = dict[str, tuple[Floats, bool]]
_MOST_PAIRS = 6
_MOST_DOTS = 3000
_BINS = 24


def posterior_report(
    scenario: Scenario,
    facts: dict[str, Any],
    observations: Observations,
    bands: list[dict[str, Floats]],
    accepted: pl.DataFrame,
    history: pl.DataFrame,
    bounds: dict[str, Bounds],
    priors: PriorSamples,
) -> str:
    """Return the page. `facts` has the content of fit.json, and `bands` each series' quantiles."""
    rows = [
        [key, row["median"], *intervals(row), _prior(bounds[key]) if key in bounds else ""]
        for key, row in (facts["intervals"] | {"R0": facts["r0"]}).items()
    ]
    # The pairs that the data can't tell apart come first.
    pairs = list(dict.fromkeys([*facts["not_told_apart"], *combinations(priors, 2)]))
    late_fall = 0.0
    if "tolerance" in facts:
        halfway = history.filter(pl.col("evaluations") >= facts["evaluations"] / 2)["tolerance"][0]
        late_fall = 1 - facts["tolerance"] / halfway if halfway else 0.0
    return render(
        "posterior.html",
        scenario,
        facts,
        fit=observations.fit,
        series=observations.series,
        rows=rows,
        late_fall=late_fall,
        bands=plots.svg(_bands, observations.series, bands),
        marginals=plots.svg(_marginals, accepted, priors),
        pairs=plots.svg(_pairs, accepted, pairs[:_MOST_PAIRS]) if pairs else None,
        convergence=plots.svg(_convergence, history),
    )


def _prior(bounds: Bounds) -> str:
    if bounds.min == bounds.max:
        return "fixed"
    normal = f"normal ({number(bounds.mean)} ± {number(bounds.sd)})"
    law = {"loguniform": "log-uniform", "normal": normal}.get(bounds.prior or "", "uniform")
    return f"{law}, {span(bounds.min, bounds.max)}"


def _bands(figure: Figure, all_series: list[Series], bands: list[dict[str, Floats]]) -> None:
    panels = plots.panels(figure, len(all_series), 1, (9.5, 3.8))
    for axes, series, quantiles in zip(panels, all_series, bands, strict=True):
        times, shown = observed.times(series, series.fitted), ~np.isnan(quantiles["median"])
        plots.bands(axes, times[shown], [quantiles[name][shown] for name in weighted.BANDS], "")
        observed.counts(axes, series, series.fitted)


def _marginals(figure: Figure, sample: pl.DataFrame, priors: PriorSamples) -> None:
    keys, weights = [*priors, "R0"], sample["weight"].to_numpy()
    for axes, key in zip(plots.panels(figure, len(keys), 3, (3.2, 2.3)), keys, strict=True):
        values = sample[key].to_numpy()
        prior, whole = priors.get(key, (None, False))
        low, high = weighted.quantiles(values, weights, [0.001, 0.999])
        if prior is not None:
            # The range is at most tripled to show the prior, so a narrow posterior stays legible.
            widest = 2 * low - high, 2 * high - low
            low, high = max(widest[0], min(prior[0], low)), min(widest[1], max(prior[-1], high))
        if low == high and not whole:
            low, high = sorted((0.9 * low, 1.1 * high))
        edges = np.histogram_bin_edges([low, high], _BINS)
        if whole:
            step = max(1, (high - low) // _BINS)
            edges = np.arange(low - 0.5, high + step, step)
        shares, _ = np.histogram(values, edges, weights=weights)
        axes.stairs(shares, edges, fill=True, color=BLUE, alpha=0.6, label="posterior")
        if prior is not None:
            before = np.histogram(prior, edges)[0] / len(prior)
            axes.stairs(before, edges, baseline=None, color=INK, lw=1, ls="--", label="prior")
        axes.set(yticks=[], xlabel=key)
        axes.spines["left"].set_visible(False)
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=whole))
    figure.set_layout_engine("constrained", wspace=0.08, hspace=0.08)
    plots.shared_legend(figure, "outside upper right", 2)


def _pairs(figure: Figure, sample: pl.DataFrame, pairs: list[tuple[str, str]]) -> None:
    sample = sample.gather_every(1 + len(sample) // _MOST_DOTS)
    weights = sample["weight"].to_numpy()
    areas = np.minimum(7 * weights / weights.mean(), 80)
    size = (3.2, 2.9) if len(pairs) > 1 else (4.6, 3.8)
    for axes, (x, y) in zip(plots.panels(figure, len(pairs), 3, size), pairs, strict=True):
        axes.scatter(sample[x], sample[y], s=areas, color=BLUE, alpha=0.35, lw=0, rasterized=True)
        axes.set(xlabel=x, ylabel=y)
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=sample[x].dtype.is_integer()))
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=sample[y].dtype.is_integer()))


def _convergence(figure: Figure, history: pl.DataFrame) -> None:
    losses, accepted, size = plots.panels(figure, 3, 3, (3.2, 2.7))
    runs = history["evaluations"]
    if filtered := "tempering" in history.columns:
        losses.plot(runs, history["tempering"].replace(0, None), color=BLUE)
        least = min(history["tempering"].filter(history["tempering"] > 0), default=1)
        losses.set(title="Power of the likelihood", yscale="log", ylim=(min(least / 2, 0.05), 2))
        losses.yaxis.set_major_formatter("{x:g}")
    else:
        losses.plot(runs, history["tolerance"], color=BLUE, label="tolerance")
        losses.plot(runs, history["best_loss"], color=ORANGE, label="best")
        top = min(history["tolerance"][0], 5 * history["tolerance"][-1])
        losses.set(title="Loss", ylim=(0, 1.05 * top or 1))
        losses.legend(fontsize=9)
    accepted.plot(runs, 100 * history["acceptance"], color=BLUE)
    accepted.set(title="Accepted in each round, %", ylim=(0, None))
    size.plot(runs, history["effective_sample_size"], color=BLUE)
    size.set(title="Effective sample size", ylim=(0, None))
    for axes in (losses, accepted, size):
        if filtered:
            axes.set(xlabel="filters made", xlim=(0, 1.05 * runs[-1]))
        else:
            axes.set(xlabel="runs made", xscale="log")
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.minorticks_off()
