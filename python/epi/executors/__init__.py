"""Executors run a study's batches: on threads, on a Dask cluster, or split among MPI ranks."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Protocol

from epi.batch import Batch, Outcome
from epi.errors import InputError

if TYPE_CHECKING:
    from epi.executors.batches import Batches
    from epi.studies import Study


class Executor(Protocol):
    def outcomes(
        self, study: "Study[Any] | Batches", progress: Callable[[int], None]
    ) -> Iterator[Outcome]:
        """The outcomes of all the evaluations that are left, in order.

        The caller tells each to the study before it takes the next. `progress` gets the number of
        evaluations that are finished but not yet told.
        """

    def evaluate(self, batch: Batch) -> Outcome: ...


def refuse_both(jobs: int | None, cluster: object) -> None:
    if jobs is not None and cluster is not None:
        raise InputError("give jobs or a cluster, not both: a cluster's workers set its threads")


@contextmanager
def executing(jobs: int | None, cluster: object, *, sliced: bool = True) -> Iterator[Executor]:
    """The cluster if there is one, and otherwise this machine's threads."""
    refuse_both(jobs, cluster)
    if cluster is None:
        from epi.executors.local import Threads

        yield Threads(jobs, sliced=sliced)
        return
    from epi.executors.cluster import Cluster
    from epi.executors.connecting import connected

    with connected(cluster) as client, Cluster(client) as executor:
        yield executor
