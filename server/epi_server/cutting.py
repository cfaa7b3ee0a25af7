"""How large a study's next unit should be."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from epi.batch import Batch, Estimate, Plan
from epi.protocol import MAX_OUTCOME_BYTES, MAX_UNIT_RUNS
from epi.protocol.batches import row_bytes
from epi.protocol.worker import PROCESS_BYTES
from epi.studies import SavedStudy
from epi_server.studies import Entry

# Below this, a unit spends more time travelling than being computed.
_SHORTEST_SECONDS = 0.05
# Of its points or of its outcome, unless one run needs more.
_UNIT_BYTES = MAX_OUTCOME_BYTES // 8


@dataclass(frozen=True)
class Cut:
    batch: Batch
    # The kernel's estimate in seconds, before the study's measured pace; and the bytes needed.
    estimate: float
    memory: int
    next_runs: int


@lru_cache(maxsize=256)
def _estimate(plan: Plan, point: tuple[float, ...]) -> Estimate:
    return plan.estimate(point)


def next_cut(entry: Entry, study: SavedStudy[Any], unit_seconds: float, cores: int) -> Cut:
    """Units grow gradually, in case the estimate is poor. They shrink toward the end of what is
    ready, so that all the cores finish together."""
    left = study.ready - entry.cut
    # A swarm's iteration is shared out in one go. Elsewhere, half is held back each time.
    share = math.ceil((study.ready - study.told if study.adaptive else left / 2) / max(cores, 1))
    runs = min(left, entry.next_runs, MAX_UNIT_RUNS)
    while True:
        batch = study.ask(entry.cut, runs)
        runs = len(batch.runs)
        points = {tuple(batch.points[row].tolist()) for row in {0, runs // 2, runs - 1}}
        estimates = [_estimate(batch.plan, point) for point in points]
        # Most of a fit's runs are cut short, so only its measured pace says anything.
        each = 1e-3 if study.adaptive else sum(e.seconds for e in estimates) / len(estimates)
        seconds = each * entry.pace
        most = min(
            unit_seconds / seconds,
            max(share, _SHORTEST_SECONDS / seconds),
            _UNIT_BYTES / max(row_bytes(batch), 8 * batch.points.shape[1] + 16),
        )
        if runs <= max(most, 1):
            break
        # Not all at once: the costly runs may lie at the far end.
        runs = max(int(most), runs // 4, 1)
    needs = max(e.least_bytes if study.adaptive else e.likely_bytes for e in estimates)
    network = 6 * batch.plan.inputs.size if batch.plan.inputs else 0
    memory = PROCESS_BYTES + needs + network + 6 * runs * row_bytes(batch)
    # A unit that was short only because it ended an iteration says nothing about the next.
    following = entry.next_runs if runs == left else max(1, int(min(4 * runs, most)))
    return Cut(batch, each * runs, memory, following)
