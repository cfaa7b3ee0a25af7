"""When a result counts, and what is undone when a host is caught in a lie.

`judge` decides a unit's state from its leases alone, and is called after any change to them.
"""

import json
import re
import secrets
import sqlite3
import time
from collections import OrderedDict

import numpy as np

from epi.batch import Batch
from epi.protocol import MAX_OUTCOME_BYTES, MalformedError, batches, from_base64
from epi_server import messages
from epi_server.hosts import PROVEN_STREAK, Host, Hosts
from epi_server.policy import Policy
from epi_server.store import Row, record_event
from epi_server.studies import Entry, Studies

# After failing on this many hosts, or lapsing on this many, a unit goes to the server.
_MOST_FAILURES, _MOST_LAPSES = 3, 10
# With this many units waiting for their sample to be recomputed, others are let through.
_MOST_SAMPLED = 32
_OTHER_LEASES = "SELECT * FROM leases WHERE unit = ? AND id != ?"
SERVER_UNITS = "units INDEXED BY server_units WHERE state != 'open' AND state != 'accepted'"


class Validation:
    def __init__(
        self, db: sqlite3.Connection, policy: Policy, hosts: Hosts, studies: Studies
    ) -> None:
        self._db, self._policy, self._hosts, self._studies = db, policy, hosts, studies
        # Set when there may be work for the server's inspectors.
        self.has_referrals = False
        self._recent: OrderedDict[int, Batch] = OrderedDict()

    def unit(self, number: int) -> Row:
        """Empty if there is none."""
        return self._one("SELECT * FROM units WHERE id = ?", number)

    def lease(self, host: Host, name: str) -> Row:
        """Empty unless it is this host's."""
        if not (parts := re.fullmatch(r"([0-9]{1,18})-(\w+)", name)):
            return {}
        query = "SELECT * FROM leases WHERE id = ? AND secret = ? AND host = ?"
        return self._one(query, int(parts[1]), parts[2], host.id)

    def _one(self, query: str, *values: object) -> Row:
        row = self._db.execute(query, values).fetchone()
        return dict(zip(row.keys(), row, strict=True)) if row else {}

    def batch(self, unit: Row) -> Batch | None:
        """None if its study is not running, or has gone back to before it.

        Not for an accepted unit, as a fit has then moved on.
        """
        entry = self._studies.active.get(unit["study"])
        study = entry and self._studies.machine(entry)
        if not study or unit["start"] >= study.ready:
            return None
        return self._recent.get(unit["id"]) or study.ask(unit["start"], unit["runs"])

    def remember(self, unit: int, batch: Batch) -> None:
        """For a small unit, making its batch again costs as much as all the other checks."""
        if len(batch.runs) <= 64:
            self._recent[unit] = batch
        else:
            self._recent.pop(unit, None)
        if len(self._recent) > 8192:
            self._recent.popitem(last=False)

    def receive(self, host: Host, result: messages.Result) -> str:
        """Gives "stored", also for a repeat; "obsolete"; or "corrupt", which may be sent again."""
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
            self.note_damage(host.id, str(error))
            return "corrupt"

        unit = self.unit(lease["unit"])
        entry = self._studies.entries[unit["study"]]
        batch = None if unit["state"] == "accepted" else self.batch(unit)
        if entry.cancelled or not (batch or unit["state"] == "accepted"):
            return "obsolete"
        try:
            if batch:
                batches.check_sense(batches.outcome_from(data, batch), batch)
        except MalformedError as error:
            # It is signed and whole, so it left the host like this.
            self.catch(host, f"it returned {error}")
            return "obsolete"
        others = self._db.execute(_OTHER_LEASES, (unit["id"], lease["id"])).fetchall()
        returned = [other["host"] for other in others if other["state"] == "returned"]
        if host.id in returned:
            self._db.execute("UPDATE leases SET state = 'spare' WHERE id = ?", (lease["id"],))
            self.judge(unit["id"])
            return "obsolete"
        if not returned and not unit["verified"]:
            self.keep_outcome(unit["id"], packed, result.sha256)
            unit = unit | {"sha256": result.sha256}
        # Drawn only now, so that nothing in the unit could tell the host whether it is checked.
        alone = self._may_stand_alone(host, entry) and (
            host.trusted or secrets.randbelow(1 << 30) >= self._policy.spot_check * (1 << 30)
        )
        seconds = min(result.seconds, time.time() - lease["issued"])
        self._db.execute(
            "UPDATE leases SET state = 'returned', sha256 = ?, seconds = ?, alone = ? WHERE id = ?",
            (result.sha256, seconds, alone, lease["id"]),
        )
        self._studies.counts["results_stored"] += 1
        # One report moves the pace only so far, as a host can say what it likes.
        measured = min(max(seconds / unit["estimate"] / entry.pace, 0.1), 4)
        self._studies.change(entry).pace = min(max(entry.pace * measured**0.3, 1e-3), 1e6)
        lease |= {"state": "returned", "sha256": result.sha256, "alone": alone}
        self.judge(unit["id"], unit, [*others, lease])
        self.has_referrals |= not alone and self._hosts.count_present() < 2
        return "stored"

    def note_damage(self, identity: str, problem: str) -> None:
        host = self._hosts.change(self._hosts.named(identity))
        host.corrupt += 1
        self._studies.counts["results_corrupt"] += 1
        record_event(self._db, "corrupt", f"A message from {host.label} was damaged: {problem}")

    def keep_outcome(
        self, unit: int, packed: bytes, sha256: str, *, verified: bool = False
    ) -> None:
        self._db.execute("REPLACE INTO outcomes VALUES (?, ?)", (unit, packed))
        self._db.execute(
            "UPDATE units SET sha256 = ?, verified = ? WHERE id = ?", (sha256, verified, unit)
        )

    def _may_stand_alone(self, host: Host, entry: Entry) -> bool:
        return not entry.project.replicate and (host.trusted or host.streak >= PROVEN_STREAK)

    def judge(self, number: int, unit: Row | None = None, leases: list[Row] | None = None) -> None:
        """A caller that has the unit and its leases at hand, as they now stand, may give them."""
        if not (unit := unit or self.unit(number)):
            return None  # It followed from a fit's false unit, and has just been discarded.
        entry, state = self._studies.entries[unit["study"]], unit["state"]
        leases = leases or self._db.execute(_OTHER_LEASES, (number, 0)).fetchall()
        returned = [lease for lease in leases if lease["state"] == "returned"]
        wrong = [lease for lease in returned if lease["sha256"] != unit["sha256"]]
        if unit["verified"]:
            if state != "accepted":
                self.accept(unit)
            self._credit(unit, [lease for lease in returned if lease not in wrong])
            for lease in wrong:
                self.catch(
                    self._hosts.by_id[lease["host"]], f"its unit {number} is not the server's"
                )
            return None
        agreed = not wrong and (len(returned) > 1 or any(lease["alone"] for lease in returned))
        if state == "accepted":
            if agreed:
                return self._credit(unit, returned)
            self._studies.retract(entry, unit)
        if state == "referred" or (agreed and state == "sampled"):
            return None
        if agreed and entry.id in self._studies.active:
            return self._sample_or_accept(unit, entry, returned)

        def hosts_with(ending: str) -> int:
            return len({lease["host"] for lease in leases if lease["state"] == ending})

        if state == "aside":
            return None
        if wrong or hosts_with("failed") >= _MOST_FAILURES or hosts_with("lapsed") >= _MOST_LAPSES:
            return self.set_state(number, "referred")
        out = [self._hosts.by_id[lease["host"]] for lease in leases if lease["state"] == "out"]
        return self.set_state(number, "open", self.wanted(entry, out, len(returned)))

    def wanted(self, entry: Entry, out: list[Host], returned: int) -> int:
        """How many more hosts a unit needs, beside those that have it or have returned it."""
        enough = any(self._may_stand_alone(host, entry) for host in out)
        return 0 if enough else max(0, 2 - returned - len(out))

    def set_state(self, unit: int, state: str, wanted: int = 0, detail: str | None = None) -> None:
        update = "UPDATE units SET state = ?, wanted = ?, since = ?, detail = ? WHERE id = ?"
        self._db.execute(update, (state, wanted, time.time(), detail, unit))
        self.has_referrals |= state in ("sampled", "referred")

    def _sample_or_accept(self, unit: Row, entry: Entry, returned: list[Row]) -> None:
        """Agreement alone would not catch two hosts that lie together."""
        rows: set[int] = set()
        if not (batch := self.batch(unit)) or not (study := self._studies.machine(entry)):
            return self.set_state(unit["id"], "open", wanted=1)
        if study.adaptive:
            rows.update(study.notable(self._studies.outcome(unit["id"], batch)))
        if not any(self._hosts.by_id[lease["host"]].trusted for lease in returned):
            waiting = f"SELECT count(*) FROM {SERVER_UNITS} AND state = 'sampled'"
            if self._db.execute(waiting).fetchone()[0] < _MOST_SAMPLED:
                draws = np.frombuffer(secrets.token_bytes(4 * unit["runs"]), np.uint32)
                rows.update(np.flatnonzero(draws < self._policy.sample * 2.0**32).tolist())
        if rows:
            return self.set_state(unit["id"], "sampled", detail=json.dumps(sorted(rows)))
        self.accept(unit)
        return self._credit(unit, returned)

    def accept(self, unit: Row) -> None:
        self.set_state(unit["id"], "accepted")
        self._db.execute(
            "UPDATE leases SET state = 'spare' WHERE unit = ? AND state = 'out'", (unit["id"],)
        )
        self._studies.absorb(self._studies.entries[unit["study"]], unit)

    def _credit(self, unit: Row, right: list[Row]) -> None:
        for lease in right:
            if not lease["credited"]:
                host = self._hosts.change(self._hosts.by_id[lease["host"]])
                host.solved += 1
                host.streak += bool(unit["verified"] or len(right) > 1)
                host.credit += unit["estimate"] * self._studies.entries[unit["study"]].pace
                self._db.execute("UPDATE leases SET credited = 1 WHERE id = ?", (lease["id"],))

    def catch(self, host: Host, reason: str) -> None:
        """Void all that the host ever said. Whatever can't stand without it is done again."""
        if host.caught:
            return
        self._hosts.change(host)
        host.caught, host.streak, host.credit = True, 0, 0.0
        self._hosts.gone(host.id)
        self._studies.counts["hosts_caught"] += 1
        void = "UPDATE leases SET state = 'void' WHERE host = ? AND state != 'void' RETURNING unit"
        units = sorted({row[0] for row in self._db.execute(void, (host.id,)).fetchall()})
        record_event(
            self._db, "caught", f"Caught {host.label}: {reason}. Reviewing {len(units)} units"
        )
        for unit in units:
            self.judge(unit)
