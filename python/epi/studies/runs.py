"""Plain runs of one scenario, with every day of each kept."""

from collections.abc import Callable, Sequence

import numpy as np

from epi.batch import Batch, Outcome, run_numbers
from epi.machine import require_memory
from epi.results.runs import Result
from epi.scenario import Scenario, settings
from epi.scenario.feasibility import check
from epi.scenario.lowering import lower
from epi.scenario.provenance import recorded
from epi.studies.fixed import FixedStudy


class Runs(FixedStudy):
    kind = "run"
    files: tuple[str, ...] = ()

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = recorded(scenario)
        self.settings = settings(self.scenario)
        self.total = self.settings.runs
        self._shape = (self.total, len(self.settings.columns), self.settings.days + 1)
        require_memory(
            # Tables and quantiles need about as much again.
            2 * 8.0 * self._shape[0] * self._shape[1] * self._shape[2],
            f"keeping {self.total:,} runs of {self.settings.days:,} days",
            "Ask for fewer runs at a time (see first_run), or sweep, which keeps only summaries",
        )
        self.plan = lower(self.scenario)
        self.estimate = check(self.plan)

    def ask(self, start: int, most: int) -> Batch:
        count = min(most, self.total - start)
        runs = run_numbers(self.settings.first_run + start, count)
        return Batch(self.plan, self.scenario["seed"], runs, np.empty((count, 0)), "trajectory")

    def figures(self) -> dict[str, str]:
        return {}

    def result(self, journal: Sequence[Outcome], evaluate: Callable[[Batch], Outcome]) -> Result:
        counts = journal[0] if len(journal) == 1 else np.concatenate(journal)
        places = np.concatenate([np.arange(span.start, span.stop) for span in self.told_spans()])
        return Result(self.scenario, counts.reshape(-1, *self._shape[1:]), places)
