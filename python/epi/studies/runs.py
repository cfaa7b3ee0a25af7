"""Plain runs of one scenario, with every day of each kept."""

from collections.abc import Callable, Sequence

import numpy as np

from epi.batch import Batch, Outcome, run_numbers
from epi.machine import require_memory
from epi.results.runs import Result
from epi.scenario import Scenario, changed, settings
from epi.scenario.feasibility import check
from epi.scenario.lowering import lower
from epi.scenario.provenance import recorded
from epi.studies.fixed import FixedStudy


def begin_runs(scenario: Scenario, evaluate: Callable[[Batch], Outcome], ranks: int = 1) -> "Runs":
    """Runs until extinction are first only summarised, to see how many days to keep."""
    if not settings(scenario).until:
        return Runs(scenario, ranks=ranks)
    scenario = recorded(scenario)
    given, plan = settings(scenario), lower(scenario)
    check(plan, ranks=ranks)
    require_memory(64.0 * given.runs, f"keeping {given.runs:,} runs", "Sweep instead")
    runs = run_numbers(given.first_run, given.runs)
    summaries = evaluate(Batch(plan, scenario["seed"], runs, np.empty((len(runs), 0)), "summary"))
    return Runs(scenario, min(int(summaries[:, 3].max()) + 1, given.days), ranks)


class Runs(FixedStudy):
    kind = "run"
    files: tuple[str, ...] = ()

    def __init__(self, scenario: Scenario, days: int | None = None, ranks: int = 1) -> None:
        """`days` says how long the longest run lasts, where they go on until extinction."""
        self.scenario = recorded(scenario)
        self.settings = settings(self.scenario)
        self.total, kept = self.settings.runs, self.settings.days if days is None else days
        self._shape = (self.total, self.settings.width, kept * self.settings.rows_per_day + 1)
        require_memory(
            # Tables and quantiles need about as much again.
            2 * 8.0 * self._shape[0] * self._shape[1] * self._shape[2],
            f"keeping {self.total:,} runs of {kept:,} days",
            "Ask for fewer runs at a time (see first_run), or sweep, which keeps only summaries",
        )
        shortened = self.scenario if days is None else changed(self.scenario, {"days": days})
        self.plan = lower(shortened, rows_per_day=self.settings.rows_per_day)
        self.estimate = check(self.plan, ranks=ranks)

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
