"""Importance sampling in rounds, which ABC and the filter's posterior share.

Each round draws from a proposal that is built on the runs so far. A run is weighted by its prior
density over that of all the draws together (Veach and Guibas, 1995). Dividing by its own round's
alone would let one early run outweigh all the later ones.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epi.batch import Batch, Floats, Outcome
from epi.errors import InputError
from epi.scenario import Scenario
from epi.studies.fit import Fitting
from epi.studies.fit.objective import LossFunction
from epi.studies.fit.priors import Priors
from epi.studies.fit.proposals import CENTRES, Proposal
from epi.studies.identity import identity

LONGEST_ROUND = 1 << 18


class Sampling(Fitting):
    # These attributes have a row for each kept run.
    _BY_RUN: tuple[str, ...] = ("kept_runs", "kept", "positions", "densities")

    def __init__(self, scenario: Scenario, function: LossFunction | None = None) -> None:
        super().__init__(scenario, function)
        self.priors = Priors(self.objective.bounds, self.objective.whole)
        if not (width := len(self.priors.free)):
            name = "ABC" if self.objective.fit.method == "abc" else "a posterior"
            raise InputError(f"fit.parameters: {name} needs a parameter whose min is below its max")
        # Where the round under way began, and the loss above which its runs are cut short.
        self.start, self.tolerance = 0, math.inf
        # For each kept run: its position, and the density there of all the draws of the finished
        # rounds (NaN until it is needed).
        self.positions, self.densities = np.empty((0, width)), np.empty(0)
        # The proposal of each round, and the draws that each finished one made.
        self.centres, self.lowers = np.empty((0, CENTRES, width)), np.empty((0, width, width))
        self.draws = np.empty(0)
        self._add_proposal(Proposal.prior(self.priors))

    @property
    def _end(self) -> int:
        """The number at which this round ends. It must not depend on the budget."""
        raise NotImplementedError

    def _rank(self, places: NDArray[np.intp]) -> None:
        """Sort the kept runs, best first. The last ones are new, from these places of the round."""
        raise NotImplementedError

    def _next_round(self) -> Outcome:
        """Call `_end_round` and `_add_proposal`, and return the round's row for the history."""
        raise NotImplementedError

    def _progress(self) -> list[float]:
        """Return the history's row for the round under way."""
        raise NotImplementedError

    def _add_proposal(self, proposal: Proposal) -> None:
        self.centres = np.concatenate([self.centres, [proposal.centres]])
        self.lowers = np.concatenate([self.lowers, [proposal.lower]])
        self._drawn: tuple[Floats, NDArray[np.int64]] | None = None

    @property
    def ready(self) -> int:
        return max(self.told, min(self.total, self._end))

    def _round(self) -> tuple[Floats, NDArray[np.int64]]:
        """Return this round's positions, and the number of draws made up to each."""
        if self._drawn is None:
            seed, number, count = self.objective.seed, len(self.draws), self._end - self.start
            proposal = Proposal(self.centres[-1], self.lowers[-1])
            self._drawn = proposal.draw(self.priors, seed, number, count)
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
            places = self.told - self.start + rows
            positions = self._round()[0][places]
            runs = self.objective.runs(self.told, len(scores))[rows]
            new = np.hstack([scores[rows], self.priors.points(positions)])
            self.kept_runs, self.kept = np.append(self.kept_runs, runs), np.vstack([self.kept, new])
            self.positions = np.vstack([self.positions, positions])
            self.densities = np.append(self.densities, np.full(len(rows), np.nan))
            self._rank(places)
        self.told += len(scores)
        return self._next_round() if self.told == self._end else None

    def _retain(self, rows: NDArray[np.intp] | slice) -> None:
        for name in self._BY_RUN:
            setattr(self, name, getattr(self, name)[rows])

    def _end_round(self) -> None:
        self.densities = self._all_densities()
        self.draws, self.start = np.append(self.draws, self._round()[1][-1]), self.told

    def _earlier_densities(self, positions: Floats, prior: Floats) -> Floats:
        """Return the density of all the draws of the finished rounds."""
        sums = np.zeros(len(positions))
        for centres, lower, draws in zip(self.centres, self.lowers, self.draws, strict=False):
            sums += draws * Proposal(centres, lower).density(positions, prior)
        return sums

    def _all_densities(self) -> Floats:
        """Return the density of all the draws so far at each kept position.

        The terms are always added in order of round, so the bits don't depend on when this is
        called.
        """
        prior, new = self.priors.density(self.positions), np.isnan(self.densities)
        if new.any():
            self.densities[new] = self._earlier_densities(self.positions[new], prior[new])
        if self.told == self.start:
            return self.densities
        latest = Proposal(self.centres[-1], self.lowers[-1]).density(self.positions, prior)
        densities: Floats = self.densities + self._round()[1][self.told - self.start - 1] * latest
        return densities

    def _prior_weights(self) -> Floats:
        """Return the share of the prior that each kept run stands for."""
        return self.priors.density(self.positions) / self._all_densities()

    def _acceptance(self) -> float:
        """Return the share of this round's runs that are kept."""
        return float(np.count_nonzero(self.kept_runs >= self.start) / (self.told - self.start))

    def _history(self, journal: Sequence[Outcome]) -> Floats:
        unfinished = [np.array([self._progress()])] if self.told > self.start else []
        return np.concatenate([*journal, *unfinished])

    def identity(self, scenario: Scenario) -> dict[str, Any]:
        free = {"runs", "first_run", "fit.evaluations", *self.objective.fit.parameters}
        fixed = {key: value for key, value in identity(scenario).items() if key not in free}
        return fixed | {"the fitted keys": list(scenario["fit.parameters"])}

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        super().restore(state)
        self._drawn = None
