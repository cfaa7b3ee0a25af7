"""When a result counts, and what is undone when a host is caught returning a false one.

`update_state` derives a unit's state from its leases alone, and is called after any change to them.
"""

import json
import re
import secrets
import time
from collections import OrderedDict

import numpy as np

from epi.batch import Batch
from epi.protocol import MAX_OUTCOME_BYTES, MalformedError, batches, from_base64
from epi_server import messages
from epi_server.database import Database, Row
from epi_server.hosts import PROVEN_STREAK, Host, Hosts
from epi_server.policy import Policy
from epi_server.studies import Studies, StudyRecord

# The server computes a unit itself once it has failed, or lapsed, on this many hosts.
_MOST_FAILURES, _MOST_LAPSES = 3, 10
# While this many units wait for their samples to be recomputed, further units are not sampled.
_MOST_SAMPLED = 32
_OTHER_LEASES = "SELECT * FROM leases WHERE unit = ? AND id != ?"
# The units that are sampled, referred or set aside. A query adds its own conditions with AND.
SERVER_UNITS = "units INDEXED BY server_units WHERE state != 'open' AND state != 'accepted'"
_LEASE_NAME = re.compile(r"([0-9]{1,18})-(\w+)")


def lease_name(lease: Row) -> str:
    """The name by which a host knows a lease. `Validation.lease` finds the lease from it."""
    return f"{lease['id']}-{lease['secret']}"


