"""Leases: who gets which unit, for how long, and what happens when it doesn't come back."""

import json
import secrets
import sqlite3
import time

from epi.batch import Batch
from epi.protocol import MAX_LEASES, MAX_MESSAGE_BYTES
from epi.protocol.batches import Json, dialect
from epi_server import messages
from epi_server.cutting import next_cut
from epi_server.hosts import Host, Hosts
from epi_server.policy import Policy
from epi_server.store import Row, record_event
from epi_server.studies import Entry, Studies
from epi_server.validation import Validation

# Units that this host may take: it has no part in them, and has not just let them lapse.
_FREE_OF_HOST = """memory <= :memory AND NOT EXISTS (
    SELECT 1 FROM leases INDEXED BY leases_by_unit WHERE unit = units.id AND host = :host AND (
        state IN ('out', 'returned', 'failed') OR (state = 'lapsed' AND deadline > :recently)))"""
_WANTED = f"""SELECT * FROM units INDEXED BY wanted_units
    WHERE study = :study AND wanted > 0 AND {_FREE_OF_HOST} ORDER BY start LIMIT 1"""
# Each further copy waits twice as long as the last.
_OVERDUE = f"""SELECT * FROM units INDEXED BY open_units WHERE study = :study AND state = 'open'
    AND since + (0.2 + 2 * estimate * :pace)
        * (1 << min(20, max(0, -1 +
            (SELECT count(*) FROM leases WHERE unit = units.id AND state = 'out')))) < :now
    AND {_FREE_OF_HOST} ORDER BY start LIMIT 1"""


def lease_name(lease: Row) -> str:
    return f"{lease['id']}-{lease['secret']}"


