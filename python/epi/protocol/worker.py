"""Computing units in a child process under a watchdog, as volunteers and the server both do."""

import asyncio
import contextlib
import json
import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import psutil

from epi.protocol import MAX_MESSAGE_BYTES
from epi.protocol.batches import Json
from epi.protocol.processes import descendants, kill_all, own_group

# The memory that the interpreter, numpy and the unit take, on top of what the kernel counts.
PROCESS_BYTES = 60_000_000
# A child reports twenty times a second, so one that is silent for this long is stuck.
_SILENT_SECONDS = 60.0
_CHECK_SECONDS = 0.5


class WorkFailedError(Exception):
    """The unit could not be computed here."""


@dataclass(frozen=True)
class Computed:
    # `outcome` is deflated and in base64. `sha256` is the checksum of the bytes that it inflates
    # to.
    outcome: str
    sha256: str
    seconds: float


class Worker:
    def __init__(self, networks: Path, *, idle_priority: bool) -> None:
        self._networks, self._idle_priority = networks, idle_priority
        self._child: asyncio.subprocess.Process | None = None
        # The process that computes, once it has said which it is. `_child` may be its launcher.
        self._interpreter: psutil.Process | None = None
        self._paused = self._suspended = False
        # How many runs of the current unit are finished.
        self.progress = 0

    async def compute(self, batch: Json, memory: int, estimate: float) -> Computed:
        """Compute one unit. This fails if the child takes more than `memory` bytes, or finishes no
        run in far longer than the `estimate` of the whole unit's seconds."""
        self.progress = 0
        try:
            child = self._child = self._child or await self._start()
            assert child.stdin
            allowed = max(memory - PROCESS_BYTES, 0)
            request = {"batch": batch, "networks": str(self._networks), "memory": allowed}
            child.stdin.write(json.dumps(request).encode() + b"\n")
            answer = await self._watch(child, memory, stall_limit=600 + 100 * estimate)
        except (OSError, psutil.Error) as error:
            await self.stop()
            raise WorkFailedError(f"the process failed: {error}") from None
        except BaseException:
            await self.stop()
            raise
        if "error" in answer:
            raise WorkFailedError(answer["error"])
        return Computed(**answer)

    async def _start(self) -> asyncio.subprocess.Process:
        return await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "epi.protocol.child"),
            *(["--idle"] if self._idle_priority else []),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            limit=MAX_MESSAGE_BYTES,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            **own_group(),
        )

    async def _watch(
        self, child: asyncio.subprocess.Process, memory: int, stall_limit: float
    ) -> Json:
        """Follow the child's reports until it gives its answer, and fail if it misbehaves."""
        assert child.stdout
        silent = stalled = 0.0
        checked_at = time.monotonic()
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_CHECK_SECONDS):
                    line = await child.stdout.readline()
                if not line.endswith(b"\n"):
                    raise WorkFailedError(f"the process died with code {await child.wait()}")
                message: Json = json.loads(line)
                if "pid" in message:
                    self._interpreter = psutil.Process(message["pid"])
                    self.pause(self._paused)
                elif "progress" not in message:
                    return message
                elif message["progress"] > self.progress:
                    self.progress, stalled = message["progress"], 0.0
                silent = 0.0
            if (passed := time.monotonic() - checked_at) >= _CHECK_SECONDS:
                checked_at += passed
                # Time spent paused, or with the computer asleep, is not the child's fault.
                awake = 0.0 if self._paused else min(passed, 2 * _CHECK_SECONDS)
                silent, stalled = silent + awake, stalled + awake
                if silent > _SILENT_SECONDS or stalled > stall_limit:
                    raise WorkFailedError("the watchdog stopped a process that made no progress")
                if self._interpreter and self._interpreter.memory_info().rss > memory:
                    raise WorkFailedError(
                        "the watchdog stopped a process that took too much memory"
                    )

    def pause(self, paused: bool) -> None:
        self._paused = paused
        # Windows counts suspensions, and wants as many resumptions. So there is never a second.
        if self._interpreter and paused != self._suspended:
            with contextlib.suppress(psutil.Error):
                (self._interpreter.suspend if paused else self._interpreter.resume)()
                self._suspended = paused

    async def stop(self) -> None:
        """End the child, which frees its memory. The next unit starts a new child."""
        if child := self._child:
            others = descendants(child.pid) if child.returncode is None else []
            if self._interpreter and self._interpreter.pid != child.pid:
                others.append(self._interpreter)
            self._child, self._interpreter, self._suspended = None, None, False
            with contextlib.suppress(ProcessLookupError):
                child.kill()
            if child.stdin:
                child.stdin.close()
            if others:
                await asyncio.shield(asyncio.to_thread(kill_all, others))
            # Reading the pipe to its end closes it.
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(child.communicate(), 5)
            await child.wait()
