"""Checking requests' signatures and signing replies, in a second process when they come in crowds.

They take a sixth of the time of a request with one result. A thread would not help, because handing
the GIL back and forth costs as much as a signature.
"""

import asyncio
import logging
import math
import pickle
import subprocess
import sys
import time
from collections import deque
from contextlib import suppress
from typing import Any

from epi.protocol.processes import own_group
from epi.protocol.signing import Signer, verify
from epi_server.signatures_child import SIZE_BYTES, Call, answer

log = logging.getLogger("epi")

# The second process is worth its cost while this many signatures come within so many seconds.
_CROWD, _CROWDED_SECONDS = 256, 0.5
# A trip through the pipes costs about as much as a signature, so calls are gathered for each.
_GATHERING_SECONDS = 0.004
# Copying a larger body to the other process would cost more than it saves.
_MOST_BYTES = 32_768
_SILENT_SECONDS, _RETRY_SECONDS = 10.0, 60.0


class Signatures:
    """No answer depends on the second process: without it, the same calls are made in this one."""

    def __init__(self, signer: Signer) -> None:
        self._sign = signer.sign
        self._times: deque[float] = deque([-math.inf] * _CROWD, maxlen=_CROWD)
        self._waiting: list[tuple[Call, asyncio.Future[Any]]] = []
        self._needed = asyncio.Event()
        # The second process, once it is ready.
        self.child: asyncio.subprocess.Process | None = None

    async def check_request(self, public_key: str, signature: str, body: bytearray) -> None:
        await self._call(len(body), (verify, (public_key, signature, "request", body)))

    async def sign_reply(self, body: bytes) -> str:
        signature: str = await self._call(len(body), (self._sign, ("reply", body)))
        return signature

    async def _call(self, size: int, call: Call) -> Any:
        self._times.append(now := time.monotonic())
        if now - self._times[0] < _CROWDED_SECONDS and size <= _MOST_BYTES:
            self._needed.set()
            if self.child:
                self._waiting.append((call, future := asyncio.get_running_loop().create_future()))
                return await future
        function, arguments = call
        return function(*arguments)

    async def run(self) -> None:
        """Start the second process at the first crowd, and again some time after it fails."""
        while True:
            await self._needed.wait()
            try:
                await self._use_child()
            except (OSError, EOFError) as error:
                log.warning("The process for signatures failed, which slows the server: %r", error)
            await asyncio.sleep(_RETRY_SECONDS)

    async def _use_child(self) -> None:
        child = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "epi_server.signatures_child"),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            **own_group(),
        )
        try:
            # Calls are not made to wait for the child's start.
            await _ask(child, [])
            self.child = child
            while await self._needed.wait():
                self._needed.clear()
                self._settle(await _ask(child, [call for call, _ in self._waiting]))
                await asyncio.sleep(_GATHERING_SECONDS)
        finally:
            self.child = None
            self._settle([answer(call) for call, _ in self._waiting])
            with suppress(ProcessLookupError):
                child.kill()
            # On Windows that may end only a launcher. The interpreter ends when its input does.
            assert child.stdin
            child.stdin.close()
            await child.communicate()

    def _settle(self, answers: list[Any]) -> None:
        """Give the calls that have waited longest their answers."""
        for (_, future), value in zip(self._waiting, answers, strict=False):
            if not future.done():
                (future.set_exception if isinstance(value, Exception) else future.set_result)(value)
        del self._waiting[: len(answers)]


async def _ask(child: asyncio.subprocess.Process, calls: list[Call]) -> list[Any]:
    assert child.stdin
    assert child.stdout
    child.stdin.write(pickle.dumps(calls))
    async with asyncio.timeout(_SILENT_SECONDS):
        size = int.from_bytes(await child.stdout.readexactly(SIZE_BYTES))
        answers: list[Any] = pickle.loads(await child.stdout.readexactly(size))
    return answers
