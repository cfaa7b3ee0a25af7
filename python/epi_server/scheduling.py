"""Leases: which host gets which unit, for how long, and what happens if no result comes back."""

import json
import secrets
import time
from dataclasses import dataclass, field
from typing import NamedTuple

from epi.batch import Batch
from epi.protocol import MAX_LEASES, MAX_MESSAGE_BYTES
from epi.protocol.batches import Json, dialect
from epi_server import messages
from epi_server.database import Database, Row
from epi_server.hosts import Host, Hosts
from epi_server.policy import Policy
from epi_server.studies import Studies, StudyRecord
from epi_server.unit_sizes import Cutter
from epi_server.validation import Validation, lease_name

# A host may take a unit that fits its memory, unless it holds the unit, has returned it, has failed
# on it, or has recently let it lapse.
_HOST_MAY_TAKE = """memory <= :memory AND NOT EXISTS (
    SELECT 1 FROM leases INDEXED BY leases_by_unit WHERE unit = units.id AND host = :host AND (
        state IN ('out', 'returned', 'failed') OR (state = 'lapsed' AND deadline > :recently)))"""
_WANTED = f"""SELECT id FROM units INDEXED BY wanted_units
    WHERE study = :study AND wanted > 0 AND {_HOST_MAY_TAKE} ORDER BY start LIMIT 8"""
_SMALLEST_WANTED = f"""SELECT * FROM units INDEXED BY wanted_units
    WHERE study = :study AND wanted > 0 AND {_HOST_MAY_TAKE} ORDER BY memory LIMIT 1"""
# A late unit is sent to another host too. Each further copy waits twice as long as the last.
_OVERDUE = f"""SELECT id FROM units INDEXED BY open_units WHERE study = :study AND state = 'open'
    AND since + (0.2 + 2 * estimate * :pace)
        * (1 << min(20, max(0, -1 +
            (SELECT count(*) FROM leases WHERE unit = units.id AND state = 'out')))) < :now
    AND {_HOST_MAY_TAKE} ORDER BY start LIMIT 8"""
_OUT = "leases INDEXED BY leases_out WHERE host = ? AND state = 'out'"


class Holding(NamedTuple):
    """How many leases a host has, and those of them that it has lost track of, as it does after a
    restart."""

    leases: int
    forgotten: list[Row]


@dataclass
class _Room:
    """What a host can still take, and what the units that were too much for it need."""

    memory: int
    dialect: int
    needs: dict[str, int] = field(default_factory=dict)

    def admits(self, memory: int, unit_dialect: int) -> bool:
        if unit_dialect <= self.dialect and memory <= self.memory:
            return True
        key, need = ("dialect", unit_dialect) if unit_dialect > self.dialect else ("memory", memory)
        self.needs[key] = min(need, self.needs.get(key, need))
        return False

    @property
    def waiting_for(self) -> dict[str, int]:
        """Memory comes first, since that is the easier for a volunteer to change."""
        return {"memory": self.needs["memory"]} if "memory" in self.needs else self.needs


def _may_see(record: StudyRecord, host: Host) -> bool:
    return host.trusted or not record.project.trusted_only


