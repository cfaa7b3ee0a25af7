"""A posterior: a weighted sample of runs, with its intervals and diagnosis."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from epi import weighted
from epi.batch import Floats
from epi.results import PROVENANCE_FILE
from epi.results.fit import FitResult
from epi.scenario import Scenario
from epi.scenario.observations import Observations
from epi.scenario.schema.fit import Bounds

FILES = (
    *("posterior.csv", "accepted.csv", "bands.csv", "best.csv", "history.csv"),
    *("best.toml", "fit.json", "report.html", PROVENANCE_FILE),
)
HISTORY = {
    "round": pl.Int64,
    "evaluations": pl.Int64,
    "best_loss": pl.Float64,
    "tolerance": pl.Float64,
    "acceptance": pl.Float64,
    "effective_sample_size": pl.Float64,
}
QUANTILES = {
    **{"low_95": 0.025, "low_90": 0.05, "low_50": 0.25, "median": 0.5},
    **{"high_50": 0.75, "high_90": 0.95, "high_95": 0.975},
}
# If more than this share of the counts lie outside the 95% band, the model misses the data.
_MOST_OUTSIDE = 0.2


@dataclass(frozen=True)
class Diagnosis:
    """What a posterior's reader should beware of, and the priors that it was judged against."""

    notes: list[str]
    #: The pairs of keys that the data can't tell apart.
    confounded: list[tuple[str, str]]
    #: "lower" or "upper", for each key whose posterior piles up at a bound.
    at_bounds: dict[str, str]
    bounds: dict[str, Bounds]
    #: For each key that varies: its prior's values at even quantiles, and whether they are whole.
    priors: dict[str, tuple[Floats, bool]]


class PosteriorResult(FitResult):
    """The result of a fit by ABC or by particle filters, in polars tables.

    `posterior` has the fitted keys and `weight`. `intervals` has the quantiles of each key and of
    R0, and `bands` the quantiles of the reported counts. `notes` says what to beware of.
    `parameters`, `loss` and `run` are the closest run's. `near_best` has all the accepted runs.
    With filters, a run is a whole filter, and its loss is minus its log-likelihood.
    """

    _HISTORY = HISTORY

    def __init__(
        self,
        scenario: Scenario,
        observations: Observations,
        evaluations: int,
        accepted: list[dict[str, Any]],
        replays: Floats,
        history: Floats,
        weights: Floats,
        r0: Floats,
        diagnosis: Diagnosis,
        replay_weights: Floats | None = None,
    ) -> None:
        """`weights` and `r0` have a row for each accepted run. So has `replays`, unless it comes
        with weights of its own."""
        super().__init__(scenario, observations, evaluations, accepted, replays, history)
        self.fresh_losses = np.empty(0)
        self.near_best = self.near_best.drop("scale").with_columns(R0=r0, weight=weights)
        self.posterior = self.near_best.drop("run", "loss", "R0")
        self.tolerance = float(self.near_best["loss"][-1])
        self.effective_sample_size = weighted.effective_size(weights)
        keys = [*self.parameters, "R0"]
        values = np.column_stack([self.near_best[key].cast(float) for key in keys])
        means = {"parameter": keys, "mean": weighted.total(values * weights[:, None])}
        self.intervals = pl.DataFrame(means | _quantiles(values, weights))
        replay_weights = weights if replay_weights is None else replay_weights
        self._bands = [_quantiles(rows, replay_weights) for rows in self._simulated]
        self.bands = self._by_period(self._bands)
        self._diagnosis, self.notes = diagnosis, [*self._misfit(), *diagnosis.notes]

    def _misfit(self) -> list[str]:
        counted = self.bands.drop_nulls("observed")
        inside = counted["observed"].is_between(counted["low_95"], counted["high_95"])
        if (outside := len(counted) - inside.sum()) <= max(_MOST_OUTSIDE * len(counted), 2):
            return []
        return [
            f"{outside} of the {len(counted)} counts lie outside the 95% band of the accepted "
            "runs. The model or its reporting noise misses something in the data, so the "
            "intervals are likely too narrow."
        ]

    def __repr__(self) -> str:
        size = f"{len(self.posterior)} runs, effectively {self.effective_sample_size:.0f}"
        return f"<PosteriorResult: {size}, tolerance {self.tolerance:.4g}>"

    def _method_facts(self) -> dict[str, Any]:
        intervals = {row.pop("parameter"): row for row in self.intervals.to_dicts()}
        return {
            "r0": intervals.pop("R0"),
            "intervals": intervals,
            "accepted": len(self.posterior),
            "effective_sample_size": self.effective_sample_size,
            "tolerance": self.tolerance,
            "noise": {series.name: series.noise for series in self._observations.series},
            "not_told_apart": self._diagnosis.confounded,
            "at_bounds": self._diagnosis.at_bounds,
            "notes": self.notes,
        }

    def _tables(self) -> dict[str, pl.DataFrame]:
        tables = (self.posterior, self.near_best, self.bands, self.best, self.history)
        return dict(zip(FILES, tables, strict=False))

    def _report(self) -> str:
        from epi.reports.posterior import posterior_report

        tables = self._bands, self.near_best, self.history
        priors = self._diagnosis.bounds, self._diagnosis.priors
        return posterior_report(self.scenario, self._facts(), self._observations, *tables, *priors)


def _quantiles(values: Floats, weights: Floats) -> dict[str, Floats]:
    rows = weighted.quantiles(values, weights, list(QUANTILES.values()))
    return dict(zip(QUANTILES, rows, strict=True))
