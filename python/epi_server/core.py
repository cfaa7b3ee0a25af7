"""The server without its HTTP: it holds the parts, answers volunteers, and runs the timers."""

import asyncio
import contextlib
from collections import OrderedDict
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field
from typing import Any

from epi._kernel import KERNEL_VERSION, VERSION
from epi_server import database, messages
from epi_server.errors import RefusedError
from epi_server.folder import Folder
from epi_server.hosts import Hosts
from epi_server.instances import Instances
from epi_server.policy import Policy
from epi_server.projects import Projects
from epi_server.recomputation import Recomputer
from epi_server.researchers import Researchers
from epi_server.scheduling import Scheduler
from epi_server.signatures import Signatures
from epi_server.storage import Storage
from epi_server.studies import Studies
from epi_server.uploads import Uploads
from epi_server.validation import Validation
from epi_server.writer import Writer

_TICK_SECONDS = 0.25
# Waiting hosts are offered work in turn, until this many in a row could take none.
_MOST_MISSES = 4

# The part of a reply that has the `units`, and perhaps `waiting_for`.
Offer = dict[str, Any]


@dataclass
class _LongPoll:
    """A host's request for work, which the server may hold open until it has some."""

    message: messages.Exchange
    offer: "asyncio.Future[Offer]"
    # What the host is told if it does not wait, or if its time runs out.
    meanwhile: Offer = field(default_factory=lambda: {"units": []})


class Core:
    """Every method but `exchange`, `running` and `begin_closing` must run as a job of `writer`."""

    def __init__(
        self, folder: Folder, policy: Policy, *, new_token: bool = False, url: str | None = None
    ) -> None:
        """`url` is the address to announce to volunteers, if the operator has named one."""
        self.folder, self.policy, self._url = folder, policy, url
        self.db = db = database.connect(folder.database)
        self.signer = folder.signer(db)
        self.signatures = Signatures(self.signer)
        self.admin_token_hash = folder.admin_token_hash(db, renew=new_token)
        self.hosts, self.studies = Hosts(db, policy, self.signer.public_key), Studies(db, folder)
        self.validation = Validation(db, policy, self.hosts, self.studies)
        self.scheduler = Scheduler(db, policy, self.hosts, self.studies, self.validation)
        self.researchers, self.uploads = Researchers(db), Uploads(db, folder)
        self.storage = Storage(db, folder, self.studies, self.uploads)
        self.projects = Projects(db, self.hosts, self.studies, self.validation)
        self.writer = Writer(db, self._before_commit, self._reload)
        self._recomputer = Recomputer(db, self.hosts, self.studies, self.validation)
        self._long_polls: OrderedDict[str, _LongPoll] = OrderedDict()
        self._instances = Instances(db)
        # For each host that last got no units: its instance, and what it was told that it lacks.
        self._told: dict[str, tuple[str, ...]] = {}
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
                    return reply | await poll.offer
        return reply | poll.meanwhile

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
            self.writer.answer(earlier.offer, earlier.meanwhile)
        verdicts = {
            result.lease: self.validation.receive(host, result) for result in message.results
        }
        for lease, verdict in verdicts.items():
            if verdict == "corrupt":
                message.held[lease] = 0  # The host keeps the lease, to send its result again.
            else:
                message.held.pop(lease, None)
        other = self._instances.other_than(host, message)
        reply: dict[str, Any] = {"nonce": message.nonce, "kernel": KERNEL_VERSION}
        reply |= {"results": verdicts, "solved": host.solved, "credit": host.credit}
        reply |= {"url": self._url} if self._url else {}
        # While two instances may be sharing their units, quick reports keep the waste small.
        most = 1 if other or self._instances.may_be_copy(identity, message) else 20
        reply["interval"] = min(self.policy.lease_seconds / 4, most)
        if other:
            # The leases are left as they are, because the other instance may be working on them.
            drop = list(message.held) if other == "earlier" else []
            return reply | {"drop": drop, "other_instance": other}, False
        reply["drop"], holding = self.scheduler.review(host, message)
        if not (host.caught or message.leaving):
            poll.meanwhile = self.scheduler.grant(host, message, holding)
        has_news = self._is_news(identity, message, poll.meanwhile) or verdicts or self._closing
        if waits := bool(message.wait and message.want and not has_news):
            self._long_polls[identity] = poll
        return reply, waits

    def _is_news(self, identity: str, message: messages.Exchange, offer: Offer) -> bool:
        """Whether there are units, or the host has yet to hear the address or why it waits."""
        before = self._told.pop(identity, None)
        if offer["units"] or not (self._url or "waiting_for" in offer):
            return bool(offer["units"])
        self._told[identity] = (message.instance, *offer.get("waiting_for", ()))
        # A client that names no instance is too old to make use of either.
        return bool(message.instance) and self._told[identity] != before

    def _offer_work(self) -> None:
        """Give units to the hosts that wait, starting with the one that has waited longest."""
        misses = 0
        while self.studies.active and misses < min(_MOST_MISSES, len(self._long_polls)):
            identity, poll = self._long_polls.popitem(last=False)
            host = self.hosts.by_id[identity]
            if poll.offer.done():
                continue
            try:
                self.hosts.require_admitted(host, host.address)
            except RefusedError:
                self.writer.answer(poll.offer, {"units": []})
                continue
            offer = self.scheduler.grant(host, poll.message, self.scheduler.holding(host))
            # Units may leave only once their leases are committed, so they are not kept in `poll`.
            if not offer["units"]:
                poll.meanwhile = offer
            if self._is_news(identity, poll.message, offer):
                self.writer.answer(poll.offer, offer)
                misses = 0
            else:
                self._long_polls[identity], misses = poll, misses + 1

    def _before_commit(self) -> None:
        self.studies.damage.recompute_noted(self.validation.recompute)
        self._offer_work()
        self.save()
        self._recomputer.wake_if_needed()

    def _end_long_polls(self) -> None:
        while self._long_polls:
            if not (poll := self._long_polls.popitem()[1]).offer.done():
                poll.offer.set_result(poll.meanwhile)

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
            loops += (self.storage.run(self.writer), self.signatures.run())
            tasks = [group.create_task(loop) for loop in loops]
            try:
                yield
            finally:
                for task in tasks:
                    task.cancel()
                self.writer.stop()