class Scheduler:
    def __init__(
        self,
        db: Database,
        policy: Policy,
        hosts: Hosts,
        studies: Studies,
        validation: Validation,
    ) -> None:
        self._db, self._policy = db, policy
        self._hosts, self._studies, self._validation = hosts, studies, validation
        # The `served` of the project that was last given work.
        self._latest_served = 0.0
        self._cutter = Cutter(policy.unit_seconds)

    def _deadline(self, unit: Row) -> float:
        expected = self._studies.records[unit["study"]].seconds_for(unit)
        return time.time() + max(self._policy.lease_seconds, 10 * expected)

    def review(self, host: Host, message: messages.Exchange) -> tuple[list[str], Holding]:
        """Take in a host's failures and progress.

        Returns the names of the leases that the host should drop, and what it still has.
        """
        query = f"SELECT id, secret, unit, progress, deadline FROM {_OUT}"
        out = {lease_name(lease): lease for lease in self._db.rows(query, host.id)}
        kept = 0
        forgotten: list[Row] = []
        for name, lease in out.items():
            if name in message.failures:
                self._note_failure(host, lease, message.failures[name])
                continue
            if message.leaving or (name not in message.held and len(forgotten) >= message.want):
                self._end_lease(lease, "released")
                continue
            kept += 1
            if name not in message.held:
                forgotten.append(lease)
            elif (progress := message.held[name]) > lease["progress"]:
                unit = self._validation.unit(lease["unit"])
                if progress <= unit["runs"]:
                    deadline = self._deadline(unit)
                    self._db.update("leases", lease["id"], progress=progress, deadline=deadline)
        ended = [name for name in message.held if name not in out]
        drop = [name for name in ended if not self._is_worth_finishing(host, name)]
        return drop, Holding(kept, forgotten)

    def holding(self, host: Host) -> Holding:
        """What a host has now, if some time has passed since its review."""
        return Holding(self._db.value(f"SELECT count(*) FROM {_OUT}", host.id), [])

    def _note_failure(self, host: Host, lease: Row, reason: str) -> None:
        self._hosts.mark_changed(host)
        host.failed, host.streak = host.failed + 1, 0
        study = self._validation.unit(lease["unit"])["study"]
        message = f"Unit {lease['unit']} failed on {host.label}: {json.dumps(reason)}"
        if rest := self._hosts.troubles.note_failure(host.id, study):
            message += f". It gets no more of that study for {rest:,.0f} s"
        self._hosts.troubles.record_event(host.id, "failed", message)
        self._end_lease(lease, "failed")

    def _is_worth_finishing(self, host: Host, name: str) -> bool:
        """A lapsed lease is worth finishing until another host has finished its unit."""
        lease, _ = self._validation.lease(host, name)
        if not lease or lease["state"] != "lapsed":
            return False
        unit = self._validation.unit(lease["unit"])
        return unit["state"] == "open" and unit["study"] in self._studies.active

    def _end_lease(self, lease: Row, state: str) -> None:
        self._db.update("leases", lease["id"], state=state)
        self._validation.update_state(lease["unit"])

    def expire(self) -> None:
        query = "SELECT * FROM leases WHERE state = 'out' AND deadline < ? LIMIT 500"
        for lease in self._db.rows(query, time.time()):
            host = self._hosts.mark_changed(self._hosts.by_id[lease["host"]])
            host.expired += 1
            message = f"Unit {lease['unit']} lapsed on {host.label}"
            self._hosts.troubles.record_event(host.id, "expired", message)
            self._end_lease(lease, "lapsed")

    def extend_leases(self) -> None:
        """Give every lease a full term, since no host could report while the server was down."""
        update = "UPDATE leases SET deadline = ?1 WHERE state = 'out' AND deadline < ?1"
        self._db.execute(update, (time.time() + self._policy.lease_seconds,))

    def grant(self, host: Host, message: messages.Exchange, holding: Holding) -> Json:
        """The `units` to send to a host: first those that it has lost track of, then new ones. If
        it can take none of those on offer, `waiting_for` says what it lacks."""
        cap = min(2 * message.cores, MAX_LEASES if host.trusted else 8 + host.streak, MAX_LEASES)
        leases_left = cap - holding.leases
        units: list[Json] = []
        room, size, again = _Room(message.memory, message.dialect), 0, list(holding.forgotten)
        while len(units) < message.want and size < MAX_MESSAGE_BYTES // 3:
            if again:
                lease = again.pop()
                unit = self._validation.unit(lease["unit"])
                batch = self._validation.batch(unit) if unit["memory"] <= room.memory else None
                is_hidden = not _may_see(self._studies.records[unit["study"]], host)
                if not batch or is_hidden or dialect(batch) > message.dialect:
                    self._end_lease(lease, "released")
                    continue
                units.append(self._describe(lease, unit, batch))
            elif leases_left > 0 and (granted := self._lease_next(host, room)):
                units.append(granted)
                leases_left -= 1
            else:
                break
            room.memory -= units[-1]["memory"]
            sent = units[-1]["batch"]
            size += len(sent["spec"]) + len(sent["loss"]) + len(sent["arrays"])
        if units or not room.needs:
            return {"units": units}
        return {"units": units, "waiting_for": room.waiting_for}

    def _lease_next(self, host: Host, room: _Room) -> Json | None:
        """Lease a unit of the project that has been served least. A project that was idle does not
        get to make up for that time."""
        records = [one for one in self._studies.active.values() if self._is_for(one, host)]
        records.sort(key=lambda record: max(record.project.served, self._latest_served))
        now = time.time()
        values = {"host": host.id, "memory": room.memory, "now": now}
        values["recently"] = now - self._policy.lease_seconds
        # Only when there is nothing else to give is a late unit sent again.
        for query in (_WANTED, _OVERDUE):
            for record in records:
                values["study"], values["pace"] = record.id, record.pace
                unit = self._first_for(host, record, self._db.execute(query, values).fetchall())
                granted = None
                batch = self._validation.batch(unit) if unit else None
                if batch and self._can_take(record, batch, unit["memory"], room):
                    granted = self._lease(host, unit, batch)
                    self._validation.update_state(unit["id"], unit)
                elif query is _WANTED:
                    granted = self._lease_new_unit(host, record, room)
                if granted:
                    self._latest_served = max(self._latest_served, record.project.served)
                    weighed = granted["seconds"] / record.project.share
                    record.project.served = self._latest_served + weighed
                    return granted
        # The queries above passed over the units that are too large, so their needs are noted here.
        for record in records:
            unit = self._db.row(
                _SMALLEST_WANTED, **values | {"memory": 2**63 - 1, "study": record.id}
            )
            if unit and (batch := self._validation.batch(unit)):
                room.admits(unit["memory"], dialect(batch))
        return None

    def _is_for(self, record: StudyRecord, host: Host) -> bool:
        if record.project.paused or not _may_see(record, host):
            return False
        return not self._hosts.troubles.is_resting(host.id, record.id)

    def _first_for(self, host: Host, record: StudyRecord, numbers: list[tuple[int]]) -> Row:
        """The first of these units whose other hosts this one may be the second of."""
        for (number,) in numbers:
            unit, leases = self._validation.unit(number), self._validation.leases(number)
            if self._validation.quorum.may_join(host, unit, record, leases):
                return unit
        return {}

    def _can_take(self, record: StudyRecord, batch: Batch, memory: int, room: _Room) -> bool:
        record.needs_newer_epi = (needed := dialect(batch)) > room.dialect
        return room.admits(memory, needed)

    def _lease_new_unit(self, host: Host, record: StudyRecord, room: _Room) -> Json | None:
        study, cores = self._studies.study_of(record), self._hosts.cores_present
        if study is None or not self._studies.can_make_unit(record, cores):
            return None
        new = self._cutter.next_unit(record, study, cores)
        record.unit_memory, runs = new.memory, len(new.batch.runs)
        if not self._can_take(record, new.batch, new.memory, room):
            return None
        unit: Row = {"study": record.id, "start": record.cut, "runs": runs}
        unit |= {"estimate": new.estimate, "memory": new.memory, "since": time.time()}
        wanted = self._validation.leases_needed(record, [host], returned=0)
        unit["id"] = self._db.insert("units", **unit, wanted=wanted)
        self._validation.cache_batch(unit["id"], new.batch)
        self._studies.mark_changed(record).next_runs = new.next_runs
        record.cut, record.pending = record.cut + runs, record.pending + 1
        return self._lease(host, unit, new.batch)

    def _lease(self, host: Host, unit: Row, batch: Batch) -> Json:
        lease: Row = {"secret": secrets.token_hex(8), "deadline": self._deadline(unit)}
        lease["id"] = self._db.insert(
            "leases", **lease, unit=unit["id"], host=host.id, issued=time.time()
        )
        self._hosts.mark_changed(host).sent += 1
        self._studies.counts["units_sent"] += 1
        return self._describe(lease, unit, batch)

    def _describe(self, lease: Row, unit: Row, batch: Batch) -> Json:
        """A leased unit, as the host receives it."""
        fields, network_bytes = self._studies.encode(batch)
        return {
            "lease": lease_name(lease),
            # The host counts from its request, which the server may have held for 30 seconds.
            "expires_in": lease["deadline"] - time.time() + 30,
            "seconds": self._studies.records[unit["study"]].seconds_for(unit),
            "memory": unit["memory"],
            "network_bytes": network_bytes,
            "batch": fields,
        }
