"""What a spec refers to by number, gathered while it is made."""

from dataclasses import dataclass, field

from epi.batch import Edges, Inputs
from epi.scenario.community import Ids


@dataclass
class Gathering:
    """A spec's inputs in the making. Each method gives the number that refers to one."""

    networks: list[Edges] = field(default_factory=list)
    arrays: list[Ids] = field(default_factory=list)

    def network(self, edges: Edges) -> int:
        self.networks.append(edges)
        return len(self.networks) - 1

    def array(self, numbers: Ids) -> int:
        self.arrays.append(numbers)
        return len(self.arrays) - 1

    def gathered(self) -> Inputs | None:
        if len(self.networks) == 1 and not self.arrays:
            return self.networks[0].alone
        return (
            Inputs(tuple(self.networks), tuple(self.arrays))
            if self.networks or self.arrays
            else None
        )
