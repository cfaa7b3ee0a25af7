"""Telling a volunteer that has started again from two computers that share one identity.

Each start of a client is an instance. After a restart the earlier instance is silent, apart from a
request that may still be on its way. If it makes two requests after a later instance has come, both
are running. The earlier one then keeps the identity, and the later one is the copy.
"""

import time
from dataclasses import dataclass
from typing import Literal

from epi_server import messages
from epi_server.database import Database
from epi_server.hosts import PRESENT_SECONDS, Host

_MOST_FOR_A_HOST = 256


@dataclass(slots=True)
class _Instance:
    # A host's instances are numbered in the order of their first requests.
    number: int
    # The highest number beside which this instance is known to run.
    beside: int
    # The nonce of its first request after a later instance had come, and that one's number.
    doubt: tuple[str, int] | None = None
    present_until: float = 0


class Instances:
    """Nothing here is stored. After a restart of the server, a few requests show the same."""

    def __init__(self, db: Database) -> None:
        self._db = db
        self._by_host: dict[str, dict[str, _Instance]] = {}

    def other_than(
        self, host: Host, message: messages.Exchange
    ) -> Literal["earlier", "later"] | None:
        """Take note of a request, and say which other instance stands in its way, if any does."""
        if not message.instance:
            return None
        known, now = self._by_host.setdefault(host.id, {}), time.monotonic()
        latest = max((one.number for one in known.values()), default=0)
        own = known.pop(message.instance, None) or _Instance(latest + 1, latest + 1)
        own.present_until = 0 if message.leaving else now + PRESENT_SECONDS
        is_copy = any(
            one.number < own.number <= one.beside and one.present_until > now
            for one in known.values()
        )
        if len(known) >= _MOST_FOR_A_HOST:
            del known[next(iter(known))]
        known[message.instance] = own
        if is_copy:
            return "earlier"
        if own.doubt and own.doubt[0] != message.nonce and not message.leaving:
            own.beside, own.doubt = own.doubt[1], None
            self._db.record_event("copied", f"Two computers have the folder of {host.label}")
        if own.beside >= latest:
            return None
        own.doubt = own.doubt or (message.nonce, latest)
        return "later"

    def may_be_copy(self, identity: str, message: messages.Exchange) -> bool:
        """Whether an instance from before this one was heard of late, and did not say goodbye."""
        known, now = self._by_host.get(identity, {}), time.monotonic()
        own = known.get(message.instance)
        return own is not None and any(
            one.number < own.number and one.present_until > now for one in known.values()
        )
