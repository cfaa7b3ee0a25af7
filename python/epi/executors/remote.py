"""What a Dask worker does with a batch."""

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
    """A network, and the buffers of the runs on it. Dask frees them when the study ends."""

    def __init__(self, network: bytes) -> None:
        self.network, self.inputs = network, network_from(network) if network else None
        self.plan = Plan("", None)
        self.pools: SimpleQueue[_kernel.Pool] = SimpleQueue()

    def __reduce__(self) -> tuple[Any, ...]:
        return Kept, (self.network,)


class UnwantedError(Exception):
    """The driver has cancelled the task, or is gone."""


def watchman() -> Callable[[], None]:
    """Raises once the current task is no longer wanted. Dask itself can't stop a running one."""
    worker = get_worker()
    task = worker.state.tasks.get(worker.get_current_task())

    def look() -> None:
        if task is None or task.state == "cancelled":
            raise UnwantedError

    return look


def _new_pool() -> _kernel.Pool:
    worker, free = get_worker(), machine.free_memory()
    memory = min(free, worker.memory_manager.memory_limit or free)
    return _kernel.Pool(1, memory // worker.state.nthreads)


def compute(kept: Kept | str, spec: str, *fields: Any) -> tuple[Outcome, float] | None:
    """The outcome of the first runs or of all, and its seconds. `fields` are a batch's others."""
    if isinstance(kept, str):
        raise OSError(f"a worker that has just joined {kept}")
    if (plan := kept.plan).spec != spec:
        plan = kept.plan = Plan(spec, kept.inputs)
    try:
        pool = kept.pools.get_nowait()
    except Empty:
        pool = _new_pool()
    look, began = watchman(), time.monotonic()

    def watch(_finished: int) -> bool:
        look()
        return time.monotonic() - began > _MOST_SECONDS

    try:
        return evaluate(Batch(plan, *fields), pool, watch), time.monotonic() - began
    except UnwantedError:
        return None
    finally:
        kept.pools.put(pool)