class Validation:
    def __init__(self, db: Database, policy: Policy, hosts: Hosts, studies: Studies) -> None:
        self._db, self._policy, self._hosts, self._studies = db, policy, hosts, studies
        # Set when there may be a unit for the server to compute itself.
        self.server_has_work = False
        self._cached_batches: OrderedDict[int, Batch] = OrderedDict()

    def unit(self, number: int) -> Row:
        """The unit's row, which is empty if the unit has been discarded."""
        return self._db.row("SELECT * FROM units WHERE id = ?", number)

    def lease(self, host: Host, name: str) -> Row:
        """The named lease's row, which is empty unless the lease is this host's."""
        if not (parts := _LEASE_NAME.fullmatch(name)):
            return {}
        query = "SELECT * FROM leases WHERE id = ? AND secret = ? AND host = ?"
        return self._db.row(query, int(parts[1]), parts[2], host.id)

    def batch(self, unit: Row) -> Batch | None:
        """The unit's batch, or None if its study is not running or has gone back to before the
        unit.

        The unit must not be an accepted one, because a fit can't repeat a batch that it has been
        told.
        """
        record = self._studies.active.get(unit["study"])
        study = record and self._studies.study_of(record)
        if not study or unit["start"] >= study.ready:
            return None
        return self._cached_batches.get(unit["id"]) or study.ask(unit["start"], unit["runs"])

    def cache_batch(self, unit: int, batch: Batch) -> None:
        """Keep a small unit's batch: making it again costs as much as checking a result."""
        if len(batch.runs) <= 64:
            self._cached_batches[unit] = batch
        else:
            self._cached_batches.pop(unit, None)
        if len(self._cached_batches) > 8192:
            self._cached_batches.popitem(last=False)

    def receive(self, host: Host, result: messages.Result) -> str:
        """Check and store a result, and return the verdict for the host.

        The verdict is "stored" (also for a repeat), "obsolete", or "corrupt", which asks the host
        to send the result again.
        """
        lease = self.lease(host, result.lease)
        if not lease or lease["state"] == "void" or host.caught:
            return "obsolete"
        if lease["state"] == "returned":
            return "stored" if result.sha256 == lease["sha256"] else "obsolete"
        try:
            packed = from_base64(result.outcome)
            data = batches.inflate(packed, MAX_OUTCOME_BYTES)
            if batches.checksum(data) != result.sha256:
                raise MalformedError("its checksum is wrong")
        except MalformedError as error:
            self.record_damage(host.id, str(error))
            return "corrupt"

        unit = self.unit(lease["unit"])
        record = self._studies.records[unit["study"]]
        batch = None if unit["state"] == "accepted" else self.batch(unit)
        if record.cancelled or not (batch or unit["state"] == "accepted"):
            return "obsolete"
        try:
            if batch:
                batches.check_plausible(batches.outcome_from(data, batch), batch)
        except MalformedError as error:
            # The signature and checksum are right, so the host itself made this outcome.
            self.mark_caught(host, f"it returned {error}")
            return "obsolete"
        others = self._db.rows(_OTHER_LEASES, unit["id"], lease["id"])
        returned = [other["host"] for other in others if other["state"] == "returned"]
        if host.id in returned:
            self._db.update("leases", lease["id"], state="spare")
            self.update_state(unit["id"])
            return "obsolete"
        if not returned and not unit["verified"]:
            self.store_outcome(unit["id"], packed, result.sha256)
            unit = unit | {"sha256": result.sha256}
        # The spot check is drawn only now, so that nothing in a unit can tell its host about it.
        alone = self._needs_no_second(host, record) and (
            host.trusted or secrets.randbelow(1 << 30) >= self._policy.spot_check * (1 << 30)
        )
        seconds = min(result.seconds, time.time() - lease["issued"])
        changes = {"state": "returned", "sha256": result.sha256, "seconds": seconds, "alone": alone}
        self._db.update("leases", lease["id"], **changes)
        self._studies.counts["results_stored"] += 1
        # One result moves the pace only a little, because a host can report any time it likes.
        measured = min(max(seconds / unit["estimate"] / record.pace, 0.1), 4)
        self._studies.mark_changed(record).pace = min(max(record.pace * measured**0.3, 1e-3), 1e6)
        self.update_state(unit["id"], unit, [*others, lease | changes])
        self.server_has_work |= not alone and self._hosts.count_present() < 2
        return "stored"

    def record_damage(self, identity: str, problem: str) -> None:
        host = self._hosts.mark_changed(self._hosts.named(identity))
        host.corrupt += 1
        self._studies.counts["results_corrupt"] += 1
        self._db.record_event("corrupt", f"A message from {host.label} was damaged: {problem}")

    def store_outcome(
        self, unit: int, packed: bytes, sha256: str, *, verified: bool = False
    ) -> None:
        self._db.execute("REPLACE INTO outcomes VALUES (?, ?)", (unit, packed))
        self._db.update("units", unit, sha256=sha256, verified=verified)

    def _needs_no_second(self, host: Host, record: StudyRecord) -> bool:
        return not record.project.replicate and (host.trusted or host.streak >= PROVEN_STREAK)

    def update_state(
        self, number: int, unit: Row | None = None, leases: list[Row] | None = None
    ) -> None:
        """Move a unit to the state that its leases call for.

        A caller that has the current rows of the unit and its leases may pass them, to save
        queries.
        """
        if not (unit := unit or self.unit(number)):
            return None  # The unit followed from a fit's false unit, and has been discarded.
        record, state = self._studies.records[unit["study"]], unit["state"]
        leases = leases or self._db.rows("SELECT * FROM leases WHERE unit = ?", number)
        returned = [lease for lease in leases if lease["state"] == "returned"]
        wrong = [lease for lease in returned if lease["sha256"] != unit["sha256"]]
        if unit["verified"]:
            if state != "accepted":
                self.accept(unit)
            self._credit(unit, [lease for lease in returned if lease not in wrong])
            for lease in wrong:
                host = self._hosts.by_id[lease["host"]]
                self.mark_caught(host, f"its unit {number} is not the server's")
            return None
        agreed = not wrong and (len(returned) > 1 or any(lease["alone"] for lease in returned))
        if state == "accepted":
            if agreed:
                return self._credit(unit, returned)
            self._studies.retract(record, unit)
        if state == "referred" or (agreed and state == "sampled"):
            return None
        if agreed and record.id in self._studies.active:
            return self._sample_or_accept(unit, record, returned)

        def hosts_with(ending: str) -> int:
            return len({lease["host"] for lease in leases if lease["state"] == ending})

        if state == "aside":
            return None
        if wrong or hosts_with("failed") >= _MOST_FAILURES or hosts_with("lapsed") >= _MOST_LAPSES:
            return self.set_state(number, "referred")
        out = [self._hosts.by_id[lease["host"]] for lease in leases if lease["state"] == "out"]
        return self.set_state(number, "open", self.leases_needed(record, out, len(returned)))

    def leases_needed(self, record: StudyRecord, out: list[Host], returned: int) -> int:
        """How many more hosts a unit needs, beside those that have it or have returned it."""
        enough = any(self._needs_no_second(host, record) for host in out)
        return 0 if enough else max(0, 2 - returned - len(out))

    def set_state(self, unit: int, state: str, wanted: int = 0, detail: str | None = None) -> None:
        self._db.update("units", unit, state=state, wanted=wanted, since=time.time(), detail=detail)
        self.server_has_work |= state in ("sampled", "referred")

    def _sample_or_accept(self, unit: Row, record: StudyRecord, returned: list[Row]) -> None:
        """Choose runs of an agreed unit for the server to recompute, or accept it if none is
        chosen.

        Agreement alone would not catch two hosts that return the same false result.
        """
        rows: set[int] = set()
        if not (batch := self.batch(unit)) or not (study := self._studies.study_of(record)):
            return self.set_state(unit["id"], "open", wanted=1)
        if study.adaptive:
            rows.update(study.notable(self._studies.outcome(unit["id"], batch)))
        if not any(self._hosts.by_id[lease["host"]].trusted for lease in returned):
            waiting = f"SELECT count(*) FROM {SERVER_UNITS} AND state = 'sampled'"
            if self._db.value(waiting) < _MOST_SAMPLED:
                draws = np.frombuffer(secrets.token_bytes(4 * unit["runs"]), np.uint32)
                rows.update(np.flatnonzero(draws < self._policy.sample * 2.0**32).tolist())
        if rows:
            return self.set_state(unit["id"], "sampled", detail=json.dumps(sorted(rows)))
        self.accept(unit)
        return self._credit(unit, returned)

    def accept(self, unit: Row) -> None:
        self.set_state(unit["id"], "accepted")
        spare = "UPDATE leases SET state = 'spare' WHERE unit = ? AND state = 'out'"
        self._db.execute(spare, (unit["id"],))
        self._studies.count_accepted(self._studies.records[unit["study"]], unit)

    def recompute(self, number: int) -> None:
        """Have the server compute a unit itself, because its stored outcome is damaged or in doubt.

        The unit stops counting meanwhile. Any host whose result then differs is caught.
        """
        unit = self.unit(number)
        if unit["state"] == "accepted":
            self._studies.retract(self._studies.records[unit["study"]], unit)
        self._db.update("units", number, verified=False)
        self.set_state(number, "referred")

    def _credit(self, unit: Row, right: list[Row]) -> None:
        for lease in right:
            if not lease["credited"]:
                host = self._hosts.mark_changed(self._hosts.by_id[lease["host"]])
                host.solved += 1
                host.streak += bool(unit["verified"] or len(right) > 1)
                self._hosts.add_credit(host, self._studies.records[unit["study"]].seconds_for(unit))
                self._db.update("leases", lease["id"], credited=True)

    def mark_caught(self, host: Host, reason: str) -> None:
        """Shut a host out and void all its results. Units that rested on them are done again."""
        if host.caught:
            return
        self._hosts.void_credit(host)
        host.caught, host.streak = True, 0
        self._hosts.mark_absent(host.id)
        self._studies.counts["hosts_caught"] += 1
        void = "UPDATE leases SET state = 'void' WHERE host = ? AND state != 'void' RETURNING unit"
        units = sorted({lease["unit"] for lease in self._db.rows(void, host.id)})
        self._db.record_event(
            "caught", f"Caught {host.label}: {reason}. Reviewing {len(units)} units"
        )
        for unit in units:
            self.update_state(unit)
