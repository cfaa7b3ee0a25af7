"""A batch of runs as pure data, and the one function that turns it into its outcome."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from epi import _kernel
from epi.errors import InputError
from epi.machine import free_memory

Floats: TypeAlias = NDArray[np.float64]
# One row for each run of a batch: integers for trajectories and summaries, floats for losses.
Outcome: TypeAlias = NDArray[Any]
# A watcher gets the number of finished runs, and returns true to end the batch early.
Watcher: TypeAlias = Callable[[int], bool | None]
#: What a filter keeps of each day besides the chosen columns: the factor of transmission in the
#: first layer; and over the last seven days, the infections and the infectiousness that made them,
#: in whole courses of the disease. The ratio of those two is Rt.
DERIVED = ("factor", "recent_infections", "recent_infectiousness")


@contextmanager
def refusing() -> Iterator[None]:
    """Report whatever the kernel refuses as an `InputError`."""
    try:
        yield
    except _kernel.Refusal as refusal:
        raise InputError(refusal.args[1]) from None


@dataclass(frozen=True, eq=False)
class Edges:
    """A given network, as the ids at the two ends of each edge. Repeats and loops may remain."""

    nodes: int
    sources: NDArray[np.uint32]
    targets: NDArray[np.uint32]
    # These are the contacts a day that each edge stands for, and in a replay its day, from 0.
    weights: NDArray[np.float32] | None = None
    days: NDArray[np.uint32] | None = None
    directed: bool = False
    # One block of a network has its place here, with the edges and the days of the whole network.
    cutout: tuple[tuple[int, int], int, int] | None = None
    # The most bytes that the network may take, if that is not simply what is free.
    memory: int | None = None

    @property
    def _fields(self) -> tuple[Any, ...]:
        return tuple(getattr(self, one.name) for one in fields(self))

    @property
    def is_plain(self) -> bool:
        return self.weights is None and self.days is None and not self.directed

    @cached_property
    def network(self) -> _kernel.Network:
        memory = free_memory() if self.memory is None else self.memory
        with refusing():
            arguments: tuple[Any, ...] = (*self._fields[:-1], memory)
            return _kernel.Network(*arguments)

    @cached_property
    def alone(self) -> "Inputs":
        """This network as the only input. The object is kept, so that caches can know it again."""
        return Inputs((self,))

    @property
    def count(self) -> int:
        """The number of edges in the whole network, without loops and repeats."""
        return self.cutout[1] if self.cutout else self.network.edges

    @property
    def period(self) -> int:
        """The days that the whole network spans, or 0 if its edges have none."""
        if self.cutout:
            return self.cutout[2]
        return 0 if self.days is None or not len(self.days) else int(self.days.max()) + 1

    def chosen(self, rows: NDArray[Any]) -> "Edges":
        return replace(
            self,
            sources=self.sources[rows],
            targets=self.targets[rows],
            weights=None if self.weights is None else self.weights[rows],
            days=None if self.days is None else self.days[rows],
        )

    def within(self, place: tuple[int, int]) -> "Edges":
        """The contacts of one block of people. `place` is its number, and how many there are."""
        first, end = _kernel.block(self.nodes, place)
        own = (first <= self.sources) & (self.sources < end)
        if not self.directed:
            own |= (first <= self.targets) & (self.targets < end)
        return self.chosen(own)

    def block(self, place: tuple[int, int]) -> "Edges":
        """The contacts `within` a block, as a network that knows of the whole."""
        return replace(self.within(place), cutout=(place, self.count, self.period))

    def __reduce__(self) -> tuple[Any, ...]:
        return Edges, self._fields


@dataclass(frozen=True, eq=False)
class Inputs:
    """The networks and arrays that are too large for a spec, which refers to them by number."""

    networks: tuple[Edges, ...] = ()
    arrays: tuple[NDArray[np.uint32], ...] = ()

    @property
    def parts(self) -> list[NDArray[Any]]:
        own = (part for e in self.networks for part in (e.sources, e.targets, e.weights, e.days))
        return [*(part for part in own if part is not None), *self.arrays]

    @property
    def size(self) -> int:
        return sum(part.nbytes for part in self.parts)


@dataclass(frozen=True)
class Estimate:
    """What a model implies, without running it. See `rust/kernel/src/model/estimate.rs`."""

    storage: str
    storages: list[str]
    keeps_edges: bool
    people: int
    mean_degree: float
    transmissibility: float
    mean_durations: list[float | None]
    least_bytes: int
    likely_bytes: int
    seconds: float
    unsplittable: str | None

    def filter_bytes(self, particles: int) -> int:
        """The memory that a filter is likely to need. Its particles share the network, and each
        has its recent past, its calendars, and a copy of what the outbreak has touched."""
        if self.storage == "counted":
            return particles * (4000 + self.likely_bytes)
        return self.least_bytes + particles * (32_000 + self.likely_bytes - self.least_bytes)


@dataclass(frozen=True, eq=False)
class Plan:
    """A scenario as the kernel reads it. Numbers in `spec` may refer to the columns of points."""

    spec: str
    inputs: Inputs | None

    @cached_property
    def parsed(self) -> _kernel.Plan:
        inputs = self.inputs or Inputs()
        return _kernel.Plan(self.spec, [edges.network for edges in inputs.networks], inputs.arrays)

    def __reduce__(self) -> tuple[Any, ...]:
        return Plan, (self.spec, self.inputs)

    def block(self, place: tuple[int, int]) -> "Plan":
        """The plan with only one block's contacts in its layers. A town's templates stay whole."""
        if self.inputs is None:
            return self
        contacts = json.loads(self.spec)["contacts"]
        layers = [layer["contacts"] for layer in contacts.get("layers", [{"contacts": contacts}])]
        given = {layer.get("network", 0) for layer in layers if layer["kind"] == "file"}
        return self.with_networks({at: self.inputs.networks[at].block(place) for at in given})

    def with_networks(self, others: Mapping[int, Edges]) -> "Plan":
        """The plan with other networks at some of its numbers."""
        if self.inputs is None or not others:
            return self
        networks = tuple(others.get(at, edges) for at, edges in enumerate(self.inputs.networks))
        return Plan(self.spec, replace(self.inputs, networks=networks))

    def estimate(self, point: tuple[float, ...] = ()) -> Estimate:
        return self._estimate_at(point) if point else self._only_estimate

    @cached_property
    def _only_estimate(self) -> Estimate:
        return self._estimate_at(())

    def _estimate_at(self, point: tuple[float, ...]) -> Estimate:
        with refusing():
            return Estimate(**json.loads(self.parsed.estimate(point)))

    def r0(self, points: Floats | None = None) -> list[float]:
        """R0 at each point, or at the only one of a plan in which nothing is varied."""
        memory, rows = free_memory(), [()] if points is None else points.tolist()
        with refusing():
            return [self.parsed.r0(row, memory) for row in rows]


@dataclass(frozen=True, eq=False)
class Batch:
    """Runs to make, and what to keep of each.

    - "trajectory": each column in turn (states, entries to states, infections), day by day.
    - "summary": total infections, peak, day of the peak, last day.
    - "loss": the loss, each series' scale, and what else `loss` asks for. Infinity and zeros above
      the run's cut-off.
    """

    plan: Plan
    seed: int
    runs: NDArray[np.uint64]
    points: Floats
    keep: Literal["trajectory", "summary", "loss"]
    # The data and the loss, as `rust/kernel/src/run/record/loss` reads them.
    loss: str = ""
    cutoffs: Floats = field(default_factory=lambda: np.empty(0))

    def rows(self, rows: list[int] | slice) -> "Batch":
        cutoffs = self.cutoffs[rows] if len(self.cutoffs) else self.cutoffs
        return replace(self, runs=self.runs[rows], points=self.points[rows], cutoffs=cutoffs)


def run_numbers(first: int, count: int) -> NDArray[np.uint64]:
    return np.uint64(first) + np.arange(count, dtype=np.uint64)


def evaluate(batch: Batch, pool: _kernel.Pool, watcher: Watcher | None = None) -> Outcome:
    """The batch's outcome; only its first rows if the watcher ended it early."""
    with refusing():
        work = (batch.plan.parsed, batch.seed, batch.runs, np.ascontiguousarray(batch.points))
        outcome: Outcome
        if batch.keep == "loss":
            outcome, done = pool.losses(work, batch.loss, batch.cutoffs, watcher)
        elif batch.keep == "summary":
            outcome, done = pool.summaries(work, watcher)
        else:
            outcome, done = pool.trajectories(work, watcher)
    return outcome[:done]
