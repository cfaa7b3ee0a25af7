from collections.abc import Callable, Sequence
from typing import Literal, Protocol, Self, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

__all__ = [
    "DIALECT",
    "KERNEL_VERSION",
    "USES_VECTORS",
    "VERSION",
    "Network",
    "Plan",
    "Pool",
    "Refusal",
    "SteppedRun",
    "apply",
    "bell_sums",
    "block",
    "normals",
    "uniforms",
    "web_kernel",
]

DIALECT: int
KERNEL_VERSION: int
USES_VECTORS: bool
VERSION: str

# A plan, a seed, run numbers, and a row of parameters for each run.
_Work: TypeAlias = tuple[Plan, int, NDArray[np.uint64], NDArray[np.float64]]
# Called every 50 ms with the runs finished. Returning true ends the batch after the runs under way.
_Progress: TypeAlias = Callable[[int], bool | None] | None

class _Peers(Protocol):
    """The connection to the other ranks. See `Peers` in `rust/kernel/src/engine/partition.rs`."""

    def swap(self, parcels: NDArray[np.uint32], /) -> NDArray[np.uint32]:
        """Send a parcel to each rank, and return one from each. All are of the same size."""

    def add_up(self, values: NDArray[np.int64], /) -> None: ...

class Refusal(ValueError):  # noqa: N818
    """Its args are the scenario key at fault ("memory", or "" for none) and a message."""

@final
class Network:
    """Self-loops are dropped, and repeats on the same day merged, with their weights added."""

    def __new__(
        cls,
        nodes: int,
        sources: NDArray[np.uint32],
        targets: NDArray[np.uint32],
        weights: NDArray[np.float32] | None,
        days: NDArray[np.uint32] | None,
        directed: bool,
        cutout: tuple[tuple[int, int], int, int] | None,
        memory: int,
    ) -> Self:
        """A cutout keeps one block's rows: its place, and the edges and days of the whole."""

    @property
    def edges(self) -> int: ...
    def degrees(self) -> NDArray[np.uint32]: ...
    def triangles(self) -> NDArray[np.uint64]:
        """The triangles at each node of an undirected, untimed network."""

    def pairs(
        self,
    ) -> tuple[
        NDArray[np.uint32],
        NDArray[np.uint32],
        NDArray[np.float32] | None,
        NDArray[np.uint32] | None,
    ]:
        """Each edge once: sources, targets, weights and days."""

@final
class Plan:
    """A parsed spec (see `rust/kernel/src/model/spec.rs`), with the inputs that it refers to."""

    def __new__(
        cls, spec: str, networks: Sequence[Network], arrays: Sequence[NDArray[np.uint32]]
    ) -> Self: ...
    def estimate(self, point: Sequence[float]) -> str:
        """Check the model at one point, and describe it in JSON."""

    def r0(self, point: Sequence[float], memory: int) -> float: ...
    def network(self, layer: int, id: tuple[int, int], memory: int) -> Network:
        """A layer's network in one run. `id` is the seed and the run number."""

@final
class SteppedRun:
    """One run, a step at a time. See `rust/kernel/src/run/stepping.rs`."""

    def __new__(
        cls,
        plan: Plan,
        point: Sequence[float],
        id: tuple[int, int],
        logged: bool,
        threads: int,
        memory: int,
    ) -> Self: ...
    def copy(self) -> Self: ...
    def fingerprint(self) -> int:
        """A hash of who is in which state."""

    @property
    def steps(self) -> int: ...
    @property
    def is_over(self) -> bool: ...
    def row(self) -> list[int]: ...
    def advance(self, steps: int, until_over: bool) -> None: ...
    def memberships(self) -> NDArray[np.uint32]: ...
    def positions(self) -> NDArray[np.float64]: ...
    def states(self) -> NDArray[np.int8]: ...
    def ages(self) -> NDArray[np.uint32]: ...
    def protections(self) -> NDArray[np.float64]: ...
    def events(self) -> NDArray[np.int64]: ...
    def cases(self, active: int) -> NDArray[np.int64]: ...
    def infections(self) -> NDArray[np.int64]: ...

@final
class Pool:
    """Each method returns a row for each run, and how many rows, from the first, are filled."""

    def __new__(
        cls, threads: int, memory: int, always_splits: bool = False, fast_paths: bool = True
    ) -> Self: ...
    @staticmethod
    def among(peers: _Peers, place: tuple[int, int], memory: int) -> Pool:
        """Makes one block's part of each run. `place` is its number, and how many there are."""

    def trajectories(self, work: _Work, progress: _Progress) -> tuple[NDArray[np.int64], int]: ...
    def summaries(self, work: _Work, progress: _Progress) -> tuple[NDArray[np.int64], int]: ...
    def losses(
        self, work: _Work, loss: str, cutoffs: NDArray[np.float64], progress: _Progress
    ) -> tuple[NDArray[np.float64], int]: ...

def block(size: int, place: tuple[int, int]) -> tuple[int, int]:
    """The first of a block's people, and the one after its last."""

def uniforms(seed: int, round: int, topic: int, count: int) -> NDArray[np.float64]:
    """Numbers on [0, 1) for a study's own decisions: a pure function of the arguments."""

def normals(seed: int, round: int, topic: int, count: int) -> NDArray[np.float64]: ...
def apply(
    function: Literal["exp", "log", "normal_cdf", "normal_quantile"], numbers: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Apply a function with the same bits on every machine, which numpy doesn't promise."""

def bell_sums(points: NDArray[np.float64], centres: NDArray[np.float64]) -> NDArray[np.float64]:
    """For each row of points, the sum over the rows of centres of exp(-distance^2 / 2)."""

def web_kernel() -> bytes: ...
