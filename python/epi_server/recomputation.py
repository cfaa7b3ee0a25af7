"""What the server computes itself: samples of volunteers' runs, disputed units, units that no
volunteer can take, and each fit's best run for the dashboard."""

import asyncio
import io
import json
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from epi import machine
from epi.batch import Batch
from epi.protocol import MAX_OUTCOME_BYTES, MAX_UNIT_RUNS, batches, from_base64
from epi.protocol.worker import Computed, Worker, WorkFailedError
from epi.studies.fit import Fitting
from epi_server.database import Database, Row
from epi_server.errors import RefusedError
from epi_server.hosts import Hosts
from epi_server.studies import Studies, StudyRecord
from epi_server.validation import SERVER_UNITS, Validation
from epi_server.writer import Writer

# An open unit is neglected if one host has tried it, and the second host that it needs has not come
# or has not finished in good time.
_NEGLECTED = """SELECT * FROM units INDEXED BY open_units WHERE study = :study AND state = 'open'
    AND since + (2 + 2 * estimate * :pace) * (:others OR wanted = 0) < :now
    AND EXISTS (SELECT 1 FROM leases WHERE unit = units.id
        AND (state = 'returned' OR (state = 'failed' AND wanted > 0)))
    ORDER BY start LIMIT 1"""
# The samples of many units make one task, because each task waits for two commits.
_MOST_UNITS, _TASK_SECONDS, _TASK_BYTES = 256, 0.5, MAX_OUTCOME_BYTES // 2


@dataclass(frozen=True)
class _Task:
    batch: batches.Json
    estimated_seconds: float
    # The writer's job that takes the outcome, or the reason why the server could not compute it.
    conclude: Callable[[Computed | str], None]


@dataclass(frozen=True)
class _Sample:
    """Some runs of a unit, and the bytes that its volunteers gave for them."""

    unit: Row
    batch: Batch
    claimed: bytes


def _joined(samples: list[_Sample]) -> Batch:
    parts = [sample.batch for sample in samples]
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in ("runs", "points", "cutoffs")
    }
    return replace(parts[0], **arrays)


def _can_join(samples: list[_Sample], sample: _Sample) -> bool:
    first, own = samples[0].batch, sample.batch
    alike = [(b.plan, b.seed, b.keep, b.loss, len(b.cutoffs) > 0) for b in (first, own)]
    runs = len(own.runs) + sum(len(one.batch.runs) for one in samples)
    return alike[0] == alike[1] and runs <= min(
        MAX_UNIT_RUNS, _TASK_BYTES // batches.run_bytes(own)
    )


