"""The points of a sweep: every combination of its axes, the last axis changing fastest.

Ranges that a design draws from count as one more axis, after the others.
"""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from epi.batch import Floats
from epi.errors import InputError, shown
from epi.scenario import Scenario, changed, settings
from epi.scenario.feasibility import ParameterBox
from epi.scenario.lowering import can_vary
from epi.scenario.schema import Key, properties
from epi.scenario.schema.design import MAX_POINTS, Design
from epi.scenario.schema.sweep import Range, Steps
from epi.scenario.sweep_design import Sample

# Each combination of values that are not numbers is a scenario of its own, to check and to lower.
MAX_VARIANTS = 10_000
# The share of the people that a run must infect to count as an epidemic.
MAJOR = 0.05


@dataclass(frozen=True)
class Axis:
    key: str
    values: list[Any]
    # The points between one value and the next.
    stride: int
    can_vary: bool

    @cached_property
    def numbers(self) -> Floats | None:
        """The values, if the kernel can take them from a point."""
        numeric = all(type(value) in (int, float) and abs(value) < 1e18 for value in self.values)
        return np.array(self.values, dtype=float) if numeric and self.can_vary else None

    @cached_property
    def column(self) -> pl.Series:
        """Numbers stay numbers. Anything else becomes text, with tables and lists as JSON."""
        if all(type(value) is int for value in self.values):
            return pl.Series(self.key, self.values, dtype=pl.Int64)
        if all(type(value) in (int, float) for value in self.values):
            return pl.Series(self.key, [float(value) for value in self.values])
        return pl.Series(self.key, [_as_text(value) for value in self.values])

    def places(self, points: NDArray[np.int64]) -> NDArray[np.int64]:
        return points // self.stride % len(self.values)


class Grid:
    """The numbered points of a scenario's `[sweep]` table."""

    def __init__(self, scenario: Scenario) -> None:
        table = settings(scenario).sweep
        if not table:
            example = '"disease.transmission" = { from = 0.01, to = 0.02, step = 0.005 }'
            raise InputError(f"there is no [sweep] table. Add one, with lines such as {example}")
        self.keys, self.design = list(table), settings(scenario).design or Design()
        for key in table:
            if Key.NOT_SWEPT in properties(key) and not (
                self.design.rank and can_vary(scenario, key)
            ):
                raise InputError(f"sweep: {key} can't be swept")
        ranges = {key: axis for key, axis in table.items() if isinstance(axis, Range)}
        listed = {key: axis for key, axis in table.items() if not isinstance(axis, Range)}
        self.sample = Sample(self.design, ranges, scenario["seed"])
        lengths = [axis.count if isinstance(axis, Steps) else len(axis) for axis in listed.values()]
        lengths.append(self.sample.size)
        self.size = math.prod(lengths)
        if self.size > MAX_POINTS:
            raise InputError(f"sweep: {self.size:,} points pass the limit of {MAX_POINTS:,}")
        self.axes = []
        for place, (key, axis) in enumerate(listed.items()):
            values = _tidy(axis.values()) if isinstance(axis, Steps) else axis
            stride = math.prod(lengths[place + 1 :])
            self.axes.append(Axis(key, values, stride, can_vary(scenario, key)))
        self._numbers = {a.key: (a, a.numbers) for a in self.axes if a.numbers is not None}
        self._others = [axis for axis in self.axes if axis.numbers is None]
        try:
            self.boxes = self._boxes(changed(scenario, {"sweep": None}))
        except InputError as error:
            raise InputError(f"in the sweep, {error}") from None
        self._whole = set().union(*(box.whole for box in self.boxes.values()))

    def _boxes(self, scenario: Scenario) -> dict[tuple[int, ...], ParameterBox]:
        if math.prod(len(axis.values) for axis in self._others) > MAX_VARIANTS:
            keys = ", ".join(axis.key for axis in self._others)
            raise InputError(f"{keys} may have at most {MAX_VARIANTS:,} combinations")
        ranges = {k: (float(x.min()), float(x.max())) for k, (_, x) in self._numbers.items()}
        ranges |= {key: (r.start, r.to) for key, r in self.sample.ranges.items()}
        boxes = {}
        for places in product(*(range(len(axis.values)) for axis in self._others)):
            changes = {a.key: a.values[at] for a, at in zip(self._others, places, strict=True)}
            lows = {
                key: low
                for key, (low, _) in ranges.items()
                if Key.OBSERVATION not in properties(key)
            }
            boxes[places] = box = ParameterBox(changed(scenario, changes | lows), ranges)
            if _runs(box.scenario) != _runs(scenario):
                raise InputError("every point must have the same runs and contacts.networks")
            for key in box.whole & set(self._numbers):
                numbers = self._numbers[key][1]
                if fractions := numbers[numbers % 1 != 0].tolist():
                    raise InputError(f"{key} = {shown(fractions[0])}: must be a whole number")
        return boxes

    def stretch(self, point: int) -> tuple[ParameterBox, int]:
        """The variant of the scenario that a point has, and the first later point without it."""
        places = tuple(point // axis.stride % len(axis.values) for axis in self._others)
        stride = min((a.stride for a in self._others if len(a.values) > 1), default=self.size)
        return self.boxes[places], (point // stride + 1) * stride

    def numbers(self, points: NDArray[np.int64]) -> Floats:
        """A row of the kernel's parameters for each point."""
        rows = np.empty((len(points), len(self._numbers)))
        for column, (axis, numbers) in enumerate(self._numbers.values()):
            rows[:, column] = numbers[axis.places(points)]
        if not self.sample.ranges:
            return rows
        return np.hstack([rows, self.sample.values(points % self.sample.size, self._whole)])

    def table(self, points: NDArray[np.int64]) -> pl.DataFrame:
        """The swept keys' values at each point."""
        columns = [axis.column.gather(axis.places(points)) for axis in self.axes]
        drawn = self.sample.values(points % self.sample.size, self._whole)
        for key, values in zip(self.sample.ranges, drawn.T, strict=True):
            columns.append(pl.Series(key, values.astype(int) if key in self._whole else values))
        return pl.DataFrame(columns).select(pl.selectors.by_name(self.keys))

    def _by_box(
        self, points: NDArray[np.int64]
    ) -> Iterator[tuple[ParameterBox, NDArray[np.int64]]]:
        while len(points):
            box, end = self.stretch(int(points[0]))
            some, points = np.split(points, [np.searchsorted(points, end)])
            yield box, some

    def people(self, points: NDArray[np.int64]) -> NDArray[np.int64]:
        """The population at each of these points, which are in order."""
        if "population.size" in self.keys:
            return self.table(points)["population.size"].to_numpy().astype(np.int64)
        sizes = [np.full(len(some), box.estimates[0].people) for box, some in self._by_box(points)]
        return np.concatenate([np.empty(0, np.int64), *sizes])

    def r0(self, points: NDArray[np.int64]) -> Floats:
        """R0 at each of these points, which are in order."""
        boxes = self._by_box(points)
        return np.array([r0 for box, some in boxes for r0 in box.plan.r0(self.numbers(some))])


def _runs(scenario: Scenario) -> tuple[int, int | None]:
    return settings(scenario).runs, settings(scenario).contacts.networks


def _as_text(value: Any) -> str:
    """A table of contacts goes by its name, if it has one."""
    value = value.get("name", value) if isinstance(value, dict) else value
    return value if isinstance(value, str) else json.dumps(value)


def _tidy(values: list[float]) -> list[Any]:
    """Whole steps are shown as whole numbers."""
    return [int(value) for value in values] if all(map(float.is_integer, values)) else values
