"""Running batches on this machine's threads."""

import operator
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from epi import _kernel, machine
from epi.batch import Batch, Outcome, evaluate
from epi.errors import InputError

if TYPE_CHECKING:
    from epi.executors.batches import Batches
    from epi.studies import Study

MAX_JOBS = 1024
# A study that saves gets an outcome about this often, however much its runs differ in cost.
_SLICE_SECONDS = 0.5
_SLICE_RUNS = 1 << 16
# At the end of a slice, threads wait for the slowest evaluation, which for filters would be much of
# so short a slice. Their rows may also be so large that a slice must have fewer.
_FILTER_SLICE_SECONDS, _FILTER_SLICE_BYTES = 3.0, 1 << 26


def thread_count(jobs: int | None) -> int:
    if jobs is None:
        jobs = machine.cores()
    if not hasattr(jobs, "__index__") or not 1 <= jobs <= MAX_JOBS:
        raise InputError(f"jobs = {jobs!r}: must be a whole number from 1 to {MAX_JOBS}")
    return operator.index(jobs)


class Threads:
    def __init__(self, jobs: int | None, *, sliced: bool) -> None:
        """Unless `sliced`, all that is ready is one batch, whose outcome then needs no copying."""
        self._threads = thread_count(jobs)
        self._pool = _kernel.Pool(self._threads, machine.free_memory())
        self._sliced = sliced

    def outcomes(
        self, study: "Study[Any] | Batches", progress: Callable[[int], None]
    ) -> Iterator[Outcome]:
        def watch(finished: int) -> bool:
            progress(finished)
            return self._sliced and time.monotonic() > deadline

        while study.told < study.ready:
            batch = study.ask(study.told, _SLICE_RUNS if self._sliced else study.ready)
            batch, seconds = self._slice_of(batch)
            deadline = time.monotonic() + seconds
            yield evaluate(batch, self._pool, watch)

    def _slice_of(self, batch: Batch) -> tuple[Batch, float]:
        """The first runs of a batch, and the seconds after which no more of them begin."""
        if self._sliced and batch.keep == "loss":
            from epi.protocol.batches import particles, row_bytes

            if particles(batch) > 1:
                most = max(_FILTER_SLICE_BYTES // row_bytes(batch), self._threads)
                return batch.rows(slice(most)), _FILTER_SLICE_SECONDS
        return batch, _SLICE_SECONDS

    def evaluate(self, batch: Batch) -> Outcome:
        return evaluate(batch, self._pool)
