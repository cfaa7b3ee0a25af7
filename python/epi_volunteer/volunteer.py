"""The volunteer's loop: one exchange with the server at a time, and a task for each unit."""

import asyncio
import contextlib
import dataclasses
import logging
import platform
import secrets
import time
from typing import Any

from epi import machine
from epi._kernel import DIALECT, KERNEL_VERSION, VERSION
from epi.errors import size_in_words
from epi.protocol import MAX_LEASES, MAX_MESSAGE_BYTES, MalformedError
from epi.protocol.signing import hashed
from epi.protocol.worker import Worker, WorkFailedError
from epi.terminal import plural
from epi_volunteer.conditions import Conditions
from epi_volunteer.connection import (
    Backoff,
    Connection,
    RedirectedError,
    RefusedError,
    TooLargeError,
    TryLaterError,
    UnknownHostError,
    UnverifiedRefusalError,
    printable,
)
from epi_volunteer.moves import Moves
from epi_volunteer.networks import Networks
from epi_volunteer.news import News
from epi_volunteer.settings import Settings, memory_bytes
from epi_volunteer.state import StateFolder
from epi_volunteer.units import Unit, checked_units

log = logging.getLogger("epi")
# How long the server may hold a request from an idle volunteer, until there is work.
_POLL_SECONDS = 20
_CHECK_SECONDS = 2.0
_MOST_RESENDS = 5


@dataclasses.dataclass
class _Job:
    unit: Unit
    worker: Worker
    memory: int
    task: "asyncio.Task[None]"


