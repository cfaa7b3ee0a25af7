"""How many runs to put in a batch that another machine computes.

The Dask executor and the project server both size their batches by this rule.
"""

import math
from typing import Protocol

# A shorter batch would spend more time travelling than being computed.
_SHORTEST_SECONDS = 0.05


class _Runs(Protocol):
    """The part of a study that the rule reads."""

    @property
    def told(self) -> int: ...

    @property
    def ready(self) -> int: ...


def most_runs(
    study: _Runs, start: int, cores: int, run_seconds: float, batch_seconds: float
) -> float:
    """The most runs for the batch that begins at `start`, if a run takes `run_seconds`.

    A batch lasts at most `batch_seconds`. Batches shrink toward the end of the runs that are ready,
    so that all the cores finish together. The result may be less than 1.
    """
    # A fit waits for its whole iteration, so the iteration is shared out at once. Other studies
    # share out half of what is left each time.
    adaptive = getattr(study, "adaptive", False)
    to_share = study.ready - study.told if adaptive else (study.ready - start) / 2
    share = math.ceil(to_share / max(cores, 1))
    return min(batch_seconds / run_seconds, max(share, _SHORTEST_SECONDS / run_seconds))
