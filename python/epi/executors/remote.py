"""What a Dask worker does with a batch. The driver calls `Kept` and `compute` by name."""

import time
from collections.abc import Callable
from queue import Empty, SimpleQueue
from typing import Any

from distributed import get_worker

from epi import _kernel, machine
from epi.batch import Batch, Outcome, Plan, evaluate
from epi.protocol.batches import network_from

# A batch that takes longer hands back the runs that it has not begun.
_MOST_SECONDS = 5.0


class Kept:
    """What a worker keeps between batches: a network, and the buffers of the runs on it. Dask frees
    them when the study ends."""

    def __init__(self, network: bytes) -> None:
        self.network, self.inputs = network, network_from(network) if network else None
        self.plan = Plan("", None)
        self.pools: SimpleQueue[_kernel.Pool] = SimpleQueue()

    def __reduce__(self) -> tuple[Any, ...]:
        return Kept, (self.network,)


class TaskCancelledError(Exception):
    """The driver has cancelled the task, or is gone."""


def cancellation_check() -> Callable[[], None]:
    """A function that raises once the current task is cancelled, since Dask can't stop it."""
    worker = get_worker()
    task = worker.state.tasks.get(worker.get_current_task())

    def check_cancelled() -> None:
        if task is None or task.state == "cancelled":
            raise TaskCancelledError

    return check_cancelled


def _new_pool() -> _kernel.Pool:
    worker, free = get_worker(), machine.free_memory()
    memory = min(free, worker.memory_manager.memory_limit or free)
    return _kernel.Pool(1, memory // worker.state.nthreads)


def compute(kept: Kept | str, spec: str, *fields: Any) -> tuple[Outcome, float] | None:
    """The outcome of the batch's first runs, or of all, and the seconds that they took.

    `fields` are the batch's fields after its plan. `kept` is a string if the worker that was to
    hold the network refused to.
    """
    if isinstance(kept, str):
        raise OSError(f"a worker that has just joined {kept}")
    if (plan := kept.plan).spec != spec:
        plan = kept.plan = Plan(spec, kept.inputs)
    try:
        pool = kept.pools.get_nowait()
    except Empty:
        pool = _new_pool()
    check_cancelled, began = cancellation_check(), time.monotonic()

    def watch(_finished: int) -> bool:
        check_cancelled()
        return time.monotonic() - began > _MOST_SECONDS

    try:
        return evaluate(Batch(plan, *fields), pool, watch), time.monotonic() - began
    except TaskCancelledError:
        return None
    finally:
        kept.pools.put(pool)
