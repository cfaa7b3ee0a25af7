"""A posterior by adaptive importance sampling, with a particle filter's likelihood.

One evaluation is one whole filter. Its estimate of the likelihood is unbiased, so weighting by it
gives the exact posterior in the limit, however noisy it is (Tran and others, 2013). While a few
filters would hold all the weight, the next proposal is built on a power of the likelihood.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from epi import weighted
from epi._kernel import apply
from epi.batch import Batch, Floats, Outcome
from epi.errors import InputError
from epi.results.filter_posterior import FilterPosterior, Reliability
from epi.results.posterior import FILES
from epi.scenario import Scenario, changed
from epi.scenario.filtering import FilterRequest, with_storage_for_filters
from epi.scenario.observations import fit_of
from epi.studies.fit.diagnosis import diagnose, diagnose_filters
from epi.studies.fit.objective import LossFunction, fitted_bounds
from epi.studies.fit.proposals import Proposal
from epi.studies.fit.sampling import LONGEST_ROUND, Sampling
from epi.studies.fit.tempering import Tempered

# The default budget has this many filters, and that many more for each fitted key.
_FILTERS, _FILTERS_PER_KEY = 2000, 1000
# A round has this many filters for each effective draw that its successor is built on, until
# those are enough. Rounds grow, so that one lucky likelihood doesn't steer a long search.
_FILTERS_PER_DRAW, _ENOUGH = 4, 100
# A filter is cut off once its likelihood is below exp(-_MARGIN) times the prior's mean likelihood.
# All such filters together hold less than that share of the posterior.
_MARGIN = 12.0
# A proposal is built on the runs that hold the first share of the weight, and the result lists
# those that hold the second.
_SHAPING, _LISTED = 0.99, 1 - 1e-6
# A server checks any filter that would hold more than this share of the weight.
_HEAVY = 0.05
# The bands come from at most this many filters, each with this many paths. Pairs of fresh filters
# at the same parameters measure the likelihood's noise.
_MOST_REPLAYS, _PATHS, _PAIRS = 200, 10, 20
_REMEDY = "The same command with more fit.evaluations goes on from here."


class FilterFit(Sampling):
    files: tuple[str, ...] = FILES
    _SAVED = (
        *Sampling._SAVED,
        *("start", "tolerance", "positions", "densities", "centres", "lowers", "draws"),
        *("power", "log_total"),
    )

    def __init__(self, scenario: Scenario, function: LossFunction | None = None) -> None:
        if not (bounds := fitted_bounds(fit := fit_of(scenario))):
            raise InputError(
                'fit.parameters: give keys to fit, such as "disease.transmission" = [0.01, 0.05]. '
                "`epi filter` and `epi forecast` need none"
            )
        defaults = {"fit.filter.particles": fit.particles}
        if "evaluations" not in fit.model_fields_set:
            defaults["fit.evaluations"] = _FILTERS + _FILTERS_PER_KEY * len(bounds)
        super().__init__(with_storage_for_filters(changed(scenario, defaults)), function)
        # These are of the tempered weights on which this round's proposal was built.
        self.power, self.log_total = 0.0, -math.inf

    @property
    def _fewest_draws(self) -> int:
        """The effective sample that is enough for a rough covariance."""
        return 15 + 5 * len(self.priors.free)

    @property
    def _end(self) -> int:
        least = _FILTERS_PER_DRAW * self._fewest_draws
        return self.start + min(max(least, self.start // 16), LONGEST_ROUND)

    def _rank(self, places: NDArray[np.intp]) -> None:
        self._retain(np.argsort(self.kept[:, 0], kind="stable"))

    def _tempered(self) -> tuple[Tempered, Tempered]:
        """Return the weights that are healthy enough to build on, and the posterior's own."""
        given = self.kept[:, 0], apply("log", self._prior_weights())
        size = min((self._end - self.start) / _FILTERS_PER_DRAW, max(self._fewest_draws, _ENOUGH))
        return Tempered.keeping(size, *given), Tempered.at(1.0, *given)

    def _next_round(self) -> Outcome:
        tempered = self._tempered() if len(self.kept) else None
        progress, proposal = self._row(tempered), Proposal.prior(self.priors)
        self._end_round()
        if tempered:
            healthy = tempered[0]
            proposal = self._proposal(healthy)
            self.power, self.log_total = healthy.power, healthy.log_total
        if self.power > 0:
            # By Jensen's inequality, this is never below the cut-off that a power of 1 would give.
            self.tolerance = min(self.tolerance, (_MARGIN - self.log_total) / self.power)
            self._retain(np.flatnonzero(self.kept[:, 0] <= self.tolerance))
        self._add_proposal(proposal)
        return np.array([progress])

    def _proposal(self, healthy: Tempered) -> Proposal:
        rows, blur = healthy.heaviest(_SHAPING), np.zeros(len(self.priors.free))
        if healthy.power == 0:
            # Few filters have lived. Look around them, as far as each one's share of the prior.
            log_share = healthy.log_total - apply("log", np.array([healthy.effective_size]))
            blur = self.priors.variances() * apply("exp", 2 * log_share / len(blur))
        return Proposal.covering(self.positions[rows], healthy.weights[rows], self.priors, blur)

    def _progress(self) -> list[float]:
        return self._row(self._tempered() if len(self.kept) else None)

    def _row(self, tempered: tuple[Tempered, Tempered] | None) -> list[float]:
        power, size = (tempered[0].power, tempered[1].effective_size) if tempered else (0.0, 0.0)
        return [len(self.draws) + 1, self.told, self._best_loss(), power, self._acceptance(), size]

    def notable(self, outcome: Outcome, first: int) -> list[int]:
        """A middling loss can outweigh all others, at parameters where few filters were run."""
        losses, rows = outcome[:, 0], self._worth_keeping(outcome[:, 0])
        if not len(rows) or not self.start <= first < self._end or self.log_total == -math.inf:
            return super().notable(outcome, first)
        positions = self._round()[0][first - self.start + rows]
        prior = self.priors.density(positions)
        weights = prior / self._earlier_densities(positions, prior)
        logs = apply("log", weights / _HEAVY) - self.power * losses[rows]
        heavy = rows[logs > self.log_total].tolist()
        best = [int(losses.argmin())] if losses.min() < self._best_loss() else []
        return sorted({*heavy, *best})

    def figures(self) -> dict[str, str]:
        return {
            "round": f"{len(self.draws) + (self.told > self.start)}",
            "tempering": f"{self.power:.3g}",
            "best log-likelihood": f"{-self._best_loss():.6g}",
        }

    def result(
        self, journal: Sequence[Outcome], evaluate: Callable[[Batch], Outcome]
    ) -> FilterPosterior:
        if not len(self.kept):
            raise InputError(
                "every filter lost all its particles, so there is no posterior. "
                "`epi filter` names the count that is out of reach. Give the reports a background "
                "or a dispersion, narrow the priors, or raise fit.filter.particles"
            )
        healthy, posterior = self._tempered()
        rows = np.union1d(posterior.heaviest(_LISTED), [0])
        weights = weighted.normalised(posterior.weights[rows])
        runs, points, listed = self.kept_runs[rows], self.kept[rows, 2:], self._kept_rows()
        noise, lost = self._noise(points[weighted.evenly(weights, _PAIRS)], evaluate)
        reliability = Reliability(healthy.power, noise, lost, posterior.log_total)
        diagnosis = diagnose(self.priors, self.positions[rows], weights, _REMEDY)
        return FilterPosterior(
            self.scenario,
            self.objective.observations,
            self.told,
            [listed[row] for row in rows],
            self._history(journal),
            weights,
            np.array(self.objective.plan.r0(points)),
            diagnose_filters(
                diagnosis, reliability, weights, self.told, self.objective.fit.particles
            ),
            reliability,
            *self._replays(runs, points, weights, evaluate),
        )

    def _noise(self, points: Floats, evaluate: Callable[[Batch], Outcome]) -> tuple[float, float]:
        """Return the standard deviation of a log-likelihood, and the share of filters that die."""
        runs, twice = self.objective.runs(self.told, 2 * len(points)), np.repeat(points, 2, axis=0)
        losses = evaluate(self.objective.batch(runs, twice, np.full(len(runs), math.inf)))[:, 0]
        pairs = losses.reshape(-1, 2)[np.isfinite(losses).reshape(-1, 2).all(axis=1)]
        gaps = pairs[:, 0] - pairs[:, 1]
        noise = math.sqrt(weighted.mean(gaps * gaps) / 2) if len(pairs) else math.inf
        return noise, int(np.isinf(losses).sum()) / len(losses)

    def _replays(
        self,
        runs: NDArray[np.uint64],
        points: Floats,
        weights: Floats,
        evaluate: Callable[[Batch], Outcome],
    ) -> tuple[Floats, Floats]:
        """Return rows of loss, scales and a path's reports, the best filter's first, and their
        weights."""
        picks = weighted.evenly(weights, min(_MOST_REPLAYS, 1 + self.told // 20))
        rows, objective = np.union1d(picks, [0]), self.objective
        paths = min(_PATHS, objective.fit.particles)
        request = FilterRequest(objective.observations, objective.fit.particles, paths, paths=True)
        loss = request.loss()
        outcome = evaluate(
            Batch(objective.plan, objective.seed, runs[rows], points[rows], "loss", loss)
        )
        heads = np.repeat(outcome[:, : 1 + len(objective.observations.series)], paths, axis=0)
        times = np.bincount(picks, minlength=1)[rows].astype(float)
        replays = np.hstack([heads, *request.read(outcome).paths_by_draw()])
        return replays, weighted.normalised(np.repeat(times, paths))
