"""What every part of the lowering reads, and the large inputs that the parts collect."""

from dataclasses import dataclass, field

from epi.batch import Edges, Inputs
from epi.scenario import Scenario
from epi.scenario.keys import Data
from epi.scenario.people import Ids, People
from epi.scenario.schema import Settings


@dataclass
class Context:
    """One scenario on its way to a spec.

    Networks and arrays are too large for the spec's JSON, which refers to them by number.
    """

    scenario: Scenario
    settings: Settings
    #: The scenario in full. Take numbers from here, because a varied one refers to its column.
    data: Data
    people: People
    _networks: list[Edges] = field(default_factory=list)
    _arrays: list[Ids] = field(default_factory=list)

    def add_network(self, edges: Edges) -> int:
        """Keep a network as an input, and return its number."""
        self._networks.append(edges)
        return len(self._networks) - 1

    def add_array(self, numbers: Ids) -> int:
        """Keep an array as an input, and return its number."""
        self._arrays.append(numbers)
        return len(self._arrays) - 1

    def inputs(self) -> Inputs | None:
        if len(self._networks) == 1 and not self._arrays:
            return self._networks[0].alone
        networks, arrays = tuple(self._networks), tuple(self._arrays)
        return Inputs(networks, arrays) if networks or arrays else None
