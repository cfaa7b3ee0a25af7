"""What a fit minimises: the distance from the data, as a function of a point and a run number."""

import json
import math

import numpy as np
from numpy.typing import NDArray

from epi.batch import Batch, Floats
from epi.errors import InputError
from epi.readers.cases import read_cases
from epi.scenario import Scenario, files, settings
from epi.scenario.feasibility import Box


class Objective:
    def __init__(self, scenario: Scenario) -> None:
        fit = settings(scenario).fit
        if fit is None:
            raise InputError("there is no [fit] table. `epi examples nueva-esparta` shows one")
        self.fit, self.seed = fit, scenario["seed"]
        self.keys = list(fit.parameters)
        self.cases = read_cases(files(scenario)["fit.data"], fit.column, fit.time, fit.period_days)
        squares = [count * count for count in self.cases.counts if count is not None]
        self.loss_without_cases = math.sqrt(math.fsum(squares) / len(squares))
        try:
            box = Box(scenario, {key: (b.min, b.max) for key, b in fit.parameters.items()})
        except InputError as error:
            raise InputError(f"within the bounds of fit.parameters, {error}") from None
        self.plan = box.plan
        self.whole = np.array([b.whole or key in box.whole for key, b in fit.parameters.items()])

        offset = latest = fit.offset or 0
        if fit.start:
            if self.cases.first_date is None:
                raise InputError("fit.start: the data have no dates; give fit.offset instead")
            offset = latest = (self.cases.first_date - fit.start).days
        self._loss: dict[str, object] = {"offset": offset}
        if bounds := fit.parameters.get("fit.offset"):
            self._loss["offset"], latest = (
                {"column": self.keys.index("fit.offset")},
                int(bounds.max),
            )
        last_day = latest + len(self.cases.counts) * self.cases.period_days - 1
        if last_day < 0:
            raise InputError("the data end before day 0; move fit.start or fit.offset")
        if last_day > (days := scenario["days"]):
            raise InputError(f"days = {days}: the data go on to day {last_day}; raise days to that")
        self._loss |= {
            "column": settings(scenario).columns.index(fit.observe),
            "observed": self.cases.counts,
            "period_days": self.cases.period_days,
            "scale": fit.scale,
        }

    def rounded(self, positions: Floats) -> Floats:
        """A swarm moves freely, and the whole-number parameters are rounded only to be run."""
        return np.where(self.whole, np.floor(positions + 0.5), positions)

    def named(self, point: Floats) -> dict[str, float]:
        values = zip(self.keys, point.tolist(), self.whole, strict=True)
        return {key: int(value) if whole else value for key, value, whole in values}

    def batch(self, runs: NDArray[np.uint64], points: Floats, cutoffs: Floats | None) -> Batch:
        """Without cut-offs, each run's simulated periods follow its loss and scale."""
        loss = json.dumps(self._loss | {"keep_periods": cutoffs is None})
        cutoffs = np.empty(0) if cutoffs is None else cutoffs
        return Batch(self.plan, self.seed, runs, points, "loss", loss, cutoffs)
