"""The server without its HTTP: it holds the parts, answers volunteers, and runs the timers."""

import asyncio
import contextlib
from collections import OrderedDict
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from typing import Any

from epi._kernel import KERNEL_VERSION, VERSION
from epi_server import database, messages
from epi_server.errors import RefusedError
from epi_server.folder import Folder
from epi_server.hosts import Hosts
from epi_server.policy import Policy
from epi_server.projects import Projects
from epi_server.recomputation import Recomputer
from epi_server.scheduling import Scheduler
from epi_server.studies import Studies
from epi_server.validation import Validation
from epi_server.writer import Writer

_TICK_SECONDS = 0.25
# Waiting hosts are offered work in turn, until this many in a row could take none.
_MOST_MISSES = 4

Units = list[dict[str, Any]]


@dataclass
class _LongPoll:
    """A host's request for work, which the server may hold open until it has some."""

    message: messages.Exchange
    units: "asyncio.Future[Units]"


class Core:
    """Every method but `exchange`, `running` and `begin_closing` must run as a job of `writer`."""

    def __init__(self, folder: Folder, policy: Policy, *, new_token: bool = False) -> None:
        self.folder, self.policy = folder, policy
        self.db = db = database.connect(folder.database)
        self.signer = folder.signer(db)
        self.admin_token_hash = folder.admin_token_hash(db, renew=new_token)
        self.hosts, self.studies = Hosts(db, policy, self.signer.public_key), Studies(db, folder)
        self.validation = Validation(db, policy, self.hosts, self.studies)
        self.scheduler = Scheduler(db, policy, self.hosts, self.studies, self.validation)
        self.projects = Projects(db, self.hosts, self.studies, self.validation)
        self.writer = Writer(db, self._before_commit, self._reload)
        self._recomputer = Recomputer(db, self.hosts, self.studies, self.validation)
        self._long_polls: OrderedDict[str, _LongPoll] = OrderedDict()
        self._closing = False

    def save(self) -> None:
        self.hosts.save()
        self.studies.save()

    def _reload(self) -> None:
        self.hosts.reload()
        self.studies.reload()
        self._end_long_polls()

    async def exchange(
        self, identity: str, message: messages.Exchange, address: str
    ) -> dict[str, Any]:
        """Take in a host's report, and reply with units. If there are none yet, the reply waits for
        as long as the host allows."""
        poll = _LongPoll(message, asyncio.get_running_loop().create_future())
        reply, waits = await self.writer.call(self._exchange, identity, poll, address)
        if waits:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(message.wait):
                    reply["units"] = await poll.units
        return reply

    def _exchange(
        self, identity: str, poll: _LongPoll, address: str
    ) -> tuple[dict[str, Any], bool]:
        """The reply, and whether the host now waits for units."""
        if not (host := self.hosts.by_id.get(identity)):
            raise RefusedError(401, "this volunteer is not known here")
        self.hosts.require_admitted(host, address)
        message = poll.message
        if message.kernel != KERNEL_VERSION:
            self.hosts.mark_changed(host).version = message.version
            raise RefusedError(
                426,
                f"this server runs epi {VERSION} (kernel {KERNEL_VERSION}), and this volunteer has "
                f"epi {message.version} (kernel {message.kernel}). Install epi {VERSION} from "
                "where you got this one, with `pip install --upgrade`, and run it again",
            )
        self.hosts.record_contact(host, message, address)
        if earlier := self._long_polls.pop(identity, None):
            self.writer.answer(earlier.units, [])
        verdicts = {
            result.lease: self.validation.receive(host, result) for result in message.results
        }
        for lease, verdict in verdicts.items():
            if verdict == "corrupt":
                message.held[lease] = 0  # The host keeps the lease, to send its result again.
            else:
                message.held.pop(lease, None)
        drop, forgotten = self.scheduler.review(host, message)
        gets_work = not (host.caught or message.leaving)
        units = self.scheduler.grant(host, message, forgotten) if gets_work else []
        waits = bool(message.wait and message.want) and not (units or verdicts or self._closing)
        if waits:
            self._long_polls[identity] = poll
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

    def _offer_work(self) -> None:
        """Give units to the hosts that wait, starting with the one that has waited longest."""
        misses = 0
        while self.studies.active and misses < min(_MOST_MISSES, len(self._long_polls)):
            identity, poll = self._long_polls.popitem(last=False)
            host = self.hosts.by_id[identity]
            if poll.units.done():
                continue
            try:
                self.hosts.require_admitted(host, host.address)
            except RefusedError:
                self.writer.answer(poll.units, [])
                continue
            if units := self.scheduler.grant(host, poll.message, []):
                self.writer.answer(poll.units, units)
                misses = 0
            else:
                self._long_polls[identity], misses = poll, misses + 1

    def _before_commit(self) -> None:
        self._offer_work()
        self.save()
        self._recomputer.wake_if_needed()

    def _end_long_polls(self) -> None:
        while self._long_polls:
            if not (poll := self._long_polls.popitem()[1]).units.done():
                poll.units.set_result([])

    def begin_closing(self) -> None:
        self._closing = True
        self._end_long_polls()

    def _tick(self) -> None:
        self.scheduler.expire()
        self.studies.catch_up()
        self.hosts.count_present()
        self.studies.sample_progress()

    async def _run_timer(self) -> None:
        """Tick for ever. After a start or a failure to save, first extend the leases."""
        job: Callable[[], None] = self.scheduler.extend_leases
        while True:
            try:
                await self.writer.call(job)
                job = self._tick
            except RefusedError:
                job = self.scheduler.extend_leases
                await asyncio.sleep(1)
            await asyncio.sleep(_TICK_SECONDS)

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Run the writer and the background tasks. The writer finishes its jobs at the end."""
        async with asyncio.TaskGroup() as group:
            group.create_task(self.writer.run())
            loops = (self._run_timer(), *self._recomputer.loops(self.writer, self.folder.networks))
            tasks = [group.create_task(loop) for loop in loops]
            try:
                yield
            finally:
                for task in tasks:
                    task.cancel()
                self.writer.stop()
