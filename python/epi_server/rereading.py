"""Beginning stored studies on other threads, so that the server answers while it reads files."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

from epi.studies import SavedStudy

Source = dict[str, Any]
# Most studies are begun in a moment, and waiting for those is simpler for every caller than coming
# back. The writer spends at most this long at once on it, and this share of its time.
_MOST_SECONDS, _MOST_SHARE = 0.4, 0.2


class Rereader:
    def __init__(self, begin: Callable[[Source], SavedStudy[Any]]) -> None:
        self._begin = begin
        self._pending: dict[int, tuple[Source, Future[SavedStudy[Any]]]] = {}
        # Reading a network takes several times its size in memory, so only a few are read at once.
        self._turns = threading.Semaphore(3)
        # A command that works on the database has nobody else to answer, and so waits to the end.
        self.is_serving = False
        self._spare_seconds, self._counted_at = _MOST_SECONDS, time.monotonic()

    def has(self, number: int) -> bool:
        """Whether the study has been started, and is yet to be taken."""
        return number in self._pending

    def start(self, number: int, source: Source) -> None:
        future: Future[SavedStudy[Any]] = Future()

        def read() -> None:
            try:
                with self._turns:
                    future.set_result(self._begin(source))
            except BaseException as error:
                future.set_exception(error)

        self._pending[number] = source, future
        # A server that is told to stop must not have to wait for this thread.
        threading.Thread(target=read, daemon=True).start()

    def wait(self, seconds: float) -> None:
        wait([future for _, future in self._pending.values()], seconds)

    def take(self, number: int, source: Source) -> SavedStudy[Any] | None:
        """The study at its beginning, or None if its files are still being read."""
        if number not in self._pending or self._pending[number][0] != source:
            self.start(number, source)
            began = time.monotonic()
            earned = _MOST_SHARE * (began - self._counted_at)
            seconds = max(0, min(self._spare_seconds + earned, _MOST_SECONDS))
            wait([self._pending[number][1]], seconds if self.is_serving else None)
            self._spare_seconds, self._counted_at = seconds - (time.monotonic() - began), began
        return self._pending.pop(number)[1].result() if self._pending[number][1].done() else None

    def forget(self, number: int) -> None:
        self._pending.pop(number, None)
