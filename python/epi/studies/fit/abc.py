"""A posterior by sequential approximate Bayesian computation.

Each run has its reports drawn, and is accepted if their loss is within the tolerance. As in
Lenormand, Jabot and Deffuant (2013), the population is the best runs of all rounds and the
tolerance is the worst loss among them, so no run is wasted and the budget can end anywhere. Each
round draws around the better half.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epi import _kernel, weighted
from epi.batch import Batch, Floats, Outcome
from epi.errors import InputError
from epi.results.posterior import FILES, PosteriorResult
from epi.scenario import Scenario, changed
from epi.studies.fit.diagnosis import diagnose
from epi.studies.fit.objective import LossFunction
from epi.studies.fit.proposals import Proposal
from epi.studies.fit.sampling import LONGEST_ROUND, Sampling
from epi.studies.fit.search import FIRST_STAGE

# At most one run in this many is accepted, however few have been made.
_RUNS_PER_ACCEPTED = 4
_TIES = 0
_REMEDY = "Fit again in another folder, with more fit.abc.particles and fit.evaluations."


class AbcFit(Sampling):
    files: tuple[str, ...] = FILES
    _BY_RUN = (*Sampling._BY_RUN, "ties")
    _SAVED = (
        *Sampling._SAVED,
        *("particles", "start", "tolerance", "positions", "ties", "densities"),
        *("centres", "lowers", "draws"),
    )

    def __init__(self, scenario: Scenario, function: LossFunction | None = None) -> None:
        super().__init__(scenario, function)
        self.particles = self.objective.fit.abc.particles or min(max(self.total // 50, 100), 1000)
        if self.total < _RUNS_PER_ACCEPTED * self.particles:
            raise InputError(
                f"fit.evaluations = {self.total}: {self.particles:,} particles need at least "
                f"{_RUNS_PER_ACCEPTED * self.particles:,} runs, and a good posterior many more"
            )
        self.scenario = changed(self.scenario, {"fit.abc.particles": self.particles})
        # For each kept run, a number that breaks ties of loss.
        self.ties = np.empty(0)

    @property
    def _end(self) -> int:
        """Rounds double at first, and later grow just enough to keep renewing the population."""
        length = max(FIRST_STAGE, min(self.start, self.particles), self.start // 8)
        return self.start + min(length, LONGEST_ROUND)

    def _add_proposal(self, proposal: Proposal) -> None:
        super()._add_proposal(proposal)
        self._round_ties: Floats | None = None

    def _rank(self, places: NDArray[np.intp]) -> None:
        if self._round_ties is None:
            seed, count = self.objective.seed, self._end - self.start
            self._round_ties = _kernel.uniforms(seed, len(self.draws), _TIES, count)
        self.ties = np.append(self.ties, self._round_ties[places])
        self._retain(np.lexsort((self.ties, self.kept[:, 0]))[: self.particles])

    def _next_round(self) -> Outcome:
        if len(self.kept) >= (wanted := min(self.particles, self.told // _RUNS_PER_ACCEPTED)):
            self.tolerance = float(self.kept[wanted - 1, 0])
            self._retain(np.flatnonzero(self.kept[:, 0] <= self.tolerance))
        weights, progress = self._weights(), self._progress()
        self._end_round()
        proposal = Proposal.prior(self.priors)
        if len(self.kept) >= min(self.particles, 50 + 10 * len(self.priors.free)):
            better = slice((len(self.kept) + 1) // 2)
            proposal = Proposal.around(self.positions[better], weights[better], self.priors)
        self._add_proposal(proposal)
        return np.array([progress])

    def _weights(self) -> Floats:
        return weighted.normalised(self._prior_weights()) if len(self.kept) else np.empty(0)

    def _progress(self) -> list[float]:
        size = weighted.effective_size(self._weights()) if len(self.kept) else 0.0
        worst = self.kept[-1, 0] if len(self.kept) else math.inf
        return [len(self.draws) + 1, self.told, self._best_loss(), worst, self._acceptance(), size]

    def figures(self) -> dict[str, str]:
        return {
            "round": f"{len(self.draws) + (self.told > self.start)}",
            "tolerance": f"{self.tolerance:.4g}",
            "best loss": f"{self._best_loss():.4g}",
        }

    def identity(self, scenario: Scenario) -> dict[str, Any]:
        found = super().identity(scenario)
        if self.objective.fit.abc.particles is None:
            found.pop("fit.abc.particles", None)
        return found

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        super().restore(state)
        self.scenario = changed(self.scenario, {"fit.abc.particles": self.particles})
        self._round_ties = None

    def result(
        self, journal: Sequence[Outcome], evaluate: Callable[[Batch], Outcome]
    ) -> PosteriorResult:
        accepted, weights, points = self._kept_rows(), self._weights(), self.kept[:, 2:]
        return PosteriorResult(
            self.scenario,
            self.objective.observations,
            self.told,
            accepted,
            evaluate(self.objective.batch(self.kept_runs, points, None)),
            self._history(journal),
            weights,
            np.array(self.objective.plan.r0(points)),
            diagnose(self.priors, self.positions, weights, _REMEDY),
        )
