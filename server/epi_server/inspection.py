"""What the server computes itself: samples, disputes, and units that no volunteer can take."""

import json
import sqlite3
import time
from dataclasses import dataclass

from epi.protocol import MAX_OUTCOME_BYTES, batches, from_base64
from epi.protocol.worker import Computed
from epi.studies.fit import Fitting
from epi_server.hosts import Hosts
from epi_server.store import Row, record_event
from epi_server.studies import Entry, Studies
from epi_server.validation import SERVER_UNITS, Validation

# It has been tried, and the other host that it needs has not come, or has not finished.
_NEGLECTED = """SELECT * FROM units INDEXED BY open_units WHERE study = :study AND state = 'open'
    AND since + (2 + 2 * estimate * :pace) * (:others OR wanted = 0) < :now
    AND EXISTS (SELECT 1 FROM leases WHERE unit = units.id
        AND (state = 'returned' OR (state = 'failed' AND wanted > 0)))
    ORDER BY start LIMIT 1"""


@dataclass(frozen=True)
class Task:
    batch: batches.Json
    seconds: float
    # The unit as it stood, and for a sample the checksum that its rows should have.
    unit: Row | None = None
    expected: str | None = None
    # Or else the fit whose best run this is, with what identifies that run.
    best_of: tuple[int, int, int] | None = None


class Inspection:
    def __init__(
        self, db: sqlite3.Connection, hosts: Hosts, studies: Studies, validation: Validation
    ) -> None:
        self._db, self._hosts, self._studies, self._validation = db, hosts, studies, validation

    def next_task(self, state: str) -> Task | None:
        """`state` is "sampled" or "referred". Each has its own inspector, so neither waits."""
        for entry in sorted(self._studies.active.values(), key=lambda entry: entry.inspected_at):
            query = (
                f"SELECT * FROM {SERVER_UNITS} AND state = ? AND study = ? ORDER BY start LIMIT 1"
            )
            unit = self._db.execute(query, (state, entry.id)).fetchone()
            if not unit and state == "referred":
                unit = self._neglected(entry)
            if unit and (batch := self._validation.batch(unit)):
                entry.inspected_at = time.monotonic()
                seconds, expected = unit["estimate"] * entry.pace, None
                if state == "sampled":
                    rows = json.loads(unit["detail"])
                    claimed = self._studies.outcome(unit["id"], batch)[rows]
                    batch, expected = batch.rows(rows), batches.checksum(batches.to_bytes(claimed))
                return Task(self._studies.encode(batch)[0], seconds, unit, expected)
        return self._plot_task() if state == "referred" else None

    def _neglected(self, entry: Entry) -> Row | None:
        others = self._hosts.count_present() > 1
        asking = {"study": entry.id, "pace": entry.pace, "others": others, "now": time.time()}
        if entry.project.paused or not (row := self._db.execute(_NEGLECTED, asking).fetchone()):
            return None
        self._validation.set_state(row[0], "referred")
        return self._validation.unit(row[0])

    def _plot_task(self) -> Task | None:
        """The dashboard shows each fit's best run, whose periods no unit keeps."""
        for entry, study in self._studies.loaded():
            if isinstance(study, Fitting) and (batch := study.best_batch()):
                run = int(batch.runs[0])
                if not entry.plot or json.loads(entry.plot)["run"] != run:
                    return Task(
                        self._studies.encode(batch)[0], 60, best_of=(entry.id, entry.revision, run)
                    )
            if entry.id not in self._studies.active:
                self._studies.unload(entry)
        return None

    def conclude(self, task: Task, computed: Computed | str) -> None:
        """`computed` is the reason, if the server could not compute it."""
        if task.best_of:
            return self._keep_plot(*task.best_of, computed)
        assert task.unit is not None
        unit = self._validation.unit(task.unit["id"])
        if not unit or (unit["state"], unit["since"]) != (task.unit["state"], task.unit["since"]):
            return None  # It was overtaken meanwhile.
        self._studies.counts["inspections"] += 1
        if isinstance(computed, str):
            self._validation.set_state(unit["id"], "aside", detail=computed)
            label = self._studies.entries[unit["study"]].label
            return record_event(
                self._db, "aside", f"Set aside unit {unit['id']} of {label}: {computed}"
            )
        if task.expected is None:
            packed = from_base64(computed.outcome)
            self._validation.keep_outcome(unit["id"], packed, computed.sha256, verified=True)
        elif computed.sha256 == task.expected:
            self._validation.accept(unit)
        else:
            query = "SELECT host FROM leases WHERE unit = ? AND state = 'returned'"
            for (host,) in self._db.execute(query, (unit["id"],)).fetchall():
                reason = f"runs of its unit {unit['id']} are not the server's"
                self._validation.catch(self._hosts.by_id[host], reason)
        return self._validation.judge(unit["id"])

    def _keep_plot(self, number: int, revision: int, run: int, computed: Computed | str) -> None:
        entry = self._studies.entries[number]
        study = self._studies.machine(entry)
        if (
            entry.revision == revision
            and isinstance(study, Fitting)
            and (batch := study.best_batch())
        ):
            simulated, observations = [], study.objective.observations
            if isinstance(computed, Computed):
                data = batches.inflate(from_base64(computed.outcome), MAX_OUTCOME_BYTES)
                simulated = observations.simulated(batches.outcome_from(data, batch))[0][0].tolist()
            series = observations.series[0]
            observed = series.cases.counts[: series.fitted]
            plot = {"run": run, "observed": observed, "simulated": simulated}
            self._studies.change(entry).plot = json.dumps(plot)
