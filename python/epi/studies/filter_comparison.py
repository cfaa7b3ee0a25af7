"""A comparison that starts from the counts so far: what would acting from today avert?

Each scenario is filtered with the same seed and run numbers. The scenarios differ only after the
last count, so a filter draws the same pasts in all of them, and their paths pair up. One evaluation
is one filter, and the comparison's runs are its paths.
"""

from collections.abc import Callable, Sequence

import numpy as np

from epi.batch import Batch, Outcome, run_numbers
from epi.errors import InputError, warn
from epi.results.comparison import MEASURES, ComparisonResult
from epi.scenario import Scenario, settings
from epi.scenario.alternatives import Alternatives
from epi.scenario.filtering import FilterRequest
from epi.scenario.observations import Observations, fit_of
from epi.scenario.schema.fields import MAX_INTEGER
from epi.studies.comparison import Comparison
from epi.studies.fixed import FixedStudy

# The paths of each filter. With a posterior it has one, so that each has parameters of its own.
_PATHS = 10
_BATCH_FILTERS = 64


class FilterComparison(Comparison):
    _COMPARED = Alternatives
    compared: Alternatives

    def __init__(self, scenario: Scenario) -> None:
        particles = fit_of(scenario).particles
        super().__init__(scenario)
        self._paths = 1 if self.compared.posterior.values else min(_PATHS, particles)
        self._filters = -(-self.settings.runs // self._paths)
        self.total = self._filters * len(self._boxes)
        self._requests = [
            FilterRequest(
                Observations(box.scenario, box.ranges, noisy=True, filtered=True),
                particles,
                self._paths,
                columns=tuple(range(len(settings(box.scenario).columns))),
            )
            for box in self._boxes
        ]
        self._losses = [request.loss() for request in self._requests]

    def ask(self, start: int, most: int) -> Batch:
        which, place = divmod(start, self._filters)
        box, seed = self._boxes[which], self.scenario["seed"]
        count = min(most, self._filters - place, _BATCH_FILTERS)
        runs = run_numbers(self.settings.first_run + place, count)
        points = self.compared.points(box, seed, runs)
        return Batch(box.plan, seed, runs, points, "loss", self._losses[which])

    def tell(self, outcome: Outcome) -> Outcome:
        """Keep each path's loss, its `MEASURES` after the data, and its infections by day."""
        which = self.told // self._filters
        own = settings(self._boxes[which].scenario)
        days = self._requests[which].read(outcome).days[:, : len(own.columns)]
        counts = days.transpose(0, 3, 1, 2).reshape(-1, *days.shape[1:3])
        later = counts * (np.arange(counts.shape[2]) > self.compared.today)
        losses = np.repeat(outcome[:, :1], self._paths, axis=0)
        daily = counts[:, own.columns.index("infections")]
        rows = np.hstack([losses, self._measures(own, later), daily])
        return FixedStudy.tell(self, rows.reshape(len(outcome), -1))

    def result(
        self, journal: Sequence[Outcome], evaluate: Callable[[Batch], Outcome]
    ) -> ComparisonResult:
        paths, runs, today = self._paths, self.settings.runs, self.compared.today
        rows = self._all_rows(journal).reshape(len(self._boxes), self._filters * paths, -1)[
            :, :runs
        ]
        names, first_day = list(self.compared.boxes), 1 + len(MEASURES)
        pasts = rows[:, :, [0, *range(first_day, first_day + today + 1)]]
        for name, past in zip(names[1:], pasts[1:], strict=True):
            if not np.array_equal(past, pasts[0]):
                self.compared.refuse(name, f"its runs differ from the baseline's by day {today}")
        alive = np.isfinite(rows[0, :, 0])
        remedy = "`epi filter` says where, and what to change"
        if alive.sum() < 2:
            raise InputError(f"the filters lost all their particles. {remedy}")
        if lost := runs - int(alive.sum()):
            warn(f"{lost:,} of the runs are left out: their filters lost all particles. {remedy}")
        numbers = run_numbers(self.settings.first_run * paths % 2**63, runs)[alive]
        shared = min(paths * self._runs_per_network(), MAX_INTEGER)
        return ComparisonResult(self.scenario, names, rows[:, alive, 1:], numbers, shared, today)


def begin_comparison(scenario: Scenario) -> Comparison:
    table = settings(scenario).compare
    return FilterComparison(scenario) if table and table.filter else Comparison(scenario)
