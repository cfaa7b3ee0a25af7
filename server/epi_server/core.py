"""The server without its HTTP: the parts, an exchange with a volunteer, and the standing duties."""

import asyncio
import contextlib
import time
from collections import OrderedDict
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from epi import machine
from epi._kernel import KERNEL_VERSION, VERSION
from epi.protocol.worker import Computed, Worker, WorkFailedError
from epi_server import messages, store
from epi_server.folder import Folder
from epi_server.hosts import Hosts
from epi_server.inspection import Inspection
from epi_server.policy import Policy, RefusedError
from epi_server.projects import Projects
from epi_server.scheduling import Scheduler
from epi_server.studies import Studies
from epi_server.validation import Validation

_TICK_SECONDS = 0.25
# Waiting hosts are offered work in turn, until this many in a row could take none.
_MOST_MISSES = 4

Units = list[dict[str, Any]]


@dataclass
class _Waiter:
    message: messages.Exchange
    units: "asyncio.Future[Units]"


class Core:
    """Everything here but `exchange` and `running` must be called as a job of `writer`."""

    def __init__(self, folder: Folder, policy: Policy, *, new_token: bool = False) -> None:
        self.folder, self.policy = folder, policy
        self.db = db = store.connect(folder.database)
        self.signer = folder.signer(db)
        self.admin_token_hash = folder.admin_token_hash(db, renew=new_token)
        self.hosts, self.studies = Hosts(db, policy, self.signer.public_key), Studies(db, folder)
        self.validation = Validation(db, policy, self.hosts, self.studies)
        self.scheduler = Scheduler(db, policy, self.hosts, self.studies, self.validation)
        self.inspection = Inspection(db, self.hosts, self.studies, self.validation)
        self.projects = Projects(db, self.hosts, self.studies, self.validation)
        self.writer = store.Writer(db, self._before_commit, self._reload)
        self._waiters: OrderedDict[str, _Waiter] = OrderedDict()
        self._referrals = {state: asyncio.Event() for state in ("sampled", "referred")}
        self._closing = False
        self._memory = machine.free_memory() * 2 // 3

    def save(self) -> None:
        self.hosts.save()
        self.studies.save()

    def _reload(self) -> None:
        self.hosts.reload()
        self.studies.reload()
        self._release_waiters()

    async def exchange(
        self, identity: str, message: messages.Exchange, address: str
    ) -> dict[str, Any]:
        """A host that may wait, and gets no work at once, is answered when there is some."""
        waiter = _Waiter(message, asyncio.get_running_loop().create_future())
        reply, waits = await self.writer.call(partial(self._exchange, identity, waiter, address))
        if waits:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(message.wait):
                    reply["units"] = await waiter.units
        return reply

    def _exchange(
        self, identity: str, waiter: _Waiter, address: str
    ) -> tuple[dict[str, Any], bool]:
        if not (host := self.hosts.by_id.get(identity)):
            raise RefusedError(401, "this volunteer is not known here")
        self.hosts.admit(host, address)
        message = waiter.message
        if message.kernel != KERNEL_VERSION:
            self.hosts.change(host).version = message.version
            raise RefusedError(
                426,
                f"this server runs epi {VERSION} (kernel {KERNEL_VERSION}), and this volunteer has "
                f"epi {message.version} (kernel {message.kernel}). Install epi {VERSION} from "
                "where you got this one, with `pip install --upgrade`, and run it again",
            )
        self.hosts.heard_from(host, message, address)
        if earlier := self._waiters.pop(identity, None):
            self.writer.answer(earlier.units, [])
        verdicts = {
            result.lease: self.validation.receive(host, result) for result in message.results
        }
        # A result that must be sent again keeps its lease.
        message.held = {
            lease: runs for lease, runs in message.held.items() if lease not in verdicts
        }
        message.held |= {lease: 0 for lease, verdict in verdicts.items() if verdict == "corrupt"}
        drop, forgotten = self.scheduler.review(host, message)
        units = (
            [] if host.caught or message.leaving else self.scheduler.grant(host, message, forgotten)
        )
        waits = bool(message.wait and message.want) and not (units or verdicts or self._closing)
        if waits:
            self._waiters[identity] = waiter
        return {
            "nonce": message.nonce,
            "kernel": KERNEL_VERSION,
            "results": verdicts,
            "drop": drop,
            "units": units,
            "solved": host.solved,
            "credit": host.credit,
            "interval": min(self.policy.lease_seconds / 4, 20),
        }, waits

    def _before_commit(self) -> None:
        misses = 0
        while self.studies.active and misses < min(_MOST_MISSES, len(self._waiters)):
            identity, waiter = self._waiters.popitem(last=False)
            host = self.hosts.by_id[identity]
            if waiter.units.done():
                continue
            try:
                self.hosts.admit(host, host.address)
            except RefusedError:
                self.writer.answer(waiter.units, [])
                continue
            if units := self.scheduler.grant(host, waiter.message, []):
                self.writer.answer(waiter.units, units)
                misses = 0
            else:
                self._waiters[identity], misses = waiter, misses + 1
        self.save()
        if self.validation.has_referrals:
            self.validation.has_referrals = False
            for event in self._referrals.values():
                event.set()

    def _release_waiters(self) -> None:
        while self._waiters:
            if not (waiter := self._waiters.popitem()[1]).units.done():
                waiter.units.set_result([])

    def begin_closing(self) -> None:
        self._closing = True
        self._release_waiters()

    def _tick(self) -> None:
        self.scheduler.expire()
        self.studies.catch_up()
        self.hosts.count_present()
        now = time.monotonic()
        for entry in self.studies.active.values():
            if entry.project.paused or not entry.cut:
                entry.marks.clear()
            elif not entry.marks or now - entry.marks[-1][0] >= 1:
                entry.marks.append((now, entry.done))

    async def _keep_time(self) -> None:
        job: Callable[[], None] = self.scheduler.forgive_downtime
        while True:
            try:
                await self.writer.call(job)
                job = self._tick
            except RefusedError:
                job = self.scheduler.forgive_downtime
                await asyncio.sleep(1)
            await asyncio.sleep(_TICK_SECONDS)

    async def _inspect(self, state: str) -> None:
        worker, wake = Worker(self.folder.networks, idle_priority=False), self._referrals[state]
        try:
            while True:
                wake.clear()
                with contextlib.suppress(RefusedError):
                    if task := await self.writer.call(partial(self.inspection.next_task, state)):
                        computed: Computed | str = ""
                        # A second try tells a unit that fails from a process that was killed.
                        for _ in range(2):
                            try:
                                computed = await worker.compute(
                                    task.batch, self._memory, task.seconds
                                )
                                break
                            except WorkFailedError as error:
                                computed = str(error)
                        await self.writer.call(partial(self.inspection.conclude, task, computed))
                        continue
                if not self.studies.active:
                    await worker.stop()
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(1):
                        await wake.wait()
        finally:
            await worker.stop()

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        async with asyncio.TaskGroup() as group:
            group.create_task(self.writer.run())
            duties = [
                group.create_task(d)
                for d in (self._keep_time(), *map(self._inspect, self._referrals))
            ]
            try:
                yield
            finally:
                for duty in duties:
                    duty.cancel()
                self.writer.stop()
