"""The one task through which the running server reads and changes its database."""

import asyncio
import logging
import sqlite3
import time
from collections import deque
from collections.abc import Callable
from typing import Any, TypeVar, TypeVarTuple

from epi_server.errors import RefusedError

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")
log = logging.getLogger("epi")

_GROUP_SECONDS = 0.04
_MOST_WAITING = 4096
# A commit costs as much as several results, so while jobs come in crowds, commits are spaced out.
_CROWD, _CROWDED_SECONDS = 6, 0.02


class Writer:
    """Runs jobs one at a time, commits them in groups, and answers each only once it is durable.

    Jobs run on the event loop's own thread, as handing the GIL back and forth for every statement
    would cost more than the statements. Only the commit, which waits for the disk, runs apart.
    """

    def __init__(
        self, db: sqlite3.Connection, before_commit: Callable[[], None], reload: Callable[[], None]
    ) -> None:
        """If a group can't be committed, `reload` must reset memory from the database."""
        self._db, self._before_commit, self._reload = db, before_commit, reload
        self._jobs: deque[tuple[Callable[[], Any], asyncio.Future[Any]]] = deque()
        self._answers: list[tuple[asyncio.Future[Any], Any]] = []
        self._arrived, self._stopping = asyncio.Event(), False
        # Why the latest attempt to write failed, if it did.
        self.fault: str | None = None
        self.commits = 0

    async def call(self, job: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
        """Run a job in its turn, and return its result once its changes are on the disk."""
        if len(self._jobs) >= _MOST_WAITING:
            raise RefusedError(503, "the server is busy", retry_after=5)
        future: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._jobs.append((lambda: job(*arguments), future))
        self._arrived.set()
        return await future

    def answer(self, future: "asyncio.Future[T]", value: T) -> None:
        """Give a future its value once the current group is committed. Only a job may call this."""
        self._answers.append((future, value))

    def stop(self) -> None:
        self._stopping = True
        self._arrived.set()

    async def run(self) -> None:
        stale = False
        while self._jobs or not self._stopping:
            if not self._jobs:
                self._arrived.clear()
                await self._arrived.wait()
                continue
            began = time.monotonic()
            try:
                await self._commit_a_group(stale)
                stale = False
            except Exception as error:
                stale = True
                self._fail_the_group(error)
            answers, self._answers = self._answers, []
            for future, value in answers:
                settle = future.set_exception if isinstance(value, Exception) else future.set_result
                if not future.done():
                    settle(value)
            is_crowded = len(answers) + len(self._jobs) > _CROWD
            await asyncio.sleep(is_crowded * (began + _CROWDED_SECONDS - time.monotonic()))

    async def _commit_a_group(self, stale: bool) -> None:
        changes, end = self._db.total_changes, time.monotonic() + _GROUP_SECONDS
        while self._jobs and (not self._answers or time.monotonic() < end):
            job, future = self._jobs.popleft()
            self._answers.append((future, None))
            place = len(self._answers) - 1
            if not self._db.in_transaction:
                self._db.execute("BEGIN IMMEDIATE")
                if stale:
                    self._reload()
            try:
                self._answers[place] = (future, job())
            except RefusedError as refusal:
                self._answers[place] = (future, refusal)
        self._before_commit()
        if self._db.total_changes == changes:
            self._db.commit()
            return
        await asyncio.to_thread(self._db.commit)
        self.fault, self.commits = None, self.commits + 1

    def _fail_the_group(self, error: Exception) -> None:
        disk = isinstance(error, sqlite3.OperationalError | OSError)
        if self.fault != str(error):
            log.error("Nothing can be saved: %s", error, exc_info=not disk)
        self.fault = str(error)
        if self._db.in_transaction:
            self._db.rollback()
        refusal = ("the server can't save anything at the moment", 2)
        self._answers = [(future, RefusedError(503, *refusal)) for future, _ in self._answers]
