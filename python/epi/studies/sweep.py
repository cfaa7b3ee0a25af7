"""A sweep: the same run numbers at every point of a grid, each kept as a summary."""

from collections.abc import Callable
from typing import Any

import numpy as np

from epi.batch import Batch, Outcome
from epi.machine import require_memory
from epi.results.sweep import FILES, SweepResult
from epi.scenario import Scenario, settings
from epi.scenario.provenance import recorded
from epi.studies.fixed import FixedStudy
from epi.studies.grid import Grid


class Sweep(FixedStudy):
    kind = "sweep"
    files: tuple[str, ...] = FILES

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = recorded(scenario, study="sweep")
        self.settings = settings(self.scenario)
        self.grid = Grid(self.scenario)
        self.total = self.grid.size * self.settings.runs
        require_memory(
            self.total * (120.0 + 16 * len(self.grid.axes)),
            f"a sweep of {self.total:,} runs",
            "Use fewer points or runs",
        )

    def ask(self, start: int, most: int) -> Batch:
        runs = self.settings.runs
        box, end = self.grid.stretch(start // runs)
        points, places = np.divmod(np.arange(start, min(start + most, end * runs)), runs)
        numbers = places.astype(np.uint64) + np.uint64(self.settings.first_run)
        return Batch(box.plan, box.scenario["seed"], numbers, self.grid.numbers(points), "summary")

    def figures(self) -> dict[str, str]:
        return {"points": f"{self.told // self.settings.runs:,} of {self.grid.size:,}"}

    def identity(self, scenario: Scenario) -> dict[str, Any]:
        return super().identity(scenario) | {"the swept keys": list(settings(scenario).sweep or ())}

    def result(self, journal: list[Outcome], evaluate: Callable[[Batch], Outcome]) -> SweepResult:
        axes = {axis.key: axis.values for axis in self.grid.axes}
        return SweepResult(self.scenario, axes, np.concatenate(journal), self.told_numbers())
