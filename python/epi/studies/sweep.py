"""A sweep: the same run numbers at every point of a design, each kept as a summary."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from epi.batch import Batch, Outcome
from epi.errors import InputError
from epi.machine import require_memory
from epi.results.sweep import FILES, SweepResult
from epi.scenario import Scenario, settings
from epi.scenario.feasibility import ParameterBox
from epi.scenario.observations import Observations
from epi.scenario.provenance import recorded
from epi.scenario.sweep_grid import Grid
from epi.studies.fixed import FixedStudy


class Sweep(FixedStudy):
    kind = "sweep"
    files: tuple[str, ...] = FILES

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = recorded(scenario, study="sweep")
        self.settings = settings(self.scenario)
        self.grid = Grid(self.scenario)
        self.total = self.grid.size * self.settings.runs
        # A point's runs are together in memory for their quantiles. The rest wait on the disk.
        require_memory(200.0 * self.settings.runs, "summarising each point", "Use fewer runs")
        self._losses: dict[ParameterBox, str] = {}
        if self.grid.design.rank:
            if self.scenario["fit.loss"] == "python":
                raise InputError('design.rank: a sweep can\'t use fit.loss = "python"')
            for box in self.grid.boxes.values():
                observations = Observations(box.scenario, box.ranges, noisy=False)
                self._losses[box] = observations.loss(keep_periods=False, keep_summary=True)

    def ask(self, start: int, most: int) -> Batch:
        runs = self.settings.runs
        box, end = self.grid.stretch(start // runs)
        points, places = np.divmod(np.arange(start, min(start + most, end * runs)), runs)
        numbers = places.astype(np.uint64) + np.uint64(self.settings.first_run)
        work = (box.plan, box.scenario["seed"], numbers, self.grid.numbers(points))
        return Batch(*work, "loss", self._losses[box]) if self._losses else Batch(*work, "summary")

    def figures(self) -> dict[str, str]:
        return {"points": f"{self.told // self.settings.runs:,} of {self.grid.size:,}"}

    def identity(self, scenario: Scenario) -> dict[str, Any]:
        return super().identity(scenario) | {"the swept keys": list(settings(scenario).sweep or ())}

    def result(
        self, journal: Sequence[Outcome], evaluate: Callable[[Batch], Outcome]
    ) -> SweepResult:
        return SweepResult(self.scenario, self.grid, journal, self.told_spans())
