"""Carrying a filter's particles on past the data.

Making a forecast has three steps, so that a caller with many can compute them all together: plan
it, evaluate its batch anywhere, and read the outcome.
"""

import numpy as np

from epi import weighted
from epi._kernel import apply
from epi.batch import Batch, Floats, Outcome, run_numbers
from epi.errors import InputError
from epi.machine import require_memory
from epi.scenario import Scenario
from epi.scenario.filtering import Filtered, FilterRequest, with_storage_for_filters
from epi.scenario.provenance import recorded
from epi.studies.forecast import Draws, plan

#: Several filters share out the work, and their likelihoods show how far each can be trusted.
FILTERS = 4
_MOST_DRAWS = 1000
# A count that leaves fewer effective particles than this gets a note.
_FEW_PARTICLES = 10


class FilterForecast:
    """The forecast of a scenario at its own values."""

    def __init__(self, scenario: Scenario, horizon: int | None, filters: int = FILTERS) -> None:
        self.scenario = recorded(with_storage_for_filters(scenario), study="fit")
        objective, self.horizon = plan(self.scenario, horizon)
        self.observations, particles = objective.observations, objective.fit.particles
        draws = min(particles, _MOST_DRAWS)
        self._request = FilterRequest(
            self.observations, particles, draws, self.horizon, paths=True, diagnostics=True
        )
        cells = filters * draws * sum(self.observations.lengths(self.horizon))
        require_memory(48.0 * cells, "the forecast", "Ask for a shorter horizon")
        runs, points = run_numbers(0, filters), np.empty((filters, 0))
        self.batch = Batch(
            objective.plan, objective.seed, runs, points, "loss", self._request.loss()
        )

    def draws(self, outcome: Outcome) -> Draws:
        """Pool the filters' paths. Each filter counts in proportion to its likelihood."""
        found = self._request.read(outcome)
        alive = np.isfinite(found.log_likelihoods)
        fewest, count = self._hardest_count(found)
        if not alive.any():
            raise InputError(
                f"no particle could have given {count}. Give the reports a background or a "
                "dispersion, let transmission drift, or raise fit.filter.particles"
            )
        logs = found.log_likelihoods[alive]
        weights = np.repeat(apply("exp", logs - logs.max()), self._request.draws)
        notes = [
            f"The model hardly expected {count}: it left {fewest:.0f} effective particles, so the "
            "bands may be too narrow. `epi filter` shows more."
        ] * (fewest < _FEW_PARTICLES)
        counts = [_by_draw(paths[alive]) for paths in found.paths]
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


def _by_draw(paths: Floats) -> Floats:
    """Turn an array by filter, period and draw into one with a row for each draw."""
    return paths.transpose(0, 2, 1).reshape(-1, paths.shape[1])
