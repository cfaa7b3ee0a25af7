"""What the kernel's particle filter is asked for, and how its rows are read.

`rust/kernel/src/run/filter` has the method, and the order of a row's cells.
"""

import json
from dataclasses import dataclass

import numpy as np

from epi.batch import DERIVED, Floats, Outcome
from epi.errors import InputError
from epi.scenario import Scenario, changed, settings
from epi.scenario.feasibility import ParameterBox
from epi.scenario.observations import Observations, fit_of


def with_storage_for_filters(scenario: Scenario) -> Scenario:
    """Count the population where that is possible, unless the scenario says how to store it.

    The choice is written into the scenario, so that it is part of the result's record.
    """
    contacts = settings(scenario).contacts
    layers = contacts.tables().values()
    if any(one.kind != "complete" for one in layers):
        return scenario
    if any(one.storage != "auto" for one in (contacts, *layers)):
        return scenario
    ranges = {key: (own.min, own.max) for key, own in fit_of(scenario).parameters.items()}
    try:
        ParameterBox(counted := changed(scenario, {"contacts.storage": "counted"}), ranges)
    except InputError:
        return changed(scenario, {"contacts.storage": "stored"})
    return counted


@dataclass(frozen=True)
class Filtered:
    """The rows of some filters, taken apart. The first axis of each array has the filters.

    A list has an entry for each series. What was not asked for is empty.
    """

    #: Minus infinity for a filter in which no particle could have given some count.
    log_likelihoods: Floats
    #: By period: the logarithm of its count's chance given the earlier ones, and the effective
    #: number of particles after it. Both are 0 without a count, and once all particles are lost.
    log_chances: list[Floats]
    effective_particles: list[Floats]
    #: By period and draw: what whole paths would have reported, given all the counts.
    paths: list[Floats]
    #: By period and draw: the count that the filter expected before it saw it.
    predictions: list[Floats]
    #: By value, day and draw. The values are the chosen columns, and then `DERIVED`.
    days: Floats

    def paths_by_draw(self) -> list[Floats]:
        """For each series, a row of periods for each path, filter after filter."""
        return [paths.transpose(0, 2, 1).reshape(-1, paths.shape[1]) for paths in self.paths]


@dataclass(frozen=True)
class FilterRequest:
    """A filter, and what to keep of it besides its likelihood."""

    observations: Observations
    particles: int
    #: How many particles stand for each thing that is kept.
    draws: int = 0
    #: The periods to go on for after the last count.
    ahead: int = 0
    paths: bool = False
    #: Whether to keep each period's chance, effective particles and predictions.
    diagnostics: bool = False
    #: Places in a run's row to keep for every day up to the scenario's `days`.
    columns: tuple[int, ...] = ()
    #: A day's values are drawn given the counts of this many further days. Without it they are
    #: given all counts, and each draw is one path, but few paths differ in their early days.
    lag: int | None = None

    def loss(self) -> str:
        """Return the JSON for a batch that keeps "loss"."""
        own = {"particles": self.particles, "draws": self.draws, "lag": self.lag}
        kept = {"diagnostics": self.diagnostics, "columns": self.columns}
        series = self.observations.lowered(self.ahead)
        shared = {"dialect": 3, "series": series, "measure": "poisson", "runs": 1}
        return json.dumps(shared | {"keep_periods": self.paths, "filter": own | kept})

    def read(self, outcome: Outcome) -> Filtered:
        lengths = self.observations.lengths(self.ahead)
        rest = outcome[:, 1 + len(lengths) :]

        def take(is_kept: bool, cells: int) -> list[Floats]:
            nonlocal rest
            parts = []
            for length in lengths if is_kept else ():
                own, rest = np.split(rest, [length * cells], axis=1)
                parts.append(own.reshape(len(own), length, cells))
            return parts

        diagnosed = take(self.diagnostics, 2)
        paths, predictions = take(self.paths, self.draws), take(self.diagnostics, self.draws)
        values = len(self.columns) + len(DERIVED) if self.columns else 0
        days = rest.shape[1] // max(values * self.draws, 1)
        return Filtered(
            log_likelihoods=-outcome[:, 0],
            log_chances=[-part[..., 0] for part in diagnosed],
            effective_particles=[part[..., 1] for part in diagnosed],
            paths=paths,
            predictions=predictions,
            days=rest.reshape(len(rest), values, days, self.draws),
        )
