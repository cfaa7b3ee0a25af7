"""When a result counts, and what is undone when a host is caught returning a false one.

`update_state` derives a unit's state from its leases alone, and is called after any change to them.
"""

import json
import os
import re
import time
from array import array
from collections import OrderedDict

from epi.batch import Batch
from epi.protocol import MAX_OUTCOME_BYTES, MalformedError, batches, from_base64
from epi_server import messages
from epi_server.checks import Second
from epi_server.database import Database, Row
from epi_server.hosts import Host, Hosts
from epi_server.policy import Policy
from epi_server.quorum import Quorum
from epi_server.studies import Studies, StudyRecord

# The server computes a unit itself once it has failed, or lapsed, on this many hosts.
_MOST_FAILURES, _MOST_LAPSES = 3, 10
# Further units may be left unsampled while this many wait for their samples, or while fewer do and
# one of them has waited for so many seconds.
_MOST_SAMPLED, _FEWER_SAMPLED, _SAMPLE_SECONDS = 512, 32, 5.0
# The units that are sampled, referred or set aside. A query adds its own conditions with AND.
SERVER_UNITS = "units INDEXED BY server_units WHERE state != 'open' AND state != 'accepted'"
_ACCEPT = """UPDATE units SET state = 'accepted', wanted = 0, detail = NULL, since = ?,
    second = ?, recomputed = ?, drawn = ?, skipped = ? WHERE id = ?"""
_WITHDRAW = """WITH related AS (SELECT value FROM json_each(:related))
    UPDATE leases SET state = 'void' WHERE host IN related AND state = 'returned' AND EXISTS (
        SELECT 1 FROM units WHERE id = unit AND NOT verified AND study IN (
            SELECT study FROM leases JOIN units ON unit = units.id WHERE host = :caught))
    AND NOT EXISTS (SELECT 1 FROM leases AS other
        WHERE other.unit = leases.unit AND other.state = 'returned' AND other.host NOT IN related)
    RETURNING unit"""
_WITH_LEASE = "SELECT * FROM leases WHERE unit = (SELECT unit FROM leases WHERE id = ?)"
_LEASE_NAME = re.compile(r"([0-9]{1,18})-(\w+)")


def lease_name(lease: Row) -> str:
    """The name by which a host knows a lease. `Validation.lease` finds the lease from it."""
    return f"{lease['id']}-{lease['secret']}"


