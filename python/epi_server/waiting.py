"""Holding a request for a short while, when the server is busy with what the request needs."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import TypeVar, TypeVarTuple

from epi_server.errors import RefusedError

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")
# Even with a long poll after it, this stays within the minute that volunteers and proxies wait.
HOLD_SECONDS = 25.0


class NotYetError(RefusedError):
    """A job that raises this must be safe to repeat."""

    def __init__(self, message: str) -> None:
        super().__init__(503, message, retry_after=1)


async def patiently(call: Callable[[*Arguments], Awaitable[T]], *arguments: *Arguments) -> T:
    """Repeat a call while it is too early for it. The server answers others meanwhile."""
    deadline, pause = time.monotonic() + HOLD_SECONDS, 0.05
    while True:
        try:
            return await call(*arguments)
        except NotYetError:
            if time.monotonic() > deadline:
                raise
        await asyncio.sleep(pause := min(1.5 * pause, 1))
