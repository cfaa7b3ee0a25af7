"""Executors run a study's batches. `local` is this machine's threads; `driver` connects the two."""

from collections.abc import Callable, Iterator
from typing import Any, Protocol

from epi.batch import Batch, Outcome
from epi.studies import Study


class Executor(Protocol):
    def outcomes(self, study: Study[Any], progress: Callable[[int], None]) -> Iterator[Outcome]:
        """The outcomes of all the evaluations that are left, in order.

        The caller tells each to the study before it takes the next. `progress` gets the number of
        evaluations that are finished but not yet told.
        """

    def evaluate(self, batch: Batch) -> Outcome: ...
