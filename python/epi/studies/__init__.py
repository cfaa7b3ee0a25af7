"""Studies: state machines that propose batches and absorb their outcomes.

A study numbers its evaluations from 0. It can be asked for any of those below `ready`, in any
order and any number of times, and must be told their outcomes in order, in pieces of any size.
How they are cut up changes nothing. A study knows nothing of threads, files or terminals.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias, TypeVar

from numpy.typing import NDArray

from epi.batch import Batch, Outcome
from epi.scenario import Scenario

State: TypeAlias = dict[str, NDArray[Any]]
ResultT_co = TypeVar("ResultT_co", covariant=True)


class Study(Protocol[ResultT_co]):
    # The scenario includes its seed and provenance.
    scenario: Scenario

    @property
    def told(self) -> int:
        """The number of evaluations absorbed so far."""

    @property
    def total(self) -> int:
        """The number of evaluations that the study may make."""

    @property
    def ready(self) -> int:
        """Evaluations below this number are decided. It grows as the study is told."""

    def ask(self, start: int, most: int) -> Batch:
        """Return from 1 to `most` evaluations.

        The first is `start`, which is from `told` to `ready`.
        """

    def tell(self, outcome: Outcome) -> Outcome | None:
        """Absorb the next evaluations, and return rows for the journal if there are any to keep."""

    def figures(self) -> dict[str, str]:
        """What a progress line should show, by name."""

    def result(
        self, journal: Sequence[Outcome], evaluate: Callable[[Batch], Outcome]
    ) -> ResultT_co:
        """Return the result of the evaluations told so far, of which there is at least one.

        `journal` is all that `tell` has returned. `evaluate` serves any last, small batches.
        """


class SavedStudy(Study[ResultT_co], Protocol):
    """A study that can be stopped, and taken up again from its state."""

    kind: str
    # An adaptive study's outcomes shape its later batches. Any other study can go on without them.
    adaptive: bool
    # The names of the files that its result writes.
    files: tuple[str, ...]

    def notable(self, outcome: Outcome, first: int) -> list[int]:
        """The rows of an outcome on which the answer could rest, and which deserve a check.

        `first` is the number of its first evaluation.
        """

    def identity(self, scenario: Scenario) -> dict[str, Any]:
        """The settings, by key, that must be the same for a study to go on from another's state."""

    def state(self) -> State: ...

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None: ...
