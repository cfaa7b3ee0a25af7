"""A batch of runs as pure data, and the one function that turns it into its outcome."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from epi import _kernel
from epi.errors import InputError

Floats: TypeAlias = NDArray[np.float64]
# One row for each run of a batch: integers for trajectories and summaries, floats for losses.
Outcome: TypeAlias = NDArray[Any]
# Gets the runs finished so far. If it returns true, the batch ends after the runs under way.
Watcher: TypeAlias = Callable[[int], bool | None]


@dataclass(frozen=True, eq=False)
class Edges:
    """A given network, as the ids at the two ends of each edge. Repeats and loops may remain."""

    nodes: int
    sources: NDArray[np.uint32]
    targets: NDArray[np.uint32]

    @cached_property
    def network(self) -> _kernel.Network:
        return _kernel.Network(self.nodes, self.sources, self.targets)

    def __reduce__(self) -> tuple[Any, ...]:
        return Edges, (self.nodes, self.sources, self.targets)


@dataclass(frozen=True)
class Estimate:
    """What a model implies, without running it. See `rust/kernel/src/estimate.rs`."""

    storage: str
    people: int
    mean_degree: float
    transmissibility: float
    r0: float
    mean_durations: list[float | None]
    least_bytes: int
    likely_bytes: int
    seconds: float


@dataclass(frozen=True, eq=False)
class Plan:
    """A scenario as the kernel reads it. Numbers in `spec` may refer to the columns of points."""

    spec: str
    edges: Edges | None

    @cached_property
    def parsed(self) -> _kernel.Plan:
        return _kernel.Plan(self.spec, self.edges.network if self.edges else None)

    def __reduce__(self) -> tuple[Any, ...]:
        return Plan, (self.spec, self.edges)

    def estimate(self, point: tuple[float, ...] = ()) -> Estimate:
        try:
            return Estimate(**json.loads(self.parsed.estimate(point)))
        except _kernel.Refusal as refusal:
            raise InputError(refusal.args[1]) from None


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
    # The data and the loss, as `rust/kernel/src/record/loss` reads them.
    loss: str = ""
    cutoffs: Floats = field(default_factory=lambda: np.empty(0))

    def rows(self, rows: list[int]) -> "Batch":
        cutoffs = self.cutoffs[rows] if len(self.cutoffs) else self.cutoffs
        return replace(self, runs=self.runs[rows], points=self.points[rows], cutoffs=cutoffs)


def run_numbers(first: int, count: int) -> NDArray[np.uint64]:
    return np.uint64(first) + np.arange(count, dtype=np.uint64)


def evaluate(batch: Batch, pool: _kernel.Pool, watcher: Watcher | None = None) -> Outcome:
    """The batch's outcome; only its first rows if the watcher ended it early."""
    try:
        work = (batch.plan.parsed, batch.seed, batch.runs, np.ascontiguousarray(batch.points))
        outcome: Outcome
        if batch.keep == "loss":
            outcome, done = pool.losses(work, batch.loss, batch.cutoffs, watcher)
        elif batch.keep == "summary":
            outcome, done = pool.summaries(work, watcher)
        else:
            outcome, done = pool.trajectories(work, watcher)
    except _kernel.Refusal as refusal:
        raise InputError(refusal.args[1]) from None
    return outcome[:done]
