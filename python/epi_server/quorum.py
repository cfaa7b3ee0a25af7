"""Whose word is enough for a unit: one host's, or else which two hosts'."""

import secrets
import time
from itertools import combinations

from epi_server.checks import Second
from epi_server.database import Row
from epi_server.hosts import PROVEN_STREAK, Host, Hosts
from epi_server.policy import Policy
from epi_server.studies import StudyRecord

# A proven host's spot checks grow fewer with its confirmed results, until it has this many.
SETTLED_STREAK = 100


class Quorum:
    def __init__(self, policy: Policy, hosts: Hosts) -> None:
        self._policy, self._hosts = policy, hosts

    def may_stand_alone(self, host: Host, record: StudyRecord) -> bool:
        return not record.project.replicate and (host.trusted or host.streak >= PROVEN_STREAK)

    def draw_alone(self, host: Host, record: StudyRecord) -> bool:
        """Whether a result that has just come needs no second. This is drawn only now, so that
        nothing in a unit can tell its host about it."""
        if not self.may_stand_alone(host, record):
            return False
        if host.trusted:
            return True
        chance = self._policy.spot_check * max(1, SETTLED_STREAK / max(host.streak, 1))
        return secrets.randbelow(1 << 30) >= chance * (1 << 30)

    def may_join(self, host: Host, unit: Row, record: StudyRecord, leases: list[Row]) -> bool:
        """Whether a host would make a pair with each that has the unit, or has returned it."""
        holders = (lease for lease in leases if lease["state"] in ("out", "returned"))
        return all(self._is_pair(lease, host, unit, record) for lease in holders)

    def is_met(self, unit: Row, record: StudyRecord, returned: list[Row]) -> bool:
        """Whether results that agree are enough. The leases are in the order of their issue."""
        by_id = self._hosts.by_id
        return any(lease["alone"] for lease in returned) or any(
            self._is_pair(first, by_id[second["host"]], unit, record)
            for first, second in combinations(returned, 2)
        )

    def _is_pair(self, first: Row, second: Host, unit: Row, record: StudyRecord) -> bool:
        """The second host must be as far from the first as any that is present. If those others
        don't come in good time, anyone will do, so that a few can't hold up a large group."""
        holder = self._hosts.by_id[first["host"]]
        if holder.trusted or second.trusted:
            return True
        if holder.origin.distance(second.origin) >= self._hosts.origins.farthest(holder.origin):
            return True
        patience = self._policy.lease_seconds + 2 * record.seconds_for(unit)
        return bool(time.time() > first["issued"] + patience)

    def second(self, returned: list[Row]) -> Second:
        if len(returned) < 2:
            return Second.NOBODY
        origins = {self._hosts.by_id[lease["host"]].origin for lease in returned}
        return Second.UNRELATED if len(origins) > 1 else Second.RELATED