class Scheduler:
    def __init__(
        self,
        db: sqlite3.Connection,
        policy: Policy,
        hosts: Hosts,
        studies: Studies,
        validation: Validation,
    ) -> None:
        self._db, self._policy = db, policy
        self._hosts, self._studies, self._validation = hosts, studies, validation
        # The `served` of the project that was last given work.
        self._level = 0.0

    def _term(self, unit: Row) -> float:
        pace = self._studies.entries[unit["study"]].pace
        return max(self._policy.lease_seconds, 10.0 * float(unit["estimate"]) * pace)

    def review(self, host: Host, message: messages.Exchange) -> tuple[list[str], list[Row]]:
        """Take in a host's failures and progress. Returns the names of the leases that it should
        drop, and the leases that it has lost track of, as after a restart."""
        query = "SELECT * FROM leases INDEXED BY leases_out WHERE host = ? AND state = 'out'"
        out = {lease_name(lease): lease for lease in self._db.execute(query, (host.id,)).fetchall()}
        forgotten: list[Row] = []
        for name, lease in out.items():
            if name in message.failures:
                self._hosts.change(host)
                host.failed, host.streak = host.failed + 1, 0
                reason = json.dumps(message.failures[name])
                record_event(
                    self._db, "failed", f"Unit {lease['unit']} failed on {host.label}: {reason}"
                )
                self._end(lease, "failed")
            elif message.leaving or (name not in message.held and len(forgotten) >= message.want):
                self._end(lease, "released")
            elif name not in message.held:
                forgotten.append(lease)
            elif (
                lease["progress"]
                < message.held[name]
                <= (unit := self._validation.unit(lease["unit"]))["runs"]
            ):
                renewal = (message.held[name], time.time() + self._term(unit), lease["id"])
                self._db.execute(
                    "UPDATE leases SET progress = ?, deadline = ? WHERE id = ?", renewal
                )
        # A lapsed lease is worth finishing for as long as nobody else has.
        drop = [
            name for name in message.held if name not in out and not self._is_useful(host, name)
        ]
        return drop, forgotten

    def _is_useful(self, host: Host, name: str) -> bool:
        lease = self._validation.lease(host, name)
        if not lease or lease["state"] != "lapsed":
            return False
        unit = self._validation.unit(lease["unit"])
        return unit["state"] == "open" and unit["study"] in self._studies.active

    def _end(self, lease: Row, state: str) -> None:
        self._db.execute("UPDATE leases SET state = ? WHERE id = ?", (state, lease["id"]))
        self._validation.judge(lease["unit"])

    def expire(self) -> None:
        query = "SELECT * FROM leases WHERE state = 'out' AND deadline < ? LIMIT 500"
        for lease in self._db.execute(query, (time.time(),)).fetchall():
            host = self._hosts.change(self._hosts.by_id[lease["host"]])
            host.expired += 1
            record_event(self._db, "expired", f"Unit {lease['unit']} lapsed on {host.label}")
            self._end(lease, "lapsed")

    def forgive_downtime(self) -> None:
        """Nobody could report progress while the server was down."""
        update = "UPDATE leases SET deadline = ?1 WHERE state = 'out' AND deadline < ?1"
        self._db.execute(update, (time.time() + self._policy.lease_seconds,))

    def grant(self, host: Host, message: messages.Exchange, forgotten: list[Row]) -> list[Json]:
        """Units: first those that the host has lost track of, then new ones."""
        query = "SELECT count(*) FROM leases INDEXED BY leases_out WHERE host = ? AND state = 'out'"
        cap = min(2 * message.cores, MAX_LEASES if host.trusted else 8 + host.streak, MAX_LEASES)
        room = cap - self._db.execute(query, (host.id,)).fetchone()[0]
        units: list[Json] = []
        memory, size, again = message.memory, 0, list(forgotten)
        while len(units) < message.want and size < MAX_MESSAGE_BYTES // 3:
            if again:
                lease = again.pop()
                unit = self._validation.unit(lease["unit"])
                batch = self._validation.batch(unit) if unit["memory"] <= memory else None
                if not batch or dialect(batch) > message.dialect:
                    self._end(lease, "released")
                    continue
                units.append(self._describe(lease_name(lease), lease["deadline"], unit, batch))
            elif room > 0 and (lent := self._choose(host, memory, message.dialect)):
                units.append(lent)
                room -= 1
            else:
                break
            memory -= units[-1]["memory"]
            size += sum(len(units[-1]["batch"][text]) for text in ("spec", "loss", "arrays"))
        return units

    def _choose(self, host: Host, memory: int, known: int) -> Json | None:
        """From the project that has had least. One that was idle has saved up no claim.

        `known` is the host's dialect."""
        entries = [entry for entry in self._studies.active.values() if not entry.project.paused]
        entries.sort(key=lambda entry: max(entry.project.served, self._level))
        now = time.time()
        asking = {
            "host": host.id,
            "memory": memory,
            "now": now,
            "recently": now - self._policy.lease_seconds,
        }
        # With nothing else to give, a late unit is sent again rather than awaited.
        for query in (_WANTED, _OVERDUE):
            for entry in entries:
                unit = self._db.execute(
                    query, asking | {"study": entry.id, "pace": entry.pace}
                ).fetchone()
                lent = None
                batch = self._validation.batch(unit) if unit else None
                if batch and self._can_read(entry, batch, known):
                    lent = self._lend(host, unit, batch)
                    self._validation.judge(unit["id"], unit)
                elif query is _WANTED:
                    lent = self._cut(host, entry, memory, known)
                if lent:
                    self._level = max(self._level, entry.project.served)
                    entry.project.served = self._level + lent["seconds"]
                    return lent
        return None

    def _can_read(self, entry: Entry, batch: Batch, known: int) -> bool:
        entry.too_new = dialect(batch) > known
        return not entry.too_new

    def _cut(self, host: Host, entry: Entry, memory: int, known: int) -> Json | None:
        study, cores = self._studies.machine(entry), self._hosts.cores_present
        if study is None or not self._studies.can_cut(entry, cores):
            return None
        cut = next_cut(entry, study, self._policy.unit_seconds, cores)
        entry.unit_memory, runs = cut.memory, len(cut.batch.runs)
        if cut.memory > memory or not self._can_read(entry, cut.batch, known):
            return None
        wanted = self._validation.wanted(entry, [host], returned=0)
        number = self._db.execute(
            "INSERT INTO units (study, start, runs, estimate, memory, wanted, since) "
            "VALUES (?, ?, ?, ?, ?, ?, ?)",
            (entry.id, entry.cut, runs, cut.estimate, cut.memory, wanted, time.time()),
        ).lastrowid
        assert number is not None
        self._validation.remember(number, cut.batch)
        self._studies.change(entry)
        entry.cut, entry.pending, entry.next_runs = (
            entry.cut + runs,
            entry.pending + 1,
            cut.next_runs,
        )
        unit = {"id": number, "study": entry.id, "estimate": cut.estimate, "memory": cut.memory}
        return self._lend(host, unit, cut.batch)

    def _lend(self, host: Host, unit: Row, batch: Batch) -> Json:
        now, secret = time.time(), secrets.token_hex(8)
        deadline = now + self._term(unit)
        number = self._db.execute(
            "INSERT INTO leases (secret, unit, host, issued, deadline) VALUES (?, ?, ?, ?, ?)",
            (secret, unit["id"], host.id, now, deadline),
        ).lastrowid
        self._hosts.change(host).sent += 1
        self._studies.counts["units_sent"] += 1
        return self._describe(f"{number}-{secret}", deadline, unit, batch)

    def _describe(self, lease: str, deadline: float, unit: Row, batch: Batch) -> Json:
        fields, network_bytes = self._studies.encode(batch)
        return {
            "lease": lease,
            # From when the host asked, which may have been a whole wait ago.
            "expires_in": deadline - time.time() + 30,
            "seconds": unit["estimate"] * self._studies.entries[unit["study"]].pace,
            "memory": unit["memory"],
            "network_bytes": network_bytes,
            "batch": fields,
        }
