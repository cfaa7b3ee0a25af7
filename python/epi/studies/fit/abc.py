"""A posterior by sequential approximate Bayesian computation.

Each run has its reports drawn, and is accepted if their loss is within the tolerance. As in
Lenormand, Jabot and Deffuant (2013), the population is the best runs of all rounds and the
tolerance is the worst loss among them, so no run is wasted and the budget can end anywhere. Each
round draws around the better half.

A run's weight is its prior density over that of all the draws together (Veach and Guibas, 1995).
Dividing by its own round's alone would let one early run outweigh all the later ones.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epi import _kernel, weighted
from epi.batch import Batch, Floats, Outcome
from epi.errors import InputError
from epi.results.posterior import FILES, HISTORY, PosteriorResult
from epi.scenario import Scenario, changed
from epi.studies.fit import Fitting
from epi.studies.fit.diagnosis import diagnose
from epi.studies.fit.objective import LossFunction
from epi.studies.fit.priors import Priors
from epi.studies.fit.proposals import CENTRES, Proposal
from epi.studies.fit.search import FIRST_STAGE
from epi.studies.identity import identity

_LONGEST_ROUND = 1 << 18
# At most one run in this many is accepted, however few have been made.
_RUNS_PER_ACCEPTED = 4
_TIES = 0


class AbcFit(Fitting):
    files: tuple[str, ...] = FILES
    _SAVED = (
        *Fitting._SAVED,
        *("particles", "start", "tolerance", "positions", "ties", "densities"),
        *("centres", "lowers", "draws"),
    )

    def __init__(self, scenario: Scenario, function: LossFunction | None = None) -> None:
        super().__init__(scenario, function)
        self.priors = Priors(self.objective.bounds, self.objective.whole)
        if not (width := len(self.priors.free)):
            raise InputError("fit.parameters: ABC needs a parameter whose min is below its max")
        self.particles = self.objective.fit.abc.particles or min(max(self.total // 50, 100), 1000)
        if self.total < _RUNS_PER_ACCEPTED * self.particles:
            raise InputError(
                f"fit.evaluations = {self.total}: {self.particles:,} particles need at least "
                f"{_RUNS_PER_ACCEPTED * self.particles:,} runs, and a good posterior many more"
            )
        self.scenario = changed(self.scenario, {"fit.abc.particles": self.particles})
        # Where the round under way began, and the loss above which its runs are cut short.
        self.start, self.tolerance = 0, math.inf
        # For each kept run: its position, a number that breaks ties of loss, and the density there
        # of all the draws of the finished rounds (NaN until it is needed).
        self.positions, self.ties, self.densities = np.empty((0, width)), np.empty(0), np.empty(0)
        # The proposal of each round, and the draws that each finished one made.
        self.centres, self.lowers = np.empty((0, CENTRES, width)), np.empty((0, width, width))
        self.draws = np.empty(0)
        self._add_proposal(Proposal.prior(self.priors))

    def _add_proposal(self, proposal: Proposal) -> None:
        self.centres = np.concatenate([self.centres, [proposal.centres]])
        self.lowers = np.concatenate([self.lowers, [proposal.lower]])
        self._drawn: tuple[Floats, NDArray[np.int64], Floats] | None = None

    @property
    def _end(self) -> int:
        """The number at which this round ends.

        Rounds double at first, and later grow just enough to keep renewing the population.
        """
        length = max(FIRST_STAGE, min(self.start, self.particles), self.start // 8)
        return self.start + min(length, _LONGEST_ROUND)

    @property
    def ready(self) -> int:
        return max(self.told, min(self.total, self._end))

    def _round(self) -> tuple[Floats, NDArray[np.int64], Floats]:
        """Return this round's positions, the number of draws made up to each, and the numbers that
        break ties between them.
        """
        if self._drawn is None:
            seed, number, count = self.objective.seed, len(self.draws), self._end - self.start
            proposal = Proposal(self.centres[-1], self.lowers[-1])
            ties = _kernel.uniforms(seed, number, _TIES, count)
            self._drawn = (*proposal.draw(self.priors, seed, number, count), ties)
        return self._drawn

    def ask(self, start: int, most: int) -> Batch:
        count = min(most, self.ready - start)
        points = self.priors.points(self._round()[0][start - self.start :][:count])
        cutoffs = np.full(count, self.tolerance)
        return self.objective.batch(self.objective.runs(start, count), points, cutoffs)

    def _worth_keeping(self, losses: Floats) -> NDArray[np.intp]:
        return np.flatnonzero((losses <= self.tolerance) & np.isfinite(losses))

    def tell(self, outcome: Outcome) -> Outcome | None:
        scores = self.objective.scores(outcome)
        rows = self._worth_keeping(scores[:, 0])
        if len(rows):
            (drawn, _, ties), places = self._round(), self.told - self.start + rows
            positions, ties = drawn[places], ties[places]
            runs = self.objective.runs(self.told, len(scores))[rows]
            new = np.hstack([scores[rows], self.priors.points(positions)])
            self.kept_runs, self.kept = np.append(self.kept_runs, runs), np.vstack([self.kept, new])
            self.positions = np.vstack([self.positions, positions])
            self.ties = np.append(self.ties, ties)
            self.densities = np.append(self.densities, np.full(len(rows), np.nan))
            self._retain(np.lexsort((self.ties, self.kept[:, 0]))[: self.particles])
        self.told += len(scores)
        return self._next_round() if self.told == self._end else None

    def _retain(self, rows: NDArray[np.intp] | slice) -> None:
        for name in ("kept_runs", "kept", "positions", "ties", "densities"):
            setattr(self, name, getattr(self, name)[rows])

    def _next_round(self) -> Outcome:
        if len(self.kept) >= (wanted := min(self.particles, self.told // _RUNS_PER_ACCEPTED)):
            self.tolerance = float(self.kept[wanted - 1, 0])
            self._retain(np.flatnonzero(self.kept[:, 0] <= self.tolerance))
        weights, progress = self._weights(), self._progress()
        self.densities = self._all_densities()
        self.draws, self.start = np.append(self.draws, self._round()[1][-1]), self.told
        proposal = Proposal.prior(self.priors)
        if len(self.kept) >= min(self.particles, 50 + 10 * len(self.priors.free)):
            better = slice((len(self.kept) + 1) // 2)
            proposal = Proposal.around(self.positions[better], weights[better], self.priors)
        self._add_proposal(proposal)
        return np.array([progress])

    def _all_densities(self) -> Floats:
        """Return the density of all the draws so far at each kept position.

        The terms are always added in order of round, so the bits don't depend on when this is
        called.
        """
        prior, new = self.priors.density(self.positions), np.isnan(self.densities)
        if new.any():
            positions, sums = self.positions[new], np.zeros(np.count_nonzero(new))
            for centres, lower, draws in zip(self.centres, self.lowers, self.draws, strict=False):
                sums += draws * Proposal(centres, lower).density(positions, prior[new])
            self.densities[new] = sums
        if self.told == self.start:
            return self.densities
        latest = Proposal(self.centres[-1], self.lowers[-1]).density(self.positions, prior)
        densities: Floats = self.densities + self._round()[1][self.told - self.start - 1] * latest
        return densities

    def _weights(self) -> Floats:
        if not len(self.kept):
            return np.empty(0)
        return weighted.normalised(self.priors.density(self.positions) / self._all_densities())

    def _progress(self) -> list[float]:
        """Return the history's row for the round under way."""
        accepted = np.count_nonzero(self.kept_runs >= self.start) / (self.told - self.start)
        size = weighted.effective_size(self._weights()) if len(self.kept) else 0.0
        worst = self.kept[-1, 0] if len(self.kept) else math.inf
        return [len(self.draws) + 1, self.told, self._best_loss(), worst, accepted, size]

    def figures(self) -> dict[str, str]:
        return {
            "round": f"{len(self.draws) + (self.told > self.start)}",
            "tolerance": f"{self.tolerance:.4g}",
            "best loss": f"{self._best_loss():.4g}",
        }

    def identity(self, scenario: Scenario) -> dict[str, Any]:
        free = {"runs", "first_run", "fit.evaluations", *self.objective.keys}
        if self.objective.fit.abc.particles is None:
            free.add("fit.abc.particles")
        free -= {key for key in self.objective.keys if key not in self.objective.fit.parameters}
        fixed = {key: value for key, value in identity(scenario).items() if key not in free}
        return fixed | {"the fitted keys": list(scenario["fit.parameters"])}

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        super().restore(state)
        self.scenario = changed(self.scenario, {"fit.abc.particles": self.particles})
        self._drawn = None

    def result(
        self, journal: Sequence[Outcome], evaluate: Callable[[Batch], Outcome]
    ) -> PosteriorResult:
        accepted, weights = self._kept_rows(), self._weights()
        unfinished = [[self._progress()]] if self.told > self.start else []
        history = np.concatenate([np.empty((0, len(HISTORY))), *journal, *unfinished])
        points = self.kept[:, 2:]
        r0 = np.array(self.objective.plan.r0(points))
        replays = evaluate(self.objective.batch(self.kept_runs, points, None))
        observations = self.objective.observations
        diagnosis = diagnose(self.priors, self.positions, weights)
        return PosteriorResult(
            self.scenario,
            observations,
            self.told,
            accepted,
            replays,
            history,
            weights,
            r0,
            diagnosis,
        )
