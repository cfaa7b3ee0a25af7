"""The base class of the methods of fitting."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epi.batch import Batch, Floats, Outcome
from epi.errors import InputError, warn
from epi.scenario import Scenario, changed
from epi.scenario.provenance import recorded
from epi.studies import State
from epi.studies.fit.objective import LossFunction, Objective
from epi.studies.fit.search import Search

_MOST_NOTABLE = 16


class Fitting(Search):
    kind = "fit"
    adaptive = True

    def __init__(self, scenario: Scenario, function: LossFunction | None = None) -> None:
        self.scenario = recorded(scenario, study="fit")
        self.objective = Objective(self.scenario, function)
        fit = self.objective.fit
        super().__init__(fit.evaluations // fit.runs_per_point, len(self.objective.keys))

    def _worth_keeping(self, losses: Floats) -> NDArray[np.intp]:
        raise NotImplementedError

    def notable(self, outcome: Outcome, first: int) -> list[int]:
        near = self._worth_keeping(outcome[:, 0])
        rows: list[int] = near[np.argsort(outcome[near, 0], kind="stable")[:_MOST_NOTABLE]].tolist()
        return rows

    def best_batch(self) -> Batch | None:
        """Return a batch that makes the best run so far again, and keeps its periods."""
        if not len(self.kept):
            return None
        return self.objective.batch(self.kept_runs[:1], self.kept[:1, 2:], None)

    def _kept_rows(self) -> list[dict[str, Any]]:
        if not len(self.kept):
            raise InputError("no run had a finite loss, so there is no result")
        return [
            {"run": run, "loss": row[0], "scale": row[1], **self.objective.named(row[2:])}
            for run, row in zip(self.kept_runs.tolist(), self.kept, strict=True)
        ]

    def _function_name(self) -> str:
        if (function := self.objective.function) is None:
            return ""
        return getattr(function, "__qualname__", type(function).__name__)

    def state(self) -> State:
        return super().state() | {"function": np.array(self._function_name())}

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        if (function := str(state.get("function", ""))) != self._function_name():
            raise InputError(f"this fit was begun with the loss {function}; use another folder")
        super().restore(state)
        if self.told > self.total:
            fit = self.objective.fit
            made = self.told * fit.runs_per_point
            warn(f"fit.evaluations = {fit.evaluations}, but {made:,} runs are already made")
            self.scenario = changed(self.scenario, {"fit.evaluations": made})
            self.total = self.told
