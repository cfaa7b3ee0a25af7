"""A scenario's fit by a particle swarm. Evaluation i is run number i."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from epi.batch import Batch, Outcome
from epi.results.fit import FILES, HISTORY, FitResult
from epi.scenario import Scenario, keys, settings
from epi.scenario.schema.lookup import declaration
from epi.scenario.schema.markers import Key
from epi.studies.fit import Fitting
from epi.studies.fit.objective import LossFunction
from epi.studies.fit.swarm import SearchSpace, Swarm
from epi.studies.identity import identity


class SwarmFit(Swarm, Fitting):
    files: tuple[str, ...] = FILES

    def __init__(self, scenario: Scenario, function: LossFunction | None = None) -> None:
        Fitting.__init__(self, scenario, function)
        objective, bounds = self.objective, list(self.objective.fit.parameters.values())
        speeds = np.array([b.speed or (b.max - b.min) / 10 for b in bounds])
        space = SearchSpace(
            positions=np.array([(b.min, b.max) for b in bounds]).T,
            velocities=np.array([-speeds, speeds]),
            whole=objective.whole,
            seed=objective.seed,
            runs_per_point=objective.fit.runs_per_point,
            loss_without_cases=objective.loss_without_cases,
        )
        self.place_particles(objective.fit.pso, space)

    def ask(self, start: int, most: int) -> Batch:
        count = min(most, self.ready - start)
        runs = self.objective.runs(start, count)
        cutoffs = self.cutoffs[self._particles(start, count)]
        return self.objective.batch(runs, self.points(start, count), cutoffs)

    def tell(self, outcome: Outcome) -> Outcome | None:
        return self.absorb(self.objective.scores(outcome))

    def identity(self, scenario: Scenario) -> dict[str, Any]:
        fit = settings(scenario).fit
        parameters = fit.parameters if fit else {}
        # A fitted key's own value plays no part, because the swarm replaces it.
        unused = {"runs", "first_run", *parameters}
        fixed = {
            key: value
            for key, value in identity(scenario).items()
            if key not in unused and Key.STEERABLE not in declaration(keys.split(key)).properties
        }
        return fixed | {"the fitted keys": list(parameters)}

    def result(self, journal: Sequence[Outcome], evaluate: Callable[[Batch], Outcome]) -> FitResult:
        # Make the best run again, and then runs at the same point that took no part in the search.
        near_best, fresh = self._kept_rows(), min(max(self.told // 10, 20), 1000)
        runs = np.concatenate([self.kept_runs[:1], self.objective.runs(self.told, fresh)])
        points = np.repeat(self.kept[:1, 2:], len(runs), axis=0)
        history = np.concatenate([np.empty((0, len(HISTORY))), *journal])
        replays = evaluate(self.objective.batch(runs, points, None))
        replays[:, :2] = self.objective.scores(replays)
        made = self.told * self.objective.fit.runs_per_point
        observations = self.objective.observations
        return FitResult(self.scenario, observations, made, near_best, replays, history)
