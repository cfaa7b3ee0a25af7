"""A posterior whose likelihoods came from particle filters."""

import math
from dataclasses import dataclass
from typing import Any

import polars as pl

from epi.batch import Floats
from epi.results.posterior import Diagnosis, PosteriorResult
from epi.scenario import Scenario, changed
from epi.scenario.observations import Observations

HISTORY = {
    "round": pl.Int64,
    "evaluations": pl.Int64,
    "best_loss": pl.Float64,
    "tempering": pl.Float64,
    "acceptance": pl.Float64,
    "effective_sample_size": pl.Float64,
}


@dataclass(frozen=True)
class Reliability:
    #: The highest power of the likelihood that leaves a healthy sample. It is 1 once converged.
    tempering: float
    #: The standard deviation of a filter's log-likelihood at parameters from the posterior, among
    #: those that live, and the share of them that lose all their particles.
    noise: float
    lost: float
    log_marginal_likelihood: float


class FilterPosterior(PosteriorResult):
    _HISTORY = HISTORY
    _BEST = "The values with the highest estimated likelihood, for `epi filter` or `epi run`."

    def __init__(
        self,
        scenario: Scenario,
        observations: Observations,
        evaluations: int,
        accepted: list[dict[str, Any]],
        history: Floats,
        weights: Floats,
        r0: Floats,
        diagnosis: Diagnosis,
        reliability: Reliability,
        replays: Floats,
        replay_weights: Floats,
    ) -> None:
        """`replays` has paths of some of the filters, each in the form of a run."""
        sample = accepted, replays, history, weights, r0, diagnosis
        super().__init__(scenario, observations, evaluations, *sample, replay_weights)
        self._reliability = reliability
        if reliability.tempering < 1:
            # Bands that miss the data may then be the search's fault, and not the model's.
            self.notes = diagnosis.notes
        self.best_scenario = changed(changed(scenario, {"fit.parameters": None}), self.parameters)

    def __repr__(self) -> str:
        size = f"{len(self.posterior)} filters, effectively {self.effective_sample_size:.0f}"
        return f"<PosteriorResult: {size}>"

    def _method_facts(self) -> dict[str, Any]:
        facts, own = super()._method_facts(), self._reliability
        del facts["tolerance"]
        return facts | {
            "particles": self._observations.fit.particles,
            "tempering": own.tempering,
            "log_likelihood_sd": own.noise if math.isfinite(own.noise) else None,
            "filters_lost": own.lost,
            "log_marginal_likelihood": own.log_marginal_likelihood,
        }
