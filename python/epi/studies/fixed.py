"""What studies share whose every run is decided from the start."""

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

    @property
    def ready(self) -> int:
        return self.total

    def tell(self, outcome: Outcome) -> Outcome:
        self.told += len(outcome)
        return outcome

    def notable(self, outcome: Outcome) -> list[int]:
        return []

    def identity(self, scenario: Scenario) -> dict[str, Any]:
        return identity(scenario)

    def state(self) -> State:
        return {"told": np.array(self.told)}

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        self.told = int(state["told"])
