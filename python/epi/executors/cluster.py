"""Running batches on the workers of a Dask cluster."""

import heapq
import math
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any, Self, TypeAlias

from epi.batch import Batch, Inputs, Outcome
from epi.executors.batch_size import most_runs
from epi.executors.batches import Batches
from epi.executors.connecting import call, result_of
from epi.protocol.batches import checksum, network_bytes, row_bytes

if TYPE_CHECKING:
    from distributed import Client, Future

    from epi.studies import Study

Task: TypeAlias = "Future[Any]"

_BATCH_SECONDS = 1.0
_BATCH_BYTES, _BATCH_RUNS = 1 << 24, 1 << 16
# The limits, for each of the cluster's threads, on the batches that are being computed and on the
# finished batches that wait for an earlier one.
IN_FLIGHT = 2
_WAITING = 16


class Cluster:
    def __init__(self, client: "Client") -> None:
        self._client = client
        self._network_tasks: dict[Inputs | None, Task] = {}
        self._by_content: dict[str, Task] = {}
        # The runs that each task was given, as (first, end).
        self._in_flight: dict[Task, tuple[int, int]] = {}
        self._counted_at, self._threads = -math.inf, 1
        # The seconds that a run took in the latest batch, and how many runs that batch had.
        self._run_seconds, self._latest_runs = math.inf, 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._client.status == "running":
            with suppress(OSError):
                self._client.cancel([*self._in_flight, *self._by_content.values()])

    def outcomes(
        self, study: "Study[Any] | Batches", progress: Callable[[int], None]
    ) -> Iterator[Outcome]:
        # `unsent` is a heap of the spans of runs that are yet to be sent. `finished` has the
        # outcomes that are yet to be told, by their first runs.
        unsent: list[tuple[int, int]] = []
        finished: dict[int, Outcome] = {}
        arrivals: SimpleQueue[Task] = SimpleQueue()
        known = furthest = study.told
        while study.told < study.ready:
            if known < study.ready:
                heapq.heappush(unsent, (known, known := study.ready))
            threads = self._count_threads()
            while unsent and len(self._in_flight) < IN_FLIGHT * threads:
                if len(finished) >= _WAITING * threads and unsent[0][0] >= furthest:
                    break
                start, end = heapq.heappop(unsent)
                # Batches grow by steps, in case the runs so far were cheaper than the rest.
                most = most_runs(study, start, threads, self._run_seconds, _BATCH_SECONDS)
                most = min(most, 16 * self._latest_runs, _BATCH_RUNS, end - start)
                batch = study.ask(start, max(int(most), 1))
                batch = batch.rows(slice(max(_BATCH_BYTES // row_bytes(batch), 1)))
                if (batch_end := start + len(batch.runs)) < end:
                    heapq.heappush(unsent, (batch_end, end))
                task, furthest = self._send(batch), max(furthest, batch_end)
                self._in_flight[task] = start, batch_end
                task.add_done_callback(arrivals.put)
            with suppress(Empty):
                task = arrivals.get(timeout=0.1)
                (outcome, seconds), (start, end) = result_of(task), self._in_flight.pop(task)
                finished[start], self._latest_runs = outcome, len(outcome)
                self._run_seconds = max(seconds, 1e-6) / len(outcome)
                if start + len(outcome) < end:
                    heapq.heappush(unsent, (start + len(outcome), end))
            while study.told in finished:
                yield finished.pop(study.told)
            progress(sum(map(len, finished.values())))

    def evaluate(self, batch: Batch) -> Outcome:
        batches = Batches([batch])
        return next(batches.gathered(self.outcomes(batches, lambda _: None)))

    def _count_threads(self) -> int:
        if time.monotonic() - self._counted_at > 1:
            if self._client.status != "running":
                raise OSError("the Dask scheduler was lost")
            self._threads = max(sum(self._client.nthreads().values()), 1)
            self._counted_at = time.monotonic()
        return self._threads

    def _send(self, batch: Batch) -> Task:
        fields = (batch.seed, batch.runs, batch.points, batch.keep, batch.loss, batch.cutoffs)
        return self._submit(
            "compute", self._network_task(batch.plan.inputs), batch.plan.spec, *fields
        )

    def _network_task(self, inputs: Inputs | None) -> Task:
        """The task that holds these inputs on the workers. Unlike scattered data, a task's result
        is made again if the workers that hold it are lost."""
        if inputs not in self._network_tasks:
            network = network_bytes(inputs) if inputs else b""
            if (digest := checksum(network)) not in self._by_content:
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Sending large graph")
                    self._by_content[digest] = self._submit("Kept", network)
            self._network_tasks[inputs] = self._by_content[digest]
        return self._network_tasks[inputs]

    def _submit(self, name: str, *arguments: object) -> Task:
        key = f"epi-{name.lower()}-{uuid.uuid4().hex}"
        return self._client.submit(call, f"epi.executors.remote:{name}", *arguments, key=key)
