"""The base of the studies whose runs are all decided from the start."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epi.batch import Outcome
from epi.scenario import Scenario
from epi.studies import State
from epi.studies.identity import identity


class FixedStudy:
    adaptive = False
    told = 0
    total: int
    # The evaluations that were passed over, as (first, end).
    _gaps: tuple[tuple[int, int], ...] = ()

    @property
    def ready(self) -> int:
        return self.total

    def tell(self, outcome: Outcome) -> Outcome:
        self.told += len(outcome)
        return outcome

    def skip_to(self, start: int) -> None:
        """Go on without the evaluations before `start`, in order to make a partial result."""
        self._gaps, self.told = (*self._gaps, (self.told, start)), start

    def told_spans(self) -> list[range]:
        ends = [0, *(end for gap in self._gaps for end in gap), self.told]
        return [range(*ends[at : at + 2]) for at in range(0, len(ends), 2)]

    def notable(self, outcome: Outcome, first: int) -> list[int]:
        return []

    def identity(self, scenario: Scenario) -> dict[str, Any]:
        return identity(scenario)

    def state(self) -> State:
        return {"told": np.array(self.told)}

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        self.told = int(state["told"])
