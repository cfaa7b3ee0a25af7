"""Carrying a filter's particles on past the data.

Making a forecast has three steps, so that a caller with many can compute them all together: plan
it, evaluate its batch anywhere, and read the outcome.
"""

from collections.abc import Callable

import numpy as np

from epi import weighted
from epi._kernel import apply, uniforms
from epi.batch import Batch, Floats, Outcome, run_numbers
from epi.errors import InputError
from epi.machine import require_memory
from epi.scenario import Scenario
from epi.scenario.filtering import Filtered, FilterRequest, with_storage_for_filters
from epi.scenario.provenance import recorded
from epi.studies.filter import DEFAULT_RUNS
from epi.studies.fit.accepted import Accepted
from epi.studies.fit.objective import Objective
from epi.studies.fit.priors import Priors
from epi.studies.forecast import Draws, plan, require_same_losses

_MOST_DRAWS = 1000
# A posterior is carried on by at most this many of its filters, each with this many paths.
_MOST_FILTERS, _PATHS = 400, 25
# A count that leaves fewer effective particles than this gets a note.
_FEW_PARTICLES = 10


class FilterForecast:
    """The forecast of a scenario at its own values, or at a few points of its priors."""

    def __init__(self, scenario: Scenario, horizon: int | None, filters: int | None = None) -> None:
        """`filters` replaces `fit.filter.runs`. Several share out the work among threads."""
        self.scenario = recorded(with_storage_for_filters(scenario), study="fit")
        objective, self.horizon = plan(self.scenario, horizon)
        self.observations, particles = objective.observations, objective.fit.particles
        filters = filters or (objective.fit.filter and objective.fit.filter.runs) or DEFAULT_RUNS
        draws = min(particles, _MOST_DRAWS)
        self._request = FilterRequest(
            self.observations, particles, draws, self.horizon, paths=True, diagnostics=True
        )
        _require_room(self._request, filters)
        runs, points = run_numbers(0, filters), _spread_over_priors(objective, filters)
        self.batch = Batch(
            objective.plan, objective.seed, runs, points, "loss", self._request.loss()
        )

    def draws(self, outcome: Outcome) -> Draws:
        """Pool the filters' paths. Filters at one point count in proportion to their likelihoods.

        Those at different points count alike. So few likelihoods would give all the weight to one
        point, often for how it met the first counts, which says little about what comes next.
        """
        found = self._request.read(outcome)
        alive = np.isfinite(found.log_likelihoods)
        fewest, count = self._hardest_count(found)
        if not alive.any():
            raise InputError(
                f"no particle could have given {count}. Give the reports a background or a "
                "dispersion, let transmission drift, or raise fit.filter.particles"
            )
        logs = np.zeros(alive.sum()) if self.batch.points.size else found.log_likelihoods[alive]
        weights = np.repeat(apply("exp", logs - logs.max()), self._request.draws)
        notes = [
            f"The model hardly expected {count}: it left {fewest:.0f} effective particles, so the "
            "bands may be too narrow. `epi filter` shows more."
        ] * (fewest < _FEW_PARTICLES)
        counts = [rows[np.repeat(alive, self._request.draws)] for rows in found.paths_by_draw()]
        return Draws(
            self.scenario,
            self.observations,
            self.horizon,
            counts,
            weighted.normalised(weights),
            notes,
        )

    def _hardest_count(self, found: Filtered) -> tuple[float, str]:
        """Name the first count that left the fewest effective particles in all filters together."""
        counts = [
            (size, series.shift + series.cases.start(period + 1), at, period)
            for at, series in enumerate(self.observations.series)
            for period, size in enumerate(weighted.total(found.effective_particles[at]).tolist())
            if period < series.fitted and series.cases.counts[period] is not None
        ]
        size, _, at, period = min(counts)
        series = self.observations.series[at]
        when = series.date(period) or f"period {period + 1}"
        return size, f"the count of {series.observed[period]:,.0f} for {when} in {series.file_name}"


def _spread_over_priors(objective: Objective, count: int) -> Floats:
    """A Latin hypercube: each parameter takes the middle of each of `count` parts of its prior."""
    priors = Priors(objective.bounds, objective.whole)
    if not priors.free:
        return priors.points(np.empty((count, 0)))
    luck = [uniforms(objective.seed, 0, column, count) for column in range(len(priors.free))]
    return priors.points(priors.draw((np.argsort(luck, kind="stable").T + 0.5) / count))


def continue_filters(
    accepted: Accepted, horizon: int | None, evaluate: Callable[[Batch], Outcome]
) -> Draws:
    """Make a posterior's filters again as they were, picked by weight, and let them go on."""
    objective, horizon = plan(accepted.scenario, horizon)
    observations, particles = objective.observations, objective.fit.particles
    request = FilterRequest(observations, particles, min(_PATHS, particles), horizon, paths=True)
    picks = weighted.evenly(weighted.normalised(accepted.column("weight")), _MOST_FILTERS)
    rows, times = np.unique(picks, return_counts=True)
    _require_room(request, len(rows))
    points = np.column_stack([accepted.column(key)[rows] for key in objective.keys])
    runs, loss = accepted.runs[rows], request.loss()
    outcome = evaluate(Batch(objective.plan, objective.seed, runs, points, "loss", loss))
    require_same_losses(outcome[:, 0], accepted.column("loss")[rows])
    weights = weighted.normalised(np.repeat(times.astype(float), request.draws))
    counts = request.read(outcome).paths_by_draw()
    return Draws(accepted.scenario, observations, horizon, counts, weights, accepted.notes)


def _require_room(request: FilterRequest, filters: int) -> None:
    cells = filters * request.draws * sum(request.observations.lengths(request.ahead))
    require_memory(48.0 * cells, "the forecast", "Ask for a shorter horizon")
