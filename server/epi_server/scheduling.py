"""Leases: who gets which unit, for how long, and what happens when it doesn't come back."""

import json
import secrets
import sqlite3
import time
from typing import Any

from epi._kernel import KERNEL_VERSION
from epi.batch import Batch
from epi.protocol import MAX_LEASES, MAX_MESSAGE_BYTES
from epi.protocol.signing import Signer
from epi_server import messages
from epi_server.cutting import next_cut
from epi_server.hosts import Host, Hosts
from epi_server.policy import Policy
from epi_server.store import record_event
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


def lease_name(lease: sqlite3.Row) -> str:
    return f"{lease['id']}-{lease['secret']}"


class Scheduler:
    def __init__(
        self,
        db: sqlite3.Connection,
        policy: Policy,
        signer: Signer,
        hosts: Hosts,
        studies: Studies,
        validation: Validation,
    ) -> None:
        self._db, self._policy, self._signer = db, policy, signer
        self._hosts, self._studies, self._validation = hosts, studies, validation
        # The `served` of the project that was last given work.
        self._level = 0.0

    def _term(self, unit: sqlite3.Row) -> float:
        pace = self._studies.entries[unit["study"]].pace
        return max(self._policy.lease_seconds, 10.0 * float(unit["estimate"]) * pace)

    def review(self, host: Host, message: messages.Exchange) -> tuple[list[str], list[sqlite3.Row]]:
        """Take in a host's failures and progress. Returns the names of the leases that it should
        drop, and the leases that it has lost track of, as after a restart."""
        query = "SELECT * FROM leases INDEXED BY leases_out WHERE host = ? AND state = 'out'"
        out = {lease_name(lease): lease for lease in self._db.execute(query, (host.id,)).fetchall()}
        forgotten: list[sqlite3.Row] = []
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
        if lease is None or lease["state"] != "lapsed":
            return False
        unit = self._validation.unit(lease["unit"])
        return unit["state"] == "open" and unit["study"] in self._studies.active

    def _end(self, lease: sqlite3.Row, state: str) -> None:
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

    def grant(
        self, host: Host, message: messages.Exchange, forgotten: list[sqlite3.Row]
    ) -> list[dict[str, str]]:
        """Signed units: first those that the host has lost track of, then new ones."""
        query = "SELECT count(*) FROM leases INDEXED BY leases_out WHERE host = ? AND state = 'out'"
        cap = min(2 * message.cores, MAX_LEASES if host.trusted else 8 + host.streak, MAX_LEASES)
        room = cap - self._db.execute(query, (host.id,)).fetchone()[0]
        sealed: list[dict[str, str]] = []
        memory, size, again = message.memory, 0, list(forgotten)
        while len(sealed) < message.want and size < MAX_MESSAGE_BYTES // 3:
            if again:
                lease = again.pop()
                unit = self._validation.unit(lease["unit"])
                if unit["memory"] > memory or not (batch := self._validation.batch(unit)):
                    self._end(lease, "released")
                    continue
            elif room > 0 and (chosen := self._choose(host, memory)):
                (unit, batch), room = chosen, room - 1
                lease = self._lend(host, unit)
            else:
                break
            sealed.append(self._seal(lease, unit, batch, message.nonce))
            memory, size = memory - unit["memory"], size + len(sealed[-1]["payload"])
        return sealed

    def _choose(self, host: Host, memory: int) -> tuple[sqlite3.Row, Batch] | None:
        """From the project that has had least. One that was idle has saved up no claim."""
        entries = [entry for entry in self._studies.active.values() if not entry.project.paused]
        entries.sort(key=lambda entry: max(entry.project.served, self._level))
        now = time.time()
        asking = {
            "host": host.id,
            "memory": memory,
            "now": now,
            "recently": now - self._policy.lease_seconds,
        }
        for source in (self._wanted_or_new, self._overdue):
            for entry in entries:
                if chosen := source(entry, asking | {"study": entry.id, "pace": entry.pace}):
                    self._level = max(self._level, entry.project.served)
                    entry.project.served = self._level + chosen[0]["estimate"] * entry.pace
                    return chosen
        return None

    def _existing(self, query: str, asking: dict[str, Any]) -> tuple[sqlite3.Row, Batch] | None:
        unit = self._db.execute(query, asking).fetchone()
        return (unit, batch) if unit and (batch := self._validation.batch(unit)) else None

    def _overdue(self, _: Entry, asking: dict[str, Any]) -> tuple[sqlite3.Row, Batch] | None:
        """With nothing else to give, a late unit is sent again rather than awaited."""
        return self._existing(_OVERDUE, asking)

    def _wanted_or_new(
        self, entry: Entry, asking: dict[str, Any]
    ) -> tuple[sqlite3.Row, Batch] | None:
        if chosen := self._existing(_WANTED, asking):
            return chosen
        study, cores = self._studies.machine(entry), self._hosts.cores_present
        if study is None or not self._studies.can_cut(entry, cores):
            return None
        cut = next_cut(entry, study, self._policy.unit_seconds, cores)
        entry.unit_memory, runs = cut.memory, len(cut.batch.runs)
        if cut.memory > asking["memory"]:
            return None
        unit = self._db.execute(
            "INSERT INTO units (study, start, runs, estimate, memory, since) "
            "VALUES (?, ?, ?, ?, ?, ?) RETURNING *",
            (entry.id, entry.cut, runs, cut.estimate, cut.memory, asking["now"]),
        ).fetchall()[0]
        self._studies.change(entry)
        entry.cut, entry.pending = entry.cut + runs, entry.pending + 1
        # A unit that was short only because it ended an iteration says nothing about the next.
        entry.unit_runs = max(runs, entry.unit_runs if entry.cut == study.ready else 1)
        return unit, cut.batch

    def _lend(self, host: Host, unit: sqlite3.Row) -> sqlite3.Row:
        now = time.time()
        lease: sqlite3.Row = self._db.execute(
            "INSERT INTO leases (secret, unit, host, issued, deadline) "
            "VALUES (?, ?, ?, ?, ?) RETURNING *",
            (secrets.token_hex(8), unit["id"], host.id, now, now + self._term(unit)),
        ).fetchall()[0]
        self._hosts.change(host).sent += 1
        self._studies.counts["units_sent"] += 1
        self._validation.judge(unit["id"], unit)
        return lease

    def _seal(
        self, lease: sqlite3.Row, unit: sqlite3.Row, batch: Batch, nonce: str
    ) -> dict[str, str]:
        fields, network_bytes = self._studies.encode(batch)
        payload = json.dumps(
            {
                "lease": lease_name(lease),
                "nonce": nonce,
                "kernel": KERNEL_VERSION,
                # From when the host asked, which may have been a whole wait ago.
                "expires_in": lease["deadline"] - time.time() + 30,
                "seconds": unit["estimate"] * self._studies.entries[unit["study"]].pace,
                "memory": unit["memory"],
                "network_bytes": network_bytes,
                "batch": fields,
            }
        )
        return {"payload": payload, "signature": self._signer.sign("unit", payload)}