class Validation:
    def __init__(self, db: Database, policy: Policy, hosts: Hosts, studies: Studies) -> None:
        self._db, self._policy, self._hosts, self._studies = db, policy, hosts, studies
        self.quorum = Quorum(policy, hosts)
        # Set when there may be a unit for the server to compute itself.
        self.server_has_work = False
        self._cached_batches: OrderedDict[int, Batch] = OrderedDict()

    def unit(self, number: int) -> Row:
        """The unit's row, which is empty if the unit has been discarded."""
        return self._db.row("SELECT * FROM units WHERE id = ?", number)

    def leases(self, unit: int) -> list[Row]:
        return self._db.rows("SELECT * FROM leases WHERE unit = ?", unit)

    def lease(self, host: Host, name: str) -> tuple[Row, list[Row]]:
        """The named lease, and all of its unit's. Both are empty unless it is this host's."""
        if parts := _LEASE_NAME.fullmatch(name):
            leases = self._db.rows(_WITH_LEASE, number := int(parts[1]))
            for lease in leases:
                if (lease["id"], lease["secret"], lease["host"]) == (number, parts[2], host.id):
                    return lease, leases
        return {}, []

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
        lease, leases = self.lease(host, result.lease)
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
            self._studies.require_loaded(record)
            return "obsolete"
        try:
            if batch:
                batches.check_plausible(batches.outcome_from(data, batch), batch)
        except MalformedError as error:
            # The signature and checksum are right, so the host itself made this outcome.
            self.mark_caught(host, f"it returned {error}")
            return "obsolete"
        returned = [other["host"] for other in leases if other["state"] == "returned"]
        if host.id in returned:
            self._db.update("leases", lease["id"], state="spare")
            self.update_state(unit["id"])
            return "obsolete"
        if not returned and not unit["verified"]:
            self.store_outcome(unit["id"], packed, result.sha256)
            unit["sha256"] = result.sha256
        alone = self.quorum.draw_alone(host, record)
        self._hosts.troubles.note_success(host.id, record.id)
        seconds = min(result.seconds, time.time() - lease["issued"])
        changes = {"state": "returned", "sha256": result.sha256, "seconds": seconds, "alone": alone}
        self._db.update("leases", lease["id"], **changes)
        lease |= changes
        self._studies.counts["results_stored"] += 1
        # One result moves the pace only a little, because a host can report any time it likes.
        measured = min(max(seconds / unit["estimate"] / record.pace, 0.1), 4)
        self._studies.mark_changed(record).pace = min(max(record.pace * measured**0.3, 1e-3), 1e6)
        self.update_state(unit["id"], unit, leases)
        self.server_has_work |= not alone and self._hosts.count_present() < 2
        return "stored"

    def record_damage(self, identity: str, problem: str) -> None:
        host = self._hosts.mark_changed(self._hosts.named(identity))
        host.corrupt += 1
        self._studies.counts["results_corrupt"] += 1
        message = f"A message from {host.label} was damaged: {problem}"
        self._hosts.troubles.record_event(host.id, "corrupt", message)

    def store_outcome(
        self, unit: int, packed: bytes, sha256: str, *, verified: bool = False
    ) -> None:
        self._db.execute("REPLACE INTO outcomes VALUES (?, ?)", (unit, packed))
        self._db.update("units", unit, sha256=sha256, verified=verified)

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
        leases = leases or self.leases(number)
        returned = [lease for lease in leases if lease["state"] == "returned"]
        returned.sort(key=lambda lease: lease["id"])
        wrong = [lease for lease in returned if lease["sha256"] != unit["sha256"]]
        if unit["verified"]:
            if state == "accepted":
                self._credit(unit, [lease for lease in returned if lease not in wrong])
            else:
                self.accept(unit | {"recomputed": unit["runs"], "skipped": False}, leases)
            for lease in wrong:
                host = self._hosts.by_id[lease["host"]]
                self.mark_caught(host, f"its unit {number} is not the server's")
            return None
        # A pair that was once the best to be had stays good when other hosts come.
        was_met = state in ("accepted", "sampled") and len(returned) > 1
        agreed = not wrong and (was_met or self.quorum.is_met(unit, record, returned))
        if state == "accepted":
            if agreed:
                if (second := self.quorum.second(returned)) != unit["second"]:
                    self._db.update("units", number, second=second)
                return self._credit(unit | {"second": second}, returned)
            self._studies.retract(record, unit)
        if state == "referred" or (agreed and state == "sampled"):
            return None
        if agreed and record.id in self._studies.active:
            return self._sample_or_accept(unit, record, leases)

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
        enough = any(self.quorum.may_stand_alone(host, record) for host in out)
        return 0 if enough else max(0, 2 - min(returned, 1) - len(out))

    def set_state(self, unit: int, state: str, wanted: int = 0, detail: str | None = None) -> None:
        self._db.update("units", unit, state=state, wanted=wanted, since=time.time(), detail=detail)
        self.server_has_work |= state in ("sampled", "referred")

    def _sample_or_accept(self, unit: Row, record: StudyRecord, leases: list[Row]) -> None:
        """Choose runs of an agreed unit for the server to recompute, or accept it if none is
        chosen.

        Agreement alone would not catch two hosts that return the same false result.
        """
        if not (batch := self.batch(unit)) or not (study := self._studies.study_of(record)):
            return self.set_state(unit["id"], "open", wanted=1)
        draws, limit = array("I", os.urandom(4 * unit["runs"])), self._policy.sample * 2.0**32
        rows = {row for row, draw in enumerate(draws) if draw < limit}
        if skipped := bool(rows) and self._is_behind():
            rows.clear()
            message = f"The server can't keep up with its samples, and skips some of {record.label}"
            self._hosts.troubles.record_event("", "behind", message)
        drawn = len(rows)
        if study.adaptive:
            if (outcome := self._studies.outcome(unit["id"], batch)) is None:
                return self.set_state(unit["id"], "referred")
            rows.update(study.notable(outcome, unit["start"]))
        if rows:
            self._db.update("units", unit["id"], drawn=drawn, skipped=skipped)
            return self.set_state(unit["id"], "sampled", detail=json.dumps(sorted(rows)))
        return self.accept(unit | {"recomputed": 0, "drawn": 0, "skipped": skipped}, leases)

    def _is_behind(self) -> bool:
        if self._policy.always_samples:
            return False
        waiting = f"SELECT count(*), min(since) FROM {SERVER_UNITS} AND state = 'sampled'"
        count, since = self._db.execute(waiting).fetchone()
        is_late = count >= _FEWER_SAMPLED and time.time() - since > _SAMPLE_SECONDS
        return bool(is_late or count >= _MOST_SAMPLED)

    def accept(self, unit: Row, leases: list[Row]) -> None:
        """Count a unit and credit its hosts. The row has `recomputed`, `drawn` and `skipped`."""
        sha256 = unit["sha256"]
        right = [one for one in leases if one["state"] == "returned" and one["sha256"] == sha256]
        second = self.quorum.second(right)
        samples = unit["recomputed"], unit["drawn"], unit["skipped"]
        self._cached_batches.pop(unit["id"], None)
        self._db.execute(_ACCEPT, (time.time(), second, *samples, unit["id"]))
        if len(leases) > len(right):
            spare = "UPDATE leases SET state = 'spare' WHERE unit = ? AND state = 'out'"
            self._db.execute(spare, (unit["id"],))
        self._studies.count_accepted(self._studies.records[unit["study"]], unit)
        self._credit(unit | {"second": second}, right)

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
        # Related hosts can't earn trust by agreeing with each other.
        is_confirmed = unit["recomputed"] or unit["second"] == Second.UNRELATED
        for lease in right:
            if not lease["credited"]:
                host = self._hosts.mark_changed(self._hosts.by_id[lease["host"]])
                host.solved += 1
                host.streak += bool(is_confirmed)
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
        units = {lease["unit"] for lease in self._db.rows(void, host.id)}
        units |= self._doubt_related(host)
        self._db.record_event(
            "caught", f"Caught {host.label}: {reason}. Reviewing {len(units)} units"
        )
        for unit in sorted(units):
            self.update_state(unit)

    def _doubt_related(self, caught: Host) -> set[int]:
        """Take back the trust of a caught host's relations, and their results that no outsider has
        confirmed, in the studies that it worked on. Returns the units of those results.

        A liar could otherwise tell each lie under another name, and lose only the one found.
        """
        if not (related := self._hosts.related_to(caught)):
            return set()
        for host in related:
            self._hosts.mark_changed(host).streak = 0
        named = {"caught": caught.id, "related": json.dumps([host.id for host in related])}
        return {lease["unit"] for lease in self._db.rows(_WITHDRAW, **named)}
