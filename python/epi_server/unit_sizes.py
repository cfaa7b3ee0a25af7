"""The size of a study's next unit, from the kernel's estimates and the measured pace."""

from functools import lru_cache
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from epi.batch import Batch, Estimate, Plan
from epi.executors.batch_size import most_runs
from epi.protocol import MAX_OUTCOME_BYTES, MAX_UNIT_RUNS
from epi.protocol.batches import particles, row_bytes, run_bytes
from epi.protocol.worker import PROCESS_BYTES
from epi.studies import SavedStudy
from epi_server.studies import StudyRecord

# The most bytes of a unit's points or of its outcome, unless a single run needs more.
_UNIT_BYTES = MAX_OUTCOME_BYTES // 8
_MOST_AHEAD = 64


class NextUnit(NamedTuple):
    batch: Batch
    # The kernel's estimate in seconds, which is yet to be multiplied by the study's pace.
    estimate: float
    memory: int
    # The most runs for the unit after this one.
    next_runs: int


@lru_cache(maxsize=256)
def _estimate(plan: Plan, point: tuple[float, ...]) -> Estimate:
    return plan.estimate(point)


def _sized(
    record: StudyRecord, study: SavedStudy[Any], unit_seconds: float, cores: int
) -> NextUnit:
    """Units start small and grow gradually, in case the estimate is poor."""
    left = study.ready - record.cut
    runs = min(left, record.next_runs, MAX_UNIT_RUNS)
    while True:
        batch = study.ask(record.cut, runs)
        runs = len(batch.runs)
        points = {tuple(batch.points[row].tolist()) for row in {0, runs // 2, runs - 1}}
        estimates = [_estimate(batch.plan, point) for point in points]
        # Most of a fit's runs stop early at their cut-off, so the kernel's estimate would be far
        # too long. A constant leaves the sizing to the measured pace. A filter is too costly for
        # that, as its first units would be late by far.
        copies, per_run = particles(batch), sum(e.seconds for e in estimates) / len(estimates)
        per_run = 1e-3 if study.adaptive and copies == 1 else per_run * copies
        most = min(
            most_runs(study, record.cut, cores, per_run * record.pace, unit_seconds),
            _UNIT_BYTES / run_bytes(batch),
        )
        if runs <= max(most, 1):
            break
        # The unit shrinks by steps, because its costly runs may all lie at its far end.
        runs = max(int(most), runs // 4, 1)
    needs = max(e.least_bytes if study.adaptive else e.likely_bytes for e in estimates)
    if copies > 1:
        needs = max(estimate.filter_bytes(copies) for estimate in estimates)
    network = 6 * batch.plan.inputs.size if batch.plan.inputs else 0
    memory = PROCESS_BYTES + needs + network + 6 * runs * row_bytes(batch)
    # A unit that was short only because it ended an iteration says nothing about the next.
    following = record.next_runs if runs == left else max(1, int(min(4 * runs, most)))
    return NextUnit(batch, per_run * runs, memory, following)


class Cutter:
    """Cuts a study's next units. Like units are cut many at once, since asking a study for a batch
    and sizing it costs as much for one small unit as for dozens."""

    def __init__(self, unit_seconds: float) -> None:
        self._unit_seconds = unit_seconds
        # By study: the units that follow its latest, from the last, each with its first run.
        self._ahead: WeakKeyDictionary[SavedStudy[Any], list[tuple[int, NextUnit]]] = (
            WeakKeyDictionary()
        )

    def next_unit(self, record: StudyRecord, study: SavedStudy[Any], cores: int) -> NextUnit:
        """The unit from `record.cut` on. It is offered again until the cut moves past it."""
        ahead = self._ahead.get(study, [])
        while ahead and ahead[-1][0] != record.cut:
            ahead.pop()
        if ahead:
            return ahead[-1][1]
        unit = _sized(record, study, self._unit_seconds, cores)
        runs, count = len(unit.batch.runs), min(cores // 4, _MOST_AHEAD)
        # Sizes change while they still grow, in a fit, and toward a study's end.
        is_steady = unit.next_runs <= runs and study.ready - record.cut > 4 * cores * runs
        if is_steady and not study.adaptive and count > 1 and runs * count <= MAX_UNIT_RUNS:
            whole = study.ask(record.cut, runs * count)
            # Other points may need more memory or time, and so must be sized by themselves.
            if (whole.points == whole.points[0]).all():
                firsts = range(0, len(whole.runs) - runs + 1, runs)
                self._ahead[study] = [
                    (record.cut + at, NextUnit(whole.rows(slice(at, at + runs)), *unit[1:]))
                    for at in reversed(firsts)
                ]
        return unit
