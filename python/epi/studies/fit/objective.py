"""What a fit minimises: the distance from the data, as a function of a point and a run number."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from epi.batch import Batch, Floats, Outcome, run_numbers
from epi.errors import InputError, shown
from epi.scenario import Scenario
from epi.scenario.feasibility import ParameterBox
from epi.scenario.filtering import FilterRequest
from epi.scenario.observations import Observations, fit_of
from epi.scenario.schema.fit import Bounds, Fit

# A loss function takes the simulated and the observed counts. They are arrays, or mappings of
# arrays if there are several series.
LossFunction: TypeAlias = Callable[[Any, Any], float]
_MOST_PARAMETERS = 64


class Objective:
    def __init__(self, scenario: Scenario, function: LossFunction | None = None) -> None:
        self.fit, self.seed, self.function = fit_of(scenario), scenario["seed"], function
        if self.fit.loss == "python" and not function:
            raise InputError(
                'fit.loss = "python": only epi.fit(scenario, loss=function) can run this, '
                "on this machine"
            )
        noisy, filtered = self.fit.method != "pso", self.fit.method == "filter"
        if filtered and function:
            raise InputError('a filter has its own loss; use a function with method = "abc"')
        self.bounds = fitted_bounds(self.fit)
        # A filter can also run at the scenario's own values.
        if not (self.bounds or filtered) or len(self.bounds) > _MOST_PARAMETERS:
            example = '"disease.transmission" = [0.01, 0.05]'
            raise InputError(f"fit.parameters: give 1 to 64 keys to fit, such as {example}")
        self.keys = list(self.bounds)
        try:
            box = ParameterBox(scenario, {key: (b.min, b.max) for key, b in self.bounds.items()})
        except InputError as error:
            normal = any(bounds.prior == "normal" for bounds in self.bounds.values())
            hint = ". A normal prior reaches 4 sd from its mean, unless it has min and max" * normal
            raise InputError(f"within the bounds of fit.parameters, {error}{hint}") from None
        self.plan, self.ranges = box.plan, box.ranges
        self.whole = np.array([b.whole or key in box.whole for key, b in self.bounds.items()])
        self.observations = Observations(box.scenario, box.ranges, noisy=noisy, filtered=filtered)
        self._losses = [
            FilterRequest(self.observations, self.fit.particles, int(keep), paths=keep).loss()
            if filtered
            else self.observations.loss(keep_periods=keep)
            for keep in (False, True)
        ]

    @property
    def loss_without_cases(self) -> float:
        """The RMSE of a run without cases. It is infinity if the fit uses another loss."""
        if self.fit.loss != "rmse":
            return math.inf
        terms = [
            (series.table.weight or 1.0, count)
            for series in self.observations.series
            for count in series.cases.counts[: series.fitted]
            if count is not None
        ]
        squares = math.fsum(weight * count * count for weight, count in terms)
        return math.sqrt(squares / math.fsum(weight for weight, _ in terms))

    def rounded(self, positions: Floats) -> Floats:
        return rounded(positions, self.whole)

    def named(self, point: Floats) -> dict[str, float]:
        values = zip(self.keys, point.tolist(), self.whole, strict=True)
        return {key: int(value) if whole else value for key, value, whole in values}

    def runs(self, start: int, count: int) -> NDArray[np.uint64]:
        """Return the first run number of each of these evaluations."""
        return run_numbers(start, count) * np.uint64(self.fit.runs_per_point)

    def batch(self, runs: NDArray[np.uint64], points: Floats, cutoffs: Floats | None) -> Batch:
        """Without cut-offs, each run's simulated periods follow its loss and scales."""
        if cutoffs is None or self.function:
            return Batch(self.plan, self.seed, runs, points, "loss", self._losses[True])
        return Batch(self.plan, self.seed, runs, points, "loss", self._losses[False], cutoffs)

    def scores(self, outcome: Outcome) -> Floats:
        """Return each row's loss and its first series' scale.

        An outcome of two columns is taken to be those already.
        """
        if not self.function or outcome.shape[1] == 2:
            return outcome[:, :2]
        series = self.observations.series
        parts = zip(series, self.observations.simulated(outcome), strict=True)
        simulated = {one.name: one.as_observed(part) for one, part in parts}
        observed = {one.name: one.observed[: one.fitted] for one in series}
        scores = outcome[:, :2].copy()
        for row in range(len(outcome)):
            ours = {name: counts[row] for name, counts in simulated.items()}
            theirs = {name: counts.copy() for name, counts in observed.items()}
            pair = (ours, theirs) if len(series) > 1 else (*ours.values(), *theirs.values())
            scores[row, 0] = checked_loss(self.function(*pair))
        return scores


def fitted_bounds(fit: Fit) -> dict[str, Bounds]:
    """The bounds of each key that a fit varies."""
    bounds = dict(fit.parameters)
    # Where reports have a law, it depends on the scale, which then can't be chosen afterwards.
    for key, table in fit.tables().items() if fit.method != "pso" else ():
        if table.scale[0] < table.scale[1]:
            low, high = table.scale
            bounds.setdefault(f"{key}.scale", Bounds(min=low, max=high))
    return bounds


def rounded(positions: Floats, whole: NDArray[np.bool_]) -> Floats:
    """A search moves freely, and the whole-number parameters are rounded only to be run."""
    return np.where(whole, np.floor(positions + 0.5), positions)


def checked_loss(loss: Any) -> float:
    try:
        if not isinstance(loss, str) and float(loss) >= 0:
            return float(loss)
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"a loss must be a number of 0 or more, and this one is {shown(loss)}. "
        "Missing periods are NaN among the observed counts"
    )
