"""The report of a posterior."""

from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from epi import weighted
from epi.batch import Floats
from epi.reports import curves, plots
from epi.reports.plots import BAND_LEVELS, BLUE, INK, ORANGE
from epi.reports.report import number, render, span
from epi.scenario.observations import Observations, Series
from epi.scenario.schema.fit import Bounds

if TYPE_CHECKING:
    from epi.results.posterior import Diagnosis, PosteriorResult

_MOST_PAIRS = 6
_MOST_DOTS = 3000
_BINS = 24


def posterior_report(
    result: "PosteriorResult",
    facts: dict[str, Any],
    observations: Observations,
    simulated: list[Floats],
    diagnosis: "Diagnosis",
) -> str:
    """`simulated` has, for each series, the periods of each accepted run."""
    sample, history = result.near_best, result.history
    weights = sample["weight"].to_numpy()
    bounds = diagnosis.bounds
    rows = [
        [row["parameter"], row["median"]]
        + [span(row[f"low_{width}"], row[f"high_{width}"]) for width in (50, 95)]
        + [_prior(bounds[row["parameter"]]) if row["parameter"] in bounds else ""]
        for row in result.intervals.to_dicts()
    ]
    others = [pair for pair in combinations(diagnosis.priors, 2) if pair not in diagnosis.entangled]
    pairs = [*diagnosis.entangled, *others][:_MOST_PAIRS]
    halfway = history.filter(pl.col("evaluations") >= result.evaluations / 2)["tolerance"][0]
    return render(
        "posterior.html",
        result,
        facts,
        fit=observations.fit,
        series=observations.series,
        rows=rows,
        late_fall=1 - result.tolerance / halfway if halfway else 0.0,
        bands=plots.svg(_bands, observations.series, simulated, weights),
        marginals=plots.svg(_marginals, sample, diagnosis),
        pairs=plots.svg(_pairs, sample, pairs) if pairs else None,
        convergence=plots.svg(_convergence, history),
    )


def _prior(bounds: Bounds) -> str:
    if bounds.min == bounds.max:
        return "fixed"
    law = {
        "loguniform": "log-uniform",
        "normal": f"normal ({number(bounds.mean)} ± {number(bounds.sd)})",
    }
    return f"{law.get(bounds.prior or '', 'uniform')}, {span(bounds.min, bounds.max)}"


def _bands(
    figure: Figure, all_series: list[Series], simulated: list[Floats], weights: Floats
) -> None:
    panels = plots.panels(figure, len(all_series), 1, (9.5, 3.8))
    for axes, series, runs in zip(panels, all_series, simulated, strict=True):
        shown = ~np.isnan(runs[0])
        quantiles = weighted.quantiles(runs[:, shown], weights, BAND_LEVELS)
        plots.ribbons(axes, curves.times(series, series.fitted)[shown], quantiles)
        curves.observed(axes, series, series.fitted)


def _marginals(figure: Figure, sample: pl.DataFrame, diagnosis: "Diagnosis") -> None:
    keys, weights = [*diagnosis.priors, "R0"], sample["weight"].to_numpy()
    for axes, key in zip(plots.panels(figure, len(keys), 3, (3.2, 2.3)), keys, strict=True):
        values = sample[key].to_numpy()
        prior, whole = diagnosis.priors.get(key, (None, False))
        low, high = weighted.quantiles(values, weights, [0.001, 0.999])
        if prior is not None:
            # Enough of the prior to see it by, without squeezing a narrow posterior.
            low, high = (
                max(2 * low - high, min(prior[0], low)),
                min(2 * high - low, max(prior[-1], high)),
            )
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
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)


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
    losses.plot(runs, history["tolerance"], color=BLUE, label="tolerance")
    losses.plot(runs, history["best_loss"], color=ORANGE, label="best")
    losses.set(
        title="Loss",
        ylim=(0, 1.05 * min(history["tolerance"][0], 5 * history["tolerance"][-1]) or 1),
    )
    losses.legend(fontsize=9)
    accepted.plot(runs, 100 * history["acceptance"], color=BLUE)
    accepted.set(title="Accepted in each round, %", ylim=(0, None))
    size.plot(runs, history["effective_sample_size"], color=BLUE)
    size.set(title="Effective sample size", ylim=(0, None))
    for axes in (losses, accepted, size):
        axes.set(xlabel="runs made", xscale="log")
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.minorticks_off()