class Recomputer:
    def __init__(
        self, db: Database, hosts: Hosts, studies: Studies, validation: Validation
    ) -> None:
        self._db, self._hosts, self._studies, self._validation = db, hosts, studies, validation
        self._wake = {state: asyncio.Event() for state in ("sampled", "referred")}
        self._memory = machine.free_memory() * 2 // 3

    def loops(self, writer: Writer, networks: Path) -> list[Coroutine[None, None, None]]:
        """A loop for sampled units and one for referred units, so neither waits for the other."""
        return [self._run(state, writer, networks) for state in self._wake]

    def wake_if_needed(self) -> None:
        if self._validation.server_has_work:
            self._validation.server_has_work = False
            for event in self._wake.values():
                event.set()

    async def _run(self, state: str, writer: Writer, networks: Path) -> None:
        worker, wake = Worker(networks, idle_priority=False), self._wake[state]
        try:
            while True:
                wake.clear()
                with suppress(RefusedError):
                    if task := await writer.call(self._next_task, state):
                        await writer.call(task.conclude, await self._compute(worker, task))
                        continue
                if not self._studies.active:
                    await worker.stop()
                with suppress(TimeoutError):
                    async with asyncio.timeout(1):
                        await wake.wait()
        finally:
            await worker.stop()

    async def _compute(self, worker: Worker, task: _Task) -> Computed | str:
        # Only a second failure shows that the unit is at fault, and not a process that was killed.
        for _ in range(2):
            await self._studies.networks.provide(task.batch["network"], check=False)
            try:
                return await worker.compute(task.batch, self._memory, task.estimated_seconds)
            except WorkFailedError as error:
                reason = str(error)
        return reason

    def _next_task(self, state: str) -> _Task | None:
        """A task for one study's units in the given state. The studies take turns."""
        query = f"SELECT * FROM {SERVER_UNITS} AND state = ? AND study = ? ORDER BY start LIMIT ?"
        for record in sorted(self._studies.active.values(), key=lambda r: r.recomputed_at):
            if state == "sampled":
                task = self._sample_task(
                    record, self._db.rows(query, state, record.id, _MOST_UNITS)
                )
            else:
                unit = self._db.row(query, state, record.id, 1) or self._refer_neglected(record)
                task = self._unit_task(record, unit)
            if task:
                record.recomputed_at = time.monotonic()
                return task
        return self._plot_task() if state == "referred" else None

    def _unit_task(self, record: StudyRecord, unit: Row) -> _Task | None:
        if not unit or not (batch := self._validation.batch(unit)):
            return None
        conclude = partial(self._conclude_unit, unit)
        return _Task(self._studies.encode(batch)[0], record.seconds_for(unit), conclude)

    def _sample_task(self, record: StudyRecord, units: list[Row]) -> _Task | None:
        samples, seconds = list[_Sample](), 0.0
        for unit in units:
            batch, rows = self._validation.batch(unit), json.loads(unit["detail"])
            if not batch or (stored := self._studies.outcome(unit["id"], batch)) is None:
                continue
            sample = _Sample(unit, batch.rows(rows), batches.to_bytes(stored[rows]))
            if samples and not _can_join(samples, sample):
                break
            samples.append(sample)
            if (
                seconds := seconds + record.seconds_for(unit) * len(rows) / unit["runs"]
            ) > _TASK_SECONDS:
                break
        if not samples:
            return None
        conclude = partial(self._conclude_samples, samples)
        return _Task(self._studies.encode(_joined(samples))[0], seconds, conclude)

    def _refer_neglected(self, record: StudyRecord) -> Row:
        """Take over one of the study's neglected units. The row is empty if there is none."""
        others = self._hosts.count_present() > 1
        values = {"study": record.id, "pace": record.pace, "others": others, "now": time.time()}
        if record.project.paused or not (unit := self._db.row(_NEGLECTED, **values)):
            return {}
        self._validation.set_state(unit["id"], "referred")
        return self._validation.unit(unit["id"])

    def _is_unchanged(self, before: Row) -> bool:
        """A unit may have been settled or discarded while the server computed it."""
        unit = self._validation.unit(before["id"])
        return bool(unit) and (unit["state"], unit["since"]) == (before["state"], before["since"])

    def _conclude_unit(self, unit: Row, computed: Computed | str) -> None:
        if not self._is_unchanged(unit):
            return
        self._studies.counts["inspections"] += 1
        if isinstance(computed, str):
            self._validation.set_state(unit["id"], "aside", detail=computed)
            label = self._studies.records[unit["study"]].label
            self._db.record_event("aside", f"Set aside unit {unit['id']} of {label}: {computed}")
            return
        packed = from_base64(computed.outcome)
        self._validation.store_outcome(unit["id"], packed, computed.sha256, verified=True)
        self._validation.update_state(unit["id"])

    def _conclude_samples(self, samples: list[_Sample], computed: Computed | str) -> None:
        has_failed = isinstance(computed, str)
        own = io.BytesIO()
        if isinstance(computed, Computed):
            own = io.BytesIO(batches.inflate(from_base64(computed.outcome), MAX_OUTCOME_BYTES))
        for sample in samples:
            unit, agrees = sample.unit, own.read(len(sample.claimed)) == sample.claimed
            if not self._is_unchanged(unit):
                continue
            if has_failed:
                # Only by itself can each unit show whether it was the cause.
                self._validation.set_state(unit["id"], "referred")
                continue
            self._studies.counts["inspections"] += 1
            leases = self._validation.leases(unit["id"])
            if agrees:
                self._validation.accept(unit | {"recomputed": len(sample.batch.runs)}, leases)
                continue
            for lease in leases:
                if lease["state"] == "returned":
                    reason = f"runs of its unit {unit['id']} are not the server's"
                    self._validation.mark_caught(self._hosts.by_id[lease["host"]], reason)
            self._validation.update_state(unit["id"])

    def _plot_task(self) -> _Task | None:
        """A task for a fit's best run. The dashboard plots its periods, which no unit keeps."""
        for record, study in self._studies.loaded():
            if isinstance(study, Fitting) and (batch := study.best_batch()):
                run = int(batch.runs[0])
                if not record.plot or json.loads(record.plot)["run"] != run:
                    conclude = partial(self._store_plot, record.id, record.revision, run)
                    return _Task(self._studies.encode(batch)[0], 60, conclude)
            if record.id not in self._studies.active:
                self._studies.unload(record)
        return None

    def _store_plot(self, number: int, revision: int, run: int, computed: Computed | str) -> None:
        record = self._studies.records[number]
        study = self._studies.study_of(record)
        is_current = record.revision == revision
        if is_current and isinstance(study, Fitting) and (batch := study.best_batch()):
            simulated, observations = [], study.objective.observations
            if isinstance(computed, Computed):
                outcome = batches.unpack_outcome(from_base64(computed.outcome), batch)
                simulated = observations.simulated(outcome)[0][0].tolist()
            series = observations.series[0]
            observed = series.cases.counts[: series.fitted]
            plot = {"run": run, "observed": observed, "simulated": simulated}
            self._studies.mark_changed(record).plot = json.dumps(plot)
