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

import numpy as np

from epi.batch import Batch, Inputs, Outcome
from epi.executors.connecting import answer, call
from epi.protocol.batches import checksum, network_bytes, row_bytes

if TYPE_CHECKING:
    from distributed import Client, Future

    from epi.studies import Study

Task: TypeAlias = "Future[Any]"

_BATCH_SECONDS = 1.0
# Below this, a batch spends more time travelling than being computed.
_SHORTEST_SECONDS = 0.05
_BATCH_BYTES = 1 << 24
# For each of the cluster's threads: the batches sent and not yet back, and those that are back but
# wait for an earlier one.
IN_FLIGHT = 2
_WAITING = 16


class _Alone:
    """One batch, asked for as a study is."""

    def __init__(self, batch: Batch) -> None:
        self.batch, self.told, self.ready = batch, 0, len(batch.runs)

    def ask(self, start: int, most: int) -> Batch:
        return self.batch.rows(slice(start, start + most))


class Cluster:
    def __init__(self, client: "Client") -> None:
        self._client = client
        self._kept: dict[Inputs | None, Task] = {}
        self._by_content: dict[str, Task] = {}
        # The runs that each task was given, as (first, end).
        self._flying: dict[Task, tuple[int, int]] = {}
        self._counted, self._threads = -math.inf, 1
        # The seconds of a run, by the latest batch; and how many runs that batch had.
        self._pace, self._latest = math.inf, 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._client.status == "running":
            with suppress(OSError):
                self._client.cancel([*self._flying, *self._by_content.values()])

    def outcomes(
        self, study: "Study[Any] | _Alone", progress: Callable[[int], None]
    ) -> Iterator[Outcome]:
        # Stretches of evaluations that are yet to be sent, and outcomes that are yet to be told.
        unsent: list[tuple[int, int]] = []
        back: dict[int, Outcome] = {}
        arrivals: SimpleQueue[Task] = SimpleQueue()
        known = furthest = study.told
        while study.told < study.ready:
            if known < study.ready:
                heapq.heappush(unsent, (known, known := study.ready))
            threads = self._count_threads()
            while unsent and len(self._flying) < IN_FLIGHT * threads:
                if len(back) >= _WAITING * threads and unsent[0][0] >= furthest:
                    break
                start, end = heapq.heappop(unsent)
                batch = study.ask(start, min(end - start, self._runs(study, start, threads)))
                batch = batch.rows(slice(max(_BATCH_BYTES // row_bytes(batch), 1)))
                if (cut := start + len(batch.runs)) < end:
                    heapq.heappush(unsent, (cut, end))
                task, furthest = self._send(batch), max(furthest, cut)
                self._flying[task] = start, cut
                task.add_done_callback(arrivals.put)
            with suppress(Empty):
                task = arrivals.get(timeout=0.1)
                (outcome, seconds), (start, end) = answer(task), self._flying.pop(task)
                back[start], self._latest = outcome, len(outcome)
                self._pace = max(seconds, 1e-6) / len(outcome)
                if start + len(outcome) < end:
                    heapq.heappush(unsent, (start + len(outcome), end))
            while study.told in back:
                yield back.pop(study.told)
            progress(sum(map(len, back.values())))

    def evaluate(self, batch: Batch) -> Outcome:
        alone, outcomes = _Alone(batch), []
        for outcome in self.outcomes(alone, lambda _: None):
            alone.told += len(outcome)
            outcomes.append(outcome)
        return np.concatenate(outcomes)

    def _count_threads(self) -> int:
        if time.monotonic() - self._counted > 1:
            if self._client.status != "running":
                raise OSError("the Dask scheduler was lost")
            self._threads = max(sum(self._client.nthreads().values()), 1)
            self._counted = time.monotonic()
        return self._threads

    def _runs(self, study: "Study[Any] | _Alone", start: int, threads: int) -> int:
        """Batches grow by steps, and shrink toward the end, so that all finish together."""
        # A swarm's iteration is shared out in one go. Elsewhere, half is held back each time.
        adaptive = getattr(study, "adaptive", False)
        left = study.ready - study.told if adaptive else (study.ready - start) / 2
        share = max(math.ceil(left / threads), _SHORTEST_SECONDS / self._pace)
        return max(int(min(share, _BATCH_SECONDS / self._pace, 16 * self._latest, 1 << 16)), 1)

    def _send(self, batch: Batch) -> Task:
        fields = (batch.seed, batch.runs, batch.points, batch.keep, batch.loss, batch.cutoffs)
        return self._submit("compute", self._keep(batch.plan.inputs), batch.plan.spec, *fields)

    def _keep(self, inputs: Inputs | None) -> Task:
        """As a task and not as scattered data, so that it outlives the workers that hold it."""
        if inputs not in self._kept:
            network = network_bytes(inputs) if inputs else b""
            if (digest := checksum(network)) not in self._by_content:
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Sending large graph")
                    self._by_content[digest] = self._submit("Kept", network)
            self._kept[inputs] = self._by_content[digest]
        return self._kept[inputs]

    def _submit(self, name: str, *arguments: object) -> Task:
        key = f"epi-{name.lower()}-{uuid.uuid4().hex}"
        return self._client.submit(call, f"epi.executors.remote:{name}", *arguments, key=key)
