"""A comparison: the same run numbers in each of several scenarios."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from epi.batch import Batch, Floats, Outcome, run_numbers
from epi.errors import InputError
from epi.machine import require_memory
from epi.results.comparison import FILES, MEASURES, ComparisonResult
from epi.scenario import Scenario, changed, settings
from epi.scenario.comparison import ComparedScenarios
from epi.scenario.provenance import recorded
from epi.scenario.schema import Settings
from epi.scenario.schema.clock import most_days
from epi.scenario.schema.compare import Costs
from epi.scenario.schema.fields import MAX_INTEGER
from epi.studies.fixed import FixedStudy

DEFAULT_RUNS = 100
_BATCH_BYTES = 50_000_000


class Comparison(FixedStudy):
    kind = "compare"
    files: tuple[str, ...] = FILES
    _COMPARED: type[ComparedScenarios] = ComparedScenarios

    def __init__(self, scenario: Scenario) -> None:
        given = settings(scenario)
        if "runs" not in given.model_fields_set:
            scenario = changed(scenario, {"runs": DEFAULT_RUNS})
        self.scenario = recorded(scenario, study="compare")
        self.settings = settings(self.scenario)
        if self.settings.runs < 2:
            raise InputError("runs = 1: an interval needs at least two, and a good one a hundred")
        if given.until and given.days == most_days(given.step_minutes):
            raise InputError("days: missing. A comparison needs the most that a run may last")
        self.compared = self._COMPARED(self.scenario)
        self._boxes = list(self.compared.boxes.values())
        self.total = self.settings.runs * len(self._boxes)
        require_memory(24.0 * self.total * (given.days + 20), "the comparison", "Use fewer runs")

    def ask(self, start: int, most: int) -> Batch:
        which, place = divmod(start, self.settings.runs)
        box, seed = self._boxes[which], self.scenario["seed"]
        each = 8 * settings(box.scenario).width * (self.settings.days + 1)
        count = min(most, self.settings.runs - place, 1 + _BATCH_BYTES // each)
        runs = run_numbers(self.settings.first_run + place, count)
        return Batch(box.plan, seed, runs, self.compared.points(box, seed, runs), "trajectory")

    def tell(self, outcome: Outcome) -> Outcome:
        """Keep each run's `MEASURES`, followed by its infections by day."""
        own = settings(self._boxes[self.told // self.settings.runs].scenario)
        counts = outcome.reshape(len(outcome), own.width, -1)
        daily = counts[:, own.columns.index("infections")]
        return super().tell(np.hstack([self._measures(own, counts), daily]))

    def _measures(self, own: Settings, counts: Outcome) -> Floats:
        def by_day(names: Sequence[str]) -> Any:
            columns = [at for at, name in enumerate(own.columns) if name in names]
            return counts[:, columns].sum(axis=1)

        def total(*names: str) -> Any:
            return by_day(names).sum(axis=1)

        if own.until:
            # Nothing is spent after the first day without a case.
            days = np.arange(counts.shape[2])
            last = ((by_day(own.disease.active_states) > 0) * days).max(axis=1)
            counts = counts * (days <= last[:, None] + 1)[:, None]
        table, states = self.compared.table, own.disease.states or {}
        found = {
            "infections": total("infections"),
            "admissions": total(*(f"new_{state}" for state in table.admissions or ["H"])),
            "deaths": total(*(f"new_{name}" for name, state in states.items() if state.dead)),
            "peak": by_day(own.disease.infectious_states).max(axis=1),
            "doses": total("doses") * bool(own.enabled_interventions),
            "detections": total("detected") * bool(own.enabled_interventions),
            "isolation_days": total("isolated") * bool(own.enabled_interventions),
        }
        costs, cost = table.costs or Costs(), np.zeros(len(counts))
        for name, values in found.items():
            cost += getattr(costs, name.removesuffix("s"), 0) * values
        for name, price in sorted(costs.per_day.items()):
            cost += price * by_day([f"on_{name}"])[:, 1:].sum(axis=1)
        return np.column_stack([(found | {"cost": cost})[name] for name in MEASURES])

    def figures(self) -> dict[str, str]:
        which = min(self.told * len(self._boxes) // self.total, len(self._boxes) - 1)
        return {"scenario": f"{which + 1} of {len(self._boxes)}"}

    def identity(self, scenario: Scenario) -> dict[str, Any]:
        table = settings(scenario).compare
        return super().identity(scenario) | {
            "the scenarios": list((table and table.scenarios) or ())
        }

    def result(
        self, journal: Sequence[Outcome], evaluate: Callable[[Batch], Outcome]
    ) -> ComparisonResult:
        rows = self._all_rows(journal).reshape(len(self._boxes), self.settings.runs, -1)
        numbers = run_numbers(self.settings.first_run, self.settings.runs)
        names = list(self.compared.boxes)
        return ComparisonResult(self.scenario, names, rows, numbers, self._runs_per_network())

    def _all_rows(self, journal: Sequence[Outcome]) -> Outcome:
        if sum(map(len, self.told_spans())) < self.total:
            raise InputError("a comparison has no result until all of its runs are made")
        return np.concatenate(journal)

    def _runs_per_network(self) -> int:
        contacts = [settings(box.scenario).contacts for box in self._boxes]
        tables = [table for one in contacts for table in (one, *one.tables().values())]
        return min(math.lcm(*(table.runs_per_network for table in tables)), MAX_INTEGER)
