"""A swarm whose settings change at given evaluations, as if it were stopped there and steered."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import NDArray

from epi.batch import Outcome
from epi.scenario import Scenario
from epi.studies.fit.pso import SwarmFit

# The key under which a server stores a fit's earlier settings, beside its latest. An epi that
# can't follow them does not know the key, and so refuses the fit.
EARLIER = "steered_so_update_epi"


class SteeredSwarm(SwarmFit):
    def __init__(self, scenarios: Sequence[Scenario], changes_at: Sequence[int]) -> None:
        """Each scenario after the first holds from the evaluation that `changes_at` has for it."""
        super().__init__(scenarios[0])
        # They are made now, because that reads their files, and telling must be quick.
        self._later = list(zip(changes_at, map(SwarmFit, scenarios[1:]), strict=True))
        self.total = self._later[-1][1].total

    @property
    def ready(self) -> int:
        return min(super().ready, self._later[0][0]) if self._later else super().ready

    def tell(self, outcome: Outcome) -> Outcome | None:
        rows = super().tell(outcome)
        if self._later and self.told == self._later[0][0]:
            self.restore(self.state())
        return rows

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        while self._later and self._later[0][0] <= state["told"]:
            _, fit = self._later.pop(0)
            self.scenario, self.objective = fit.scenario, fit.objective
            self.place_particles(fit.swarm, fit.space)
        super().restore(state)
