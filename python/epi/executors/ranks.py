"""Splitting each run among MPI ranks, by blocks of people.

The first rank reads the scenario and writes the results. The others get batches from it, with only
their own people's contacts. Those of a large file are dealt out beforehand, while it is read.
"""

import os
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from epi import _kernel, machine
from epi.batch import Batch, Edges, Inputs, Outcome, Watcher, evaluate
from epi.errors import InputError
from epi.executors.blocks import Share
from epi.scenario.people import dealing

if TYPE_CHECKING:
    from epi.executors.batches import Batches
    from epi.studies import Study

# Launchers tell a process the number of ranks through these variables.
_LAUNCHED = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")


class Ranks:
    def __init__(self) -> None:
        try:
            from mpi4py import MPI
            from mpi4py.util import pkl5
        except ImportError:
            raise InputError('--mpi needs mpi4py: install epi with its extra "mpi"') from None
        except RuntimeError as error:
            raise InputError(f"--mpi needs an MPI library: {str(error).splitlines()[0]}") from None
        # A pkl5 communicator can send an object of over 2 GB.
        self._world, self._in_place = pkl5.Intracomm(MPI.COMM_WORLD), MPI.IN_PLACE
        self.rank, self.count = self._world.rank, self._world.size
        if self.count == 1 and any(os.environ.get(name, "1") != "1" for name in _LAUNCHED):
            raise InputError(
                f"mpi4py has loaded {MPI.get_vendor()[0]}, whose own mpiexec this is not: "
                "each process would make the whole run"
            )
        versions = self._world.allgather((_kernel.VERSION, _kernel.KERNEL_VERSION))
        memory = machine.free_memory() // self._world.Split_type(MPI.COMM_TYPE_SHARED).size
        with self._aborting_on_error():
            if (own := versions[self.rank]) != versions[0]:
                told = "it has epi {} with kernel {}, and rank 0 has epi {} with kernel {}"
                raise InputError(told.format(*own, *versions[0]))
        place = self.rank, self.count
        alone, self._memory = self.count == 1, memory
        self._share = Share(place, memory)
        # These are this rank's blocks of the networks that have been dealt, in order.
        self._blocks: list[Edges] = []
        self._pool = _kernel.Pool(1, memory) if alone else _kernel.Pool.among(self, place, memory)

    def swap(self, messages: NDArray[np.uint32]) -> NDArray[np.uint32]:
        self._world.Alltoall(messages, arrived := np.empty_like(messages))
        return arrived

    def add_up(self, values: NDArray[np.int64]) -> None:
        self._world.Allreduce(self._in_place, values)

    def outcomes(
        self, study: "Study[Any] | Batches", progress: Callable[[int], None]
    ) -> Iterator[Outcome]:
        while study.told < study.ready:
            yield self.evaluate(study.ask(study.told, study.ready), progress)

    def evaluate(self, batch: Batch, watcher: Watcher | None = None) -> Outcome:
        if reason := batch.plan.estimate().unsplittable:
            raise InputError(f"--mpi can't split a run with {reason}. Leave --mpi out")
        networks = enumerate((batch.plan.inputs or Inputs()).networks)
        dealt = {at: self._blocks.index(edges) for at, edges in networks if edges.cutout}
        nobody = {at: self._blocks[number].chosen(np.empty(0, int)) for at, number in dealt.items()}
        rest = batch.plan.with_networks(nobody)
        with self._aborting_on_error():
            for rank in reversed(range(self.count)):
                own = replace(batch, plan=rest.block((rank, self.count)))
                if rank:
                    self._world.send((own, dealt), rank)
            return self._evaluate(own, dealt, watcher)

    def _evaluate(self, batch: Batch, dealt: dict[int, int], watcher: Watcher | None) -> Outcome:
        """`dealt` has the number of this rank's block for each network that the batch lacks."""
        plan = batch.plan.with_networks({at: self._blocks[number] for at, number in dealt.items()})
        return evaluate(replace(batch, plan=plan), self._pool, watcher)

    def deal(self, pieces: Iterable[Edges]) -> Edges:
        """Send each rank its own people's edges from each piece, and return this rank's block."""
        period = 0
        for piece in pieces:
            period = max(period, piece.period)
            with self._aborting_on_error():
                for rank in range(1, self.count):
                    self._world.send(piece.within((rank, self.count)), rank)
                self._share.add(piece)
        with self._aborting_on_error():
            for rank in range(1, self.count):
                self._world.send(period, rank)
            return self._keep_block(period)

    def _keep_block(self, period: int) -> Edges:
        share, self._share = self._share, Share((self.rank, self.count), self._memory)
        self._blocks.append(share.as_block(period, self._world.allreduce))
        return self._blocks[-1]

    def serve(self) -> None:
        """A message is a piece of a network, its period once it is complete, or a batch."""
        with self._aborting_on_error():
            while (message := self._world.recv(source=0)) is not None:
                if isinstance(message, Edges):
                    self._share.add(message)
                elif isinstance(message, int):
                    self._keep_block(message)
                else:
                    self._evaluate(message[0], message[1], None)

    def dismiss(self) -> None:
        for rank in range(1, self.count):
            self._world.send(None, rank)

    @contextmanager
    def _aborting_on_error(self) -> Iterator[None]:
        """End every rank if this one fails, because the others would wait for it for ever."""
        try:
            yield
        except BaseException as error:
            if self.count == 1:
                raise
            code = 2 if isinstance(error, InputError) else 1
            if isinstance(error, KeyboardInterrupt):
                code = 130
            elif isinstance(error, InputError | OSError | MemoryError):
                cause = str(error) or "out of memory"
                print(f"error: on rank {self.rank}: {cause}", file=sys.stderr, flush=True)
            else:
                traceback.print_exc()
            self._world.Abort(code)


def lead(work: Callable[[Ranks], None]) -> None:
    """Do the work on the first rank, while the other ranks serve it."""
    ranks = Ranks()
    if ranks.rank:
        return ranks.serve()
    try:
        with dealing(ranks.deal if ranks.count > 1 else None):
            return work(ranks)
    finally:
        ranks.dismiss()