class Volunteer:
    def __init__(
        self, state: StateFolder, connection: Connection, settings: Settings, *, must_join: bool
    ) -> None:
        self._state, self.connection, self._settings = state, connection, settings
        self._cores = settings.cores or min(max(machine.cores() - 1, 1), MAX_LEASES)
        limit = settings.memory
        self._memory = memory_bytes(limit) if limit else machine.free_memory() // 2
        self._workers = [Worker(state.networks, idle_priority=True) for _ in range(self._cores)]
        self._jobs: dict[str, _Job] = {}
        self._outbox = state.outbox()
        self._failures: dict[str, str] = {}
        self._resends: dict[str, int] = {}
        self._changed, self._networks = asyncio.Event(), Networks(state.networks, connection)
        self._moves, self._instance = Moves(state, connection), secrets.token_hex(8)
        totals = {k: v for k, v in state.status().items() if k in ("solved", "credit")}
        self._news = News(self._memory, totals)
        self._joined, self._paused = not must_join, ""
        self._trouble, self._message_bytes = "", MAX_MESSAGE_BYTES // 3
        # After a start, a fault or a move, the reply has news, so the server must not hold it.
        self._answered = False
        self._finishing = self._is_copy = False

    async def exchange_for_ever(self) -> None:
        """Exchange with the server until it refuses this host. Cancelling this loses nothing."""
        cores, memory = plural(self._cores, "core"), size_in_words(self._memory)
        log.info("Starting with %s and %s. Options: %s.", cores, memory, self._settings.in_words())
        backoff = Backoff()
        while True:
            self._changed.clear()
            began, idle = time.monotonic(), not (self._jobs or self._outbox)
            try:
                interval = await self._exchange_wherever_it_is()
            except TryLaterError as error:
                if isinstance(error, TooLargeError):
                    self._send_less()
                if isinstance(error, UnverifiedRefusalError) and not self._news.totals:
                    raise RefusedError(error) from None
                if isinstance(error, UnknownHostError):
                    self._joined = False
                else:
                    self._moves.go_back()
                self._answered = False
                self._trouble, wait = str(error), backoff.next_wait(error.after)
                log.warning("Trying again in %.1f s: %s", wait, error)
                await asyncio.sleep(wait)
                continue
            backoff, self._trouble = Backoff(), ""
            if self._is_copy and not self._outbox:
                await self._become_another()
                continue
            if idle and not self._jobs:
                # If idle requests come straight back, they are held to one a second.
                await asyncio.sleep(began + 1 - time.monotonic())
            if not self._outbox and (self._jobs or not self._wanted()):
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_CHECK_SECONDS if self._wanted() else interval):
                        await self._changed.wait()

    async def watch_conditions(self, conditions: Conditions) -> None:
        """Pause and resume as the conditions say, stop idle workers, and write the status file."""
        written, idle_since = None, time.monotonic()
        while True:
            reason = await asyncio.to_thread(conditions.reason_to_pause) or ""
            self.pause("" if self._finishing else reason)
            if self._jobs:
                idle_since = time.monotonic()
            elif time.monotonic() - idle_since > 60:
                for worker in self._workers:
                    if not self._jobs:
                        await worker.stop()
            status = {"paused": self._paused, "trouble": self._trouble, "units": len(self._jobs)}
            status["obstacle"] = self._news.obstacle
            if (status := status | self._news.totals) != written:
                await asyncio.to_thread(self._state.write_status, written := status)
            await asyncio.sleep(_CHECK_SECONDS)

    def pause(self, reason: str) -> None:
        if reason != self._paused:
            log.info("%s", f"Paused: {reason}." if reason else "Working again.")
            self._paused = reason
            for worker in self._workers:
                worker.pause(bool(reason))
            self._changed.set()

    async def finish(self) -> None:
        """Take no more units, and wait for those under way."""
        self._finishing = True
        self.pause("")
        while self._jobs:
            await asyncio.wait([job.task for job in self._jobs.values()])

    async def leave(self) -> None:
        """Stop computing, send what is finished, and hand back the rest."""
        self._finishing = True
        await self._cancel_jobs()
        await asyncio.gather(*(worker.stop() for worker in self._workers))
        with contextlib.suppress(Exception):
            async with asyncio.timeout(5):
                while self._joined:
                    await self._exchange(leaving=True)
                    if not self._outbox:
                        break
        self._news.tally()
        self._state.write_status(dict(self._news.totals))
        if self._outbox:
            log.info("Results that wait for the next start: %d.", len(self._outbox))

    async def _cancel_jobs(self) -> None:
        for job in (jobs := list(self._jobs.values())):
            job.task.cancel()
        await asyncio.gather(*(job.task for job in jobs), return_exceptions=True)

    def _wanted(self) -> int:
        """How many more units this host can take now."""
        return 0 if self._paused or self._finishing else self._cores - len(self._jobs)

    def _free_memory(self) -> int:
        return max(0, self._memory - sum(job.memory for job in self._jobs.values()))

    async def _join(self) -> None:
        identity = self.connection.identity
        message = {
            "public_key": identity.signer.public_key,
            "token_sha256": hashed(identity.token),
            "name": self._settings.name or "",
            "team": self._settings.team or "",
            "invitation": identity.link.invitation,
            "platform": f"{platform.system()} {platform.machine()}",
            "server_key": identity.link.server_key,
        }
        await self.connection.post("join", message)
        self._joined = True
        self._state.save_joined(identity)
        log.info("Joined %s as %s.", self.connection.url, identity.id)

    async def _become_another(self) -> None:
        """Leave the identity and its units to the computer that was there first."""
        log.warning(
            "Another computer runs with a copy of %s, so this one joins as a volunteer of its own.",
            self._state.folder,
        )
        await self._cancel_jobs()
        former = self.connection.identity
        self.connection.identity = self._state.new_identity(former.link, unlike=former)
        self._joined = self._is_copy = self._answered = False
        try:
            with contextlib.suppress(TryLaterError):
                await self._join()
        except RefusedError as refusal:
            raise RefusedError(
                f"another computer runs with a copy of {self._state.folder}, and this one could "
                f"not join as a volunteer of its own: {refusal}. Run `epi-volunteer run LINK` with "
                "a new link, or stop the other computer and start this one again"
            ) from None

    async def _exchange_wherever_it_is(self) -> float:
        try:
            return await self._exchange()
        except RedirectedError as redirect:
            await self._moves.follow_redirect(redirect)
            self._answered = False
            return await self._exchange()
        except RefusedError as refusal:
            if self._moves.is_optional:
                raise TryLaterError(f"{self.connection.url} refused: {refusal}") from None
            raise

    async def _exchange(self, *, leaving: bool = False) -> float:
        """Send results and progress, and start any new units. Returns the seconds after which the
        server wants the next report."""
        if not self._joined:
            await self._join()
        results, size = list[dict[str, Any]](), 0
        for result in list(self._outbox.values())[:MAX_LEASES]:
            if (size := size + len(result["outcome"]) + 500) < self._message_bytes or not results:
                results.append(result)
        failures, nonce, asked_at = dict(self._failures), secrets.token_hex(8), time.monotonic()
        held = dict.fromkeys(list(self._outbox)[:MAX_LEASES], 0)
        held |= {lease: job.worker.progress for lease, job in self._jobs.items()}
        message = {
            "version": VERSION,
            "kernel": KERNEL_VERSION,
            "dialect": DIALECT,
            "nonce": nonce,
            "instance": self._instance,
            "cores": self._cores,
            "memory": self._free_memory(),
            "want": self._wanted(),
            "wait": 0 if self._jobs or results or not self._answered else _POLL_SECONDS,
            "leaving": leaving,
            "held": held,
            "results": results,
            "failures": failures,
        }
        reply = await self.connection.post("exchange", message)
        try:
            units = checked_units(reply, nonce, asked_at)
            self._failures = {k: v for k, v in self._failures.items() if k not in failures}
            self._news.totals = {key: float(reply[key]) for key in ("solved", "credit")}
            for lease in reply["drop"]:
                if lease in self._jobs:
                    self._drop(self._jobs[lease])
            sent = [result["lease"] for result in results]
            settled = [self._apply_verdict(lease, reply["results"][lease]) for lease in sent]
            for unit in units:
                self._start(unit)
            interval = min(max(float(reply["interval"]), 0.2), 300)
            other, announced = reply.get("other_instance"), str(reply.get("url", ""))
            self._news.finished(sum(reply["results"][lease] == "stored" for lease in sent))
            idle = bool(message["want"]) and not (self._jobs or results or other)
            self._news.waiting(dict(reply.get("waiting_for", {})), idle=idle)
        except MalformedError as error:
            raise TryLaterError(f"refused the server's reply: {error}") from None
        except (LookupError, TypeError, ValueError, OverflowError):
            raise TryLaterError("the server's answer is damaged") from None
        self._moves.arrive()
        self._is_copy = other == "earlier"
        if other == "later" and not leaving:
            log.warning("Another computer has started with a copy of %s.", self._state.folder)
            # The copy may have joined under another name, which joining again puts right.
            self._joined = self._settings.name is None
        self._answered = leaving or not await self._moves.follow_announcement(announced)
        if not all(settled):
            raise TryLaterError("a result was damaged on the way")
        return interval

    def _send_less(self) -> None:
        """Make messages smaller, down to one result each. If even a single result is too large, its
        unit is reported as failed."""
        if self._message_bytes == 0 and self._outbox:
            self._apply_verdict(lease := next(iter(self._outbox)), "obsolete")
            self._failures[lease] = "its result is too large for the proxy before the server"
        self._message_bytes = self._message_bytes // 4 if self._message_bytes > 500_000 else 0

    def _apply_verdict(self, lease: str, verdict: str) -> bool:
        """Take a result out of the outbox, or return False if it must be sent again."""
        resends = self._resends.pop(lease, 0)
        if verdict not in ("stored", "obsolete") and resends < _MOST_RESENDS:
            self._resends[lease] = resends + 1
            return False
        del self._outbox[lease]
        self._state.delete_result(lease)
        return True

    def _drop(self, job: _Job) -> None:
        # Stopping a unit costs a new process, which takes longer than finishing a short one.
        if job.unit.seconds > 1 and not job.task.cancelling():
            job.task.cancel()

    def _start(self, unit: Unit) -> None:
        if not self._wanted() or unit.lease in self._jobs or unit.lease in self._outbox:
            return
        if unit.memory > (memory := self._free_memory()):
            return  # The next exchange hands the unit back.
        busy = [job.worker for job in self._jobs.values()]
        worker = next(worker for worker in self._workers if worker not in busy)
        worker.progress = 0
        # The estimate is rough, so a unit may use its share of the memory if that is more.
        memory = min(memory, max(unit.memory, self._memory // self._cores))
        task = asyncio.create_task(self._compute(unit, worker, memory))
        self._jobs[unit.lease] = _Job(unit, worker, memory, task)
        task.add_done_callback(lambda _: self._ended(unit.lease))

    def _ended(self, lease: str) -> None:
        del self._jobs[lease]
        self._changed.set()

    async def _compute(self, unit: Unit, worker: Worker, memory: int) -> None:
        try:
            await self._networks.fetch(unit)
            computed = await worker.compute(unit.batch, memory, unit.seconds)
        except Exception as error:
            # The server must hear of any failure, or it would send this host the unit again.
            known = isinstance(error, WorkFailedError | OSError | RefusedError)
            log.warning("A unit failed: %s", printable(error), exc_info=not known)
            await asyncio.sleep(1)
            self._failures[unit.lease] = printable(error)
            return
        result = {"lease": unit.lease, **dataclasses.asdict(computed)}
        await asyncio.to_thread(self._state.save_result, result)
        self._outbox[unit.lease] = result
