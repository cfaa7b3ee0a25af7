"""Checking requests' signatures and signing replies, in a second process when they come in crowds.

They take a sixth of the time of a request with one result. A thread would not help, because handing
the GIL back and forth costs as much as a signature.
"""

import asyncio
import logging
import math
import pickle
import sys
import time
from collections import deque
from contextlib import suppress
from typing import Any, cast

from epi.protocol.processes import own_group
from epi.protocol.signing import Signer, verify
from epi_server.signatures_child import SIZE_BYTES, Call, answer

log = logging.getLogger("epi")

# The second process is worth its cost while this many signatures come within so many seconds.
_CROWD, _CROWDED_SECONDS = 256, 0.5
# A trip through the pipes costs about as much as a signature, so calls are gathered for each.
_GATHERING_SECONDS = 0.005
# Copying a larger body to the other process would cost more than it saves.
_MOST_BYTES = 32_768
_SILENT_SECONDS, _RETRY_SECONDS = 10.0, 60.0


class _Child(asyncio.SubprocessProtocol):
    """The second process, and the calls that it has yet to answer.

    This uses callbacks and not streams, because each turn of a busy event loop delays a reply.
    """

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._unsent: list[Call] = []
        self._waiting: deque[tuple[Call, asyncio.Future[Any]]] = deque()
        self._received, self._answered = bytearray(), 0
        self.is_ready, self.ended = False, asyncio.Event()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.process = cast(asyncio.SubprocessTransport, transport)
        self._input = cast(asyncio.WriteTransport, self.process.get_pipe_transport(0))
        # The answer to no calls shows that the process has started, so no request waits for that.
        self._send()

    def ask(self, call: Call) -> "asyncio.Future[Any]":
        if not self._unsent:
            self._loop.call_later(_GATHERING_SECONDS, self._send)
        self._unsent.append(call)
        self._waiting.append((call, future := self._loop.create_future()))
        return future

    def _send(self) -> None:
        if not self._input.is_closing():
            self._input.write(pickle.dumps(self._unsent))
            self._unsent.clear()

    def pipe_data_received(self, fd: int, data: bytes) -> None:
        self._received += data
        while len(self._received) >= (
            end := SIZE_BYTES + int.from_bytes(self._received[:SIZE_BYTES])
        ):
            self.is_ready = True
            self._settle(pickle.loads(self._received[SIZE_BYTES:end]))
            del self._received[:end]

    def _settle(self, answers: list[Any]) -> None:
        """Give the calls that have waited longest their answers."""
        self._answered += len(answers)
        for value in answers:
            if not (future := self._waiting.popleft()[1]).done():
                (future.set_exception if isinstance(value, Exception) else future.set_result)(value)

    def connection_lost(self, exc: Exception | None) -> None:
        self.is_ready = False
        self._settle([answer(call) for call, _ in self._waiting])
        self.ended.set()

    async def watch(self) -> None:
        """Return when the process has ended, or has left a call unanswered for too long."""
        due = 0
        while self._answered >= due and not self.ended.is_set():
            due = self._answered + len(self._waiting)
            with suppress(TimeoutError):
                async with asyncio.timeout(_SILENT_SECONDS):
                    await self.ended.wait()


class Signatures:
    """No answer depends on the second process: without it, the same calls are made in this one."""

    def __init__(self, signer: Signer) -> None:
        self._sign = signer.sign
        self._times: deque[float] = deque([-math.inf] * _CROWD, maxlen=_CROWD)
        self._needed = asyncio.Event()
        self.child: _Child | None = None

    async def check_request(self, public_key: str, signature: str, body: bytearray) -> None:
        if child := self._child_for(body):
            await child.ask((verify, (public_key, signature, "request", body)))
        else:
            verify(public_key, signature, "request", body)

    async def sign_reply(self, body: bytes) -> str:
        if child := self._child_for(body):
            return cast(str, await child.ask((self._sign, ("reply", body))))
        return self._sign("reply", body)

    def _child_for(self, body: bytes | bytearray) -> _Child | None:
        self._times.append(now := time.monotonic())
        if now - self._times[0] > _CROWDED_SECONDS or len(body) > _MOST_BYTES:
            return None
        self._needed.set()
        return self.child if self.child and self.child.is_ready else None

    async def run(self) -> None:
        """Start the second process at the first crowd, and again some time after it fails."""
        while await self._needed.wait():
            with suppress(OSError):
                await self._use_child()
            log.warning("The process for signatures failed, which slows the server for a while")
            await asyncio.sleep(_RETRY_SECONDS)
            self._needed.clear()

    async def _use_child(self) -> None:
        command = (sys.executable, "-P", "-m", "epi_server.signatures_child")
        loop = asyncio.get_running_loop()
        process, child = await loop.subprocess_exec(_Child, *command, stderr=None, **own_group())
        self.child = child
        try:
            await child.watch()
        finally:
            # This kills the process and closes its pipes, after which its calls are made here.
            process.close()
            await child.ended.wait()
