"""The user's own measurements of each run of a sweep."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import polars as pl

from epi.errors import InputError, shown
from epi.results.sweep import SweepResult
from epi.scenario import settings
from epi.scenario.people import people_of
from epi.simulation import Simulation
from epi.simulation.starting import Start

Hook: TypeAlias = Callable[[Simulation], Mapping[str, Any] | None]


@dataclass(frozen=True)
class Measure:
    """Functions to call at the start of each run, after each of its steps, and at its end.

    Each gets the `Simulation`, and returns named values or None.

        result = epi.sweep(scenario, measure=epi.Measure(end=lambda run: {"depth": ...}))
        result.measurements  # With each run's `seconds`. Those of `step` are in `result.steps`.
    """

    start: Hook | None = None
    step: Hook | None = None
    end: Hook | None = None
    record: bool = True


def measure_sweep(measure: Measure, result: SweepResult) -> SweepResult:
    """Make each run again, a step at a time, so that a resumed sweep is measured whole."""
    grid, given = result._grid, settings(result.scenario)
    runs: list[dict[str, Any]] = []
    steps: list[dict[str, Any]] = []
    for point in range(grid.size):
        box, swept = grid.stretch(point)[0], grid.table(np.array([point])).row(0, named=True)
        start = Start(box.scenario, people_of(box.scenario), box.plan)
        numbers, seed = {key: swept[key] for key in box.ranges}, settings(box.scenario).seed or 0
        for run in range(given.first_run, given.first_run + given.runs):
            simulation = Simulation.__new__(Simulation)
            simulation._start(start, numbers, (seed, run), measure.record)
            simulation.parameters, names = swept, swept | {"run": run}
            row = _with(names | {"seconds": 0.0}, measure.start, simulation)
            while measure.step and simulation.step():
                steps.append(_with(names | {"day": simulation.day}, measure.step, simulation))
            row = _with(row, measure.end, simulation.finish())
            runs.append(row | {"seconds": simulation._seconds})
    result.measurements = pl.DataFrame(runs, infer_schema_length=None)
    result.steps = pl.DataFrame(steps, infer_schema_length=None) if measure.step else None
    return result


def _with(row: dict[str, Any], hook: Hook | None, simulation: Simulation) -> dict[str, Any]:
    values = hook(simulation) if hook else None
    if values is None:
        return row
    if not isinstance(values, Mapping):
        raise InputError(
            f'a measurement returned {shown(values)}; give it a name: {{"name": value}}'
        )
    for name, value in values.items():
        if not isinstance(value, int | float | str | np.generic | None):
            raise InputError(f"the measurement {name} is a {type(value).__name__}, not one value")
    if taken := values.keys() & row.keys():
        raise InputError(f"a measurement is called {shown(min(taken))}, and so is another column")
    return row | {str(k): v.item() if isinstance(v, np.generic) else v for k, v in values.items()}
