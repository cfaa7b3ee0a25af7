"""What the server computes itself: samples of volunteers' runs, disputed units, units that no
volunteer can take, and each fit's best run for the dashboard."""

import asyncio
import json
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from epi import machine
from epi.protocol import batches, from_base64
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
# Short tasks are taken together, because each visit to the writer waits for a commit.
_MOST_TASKS, _TASKS_SECONDS = 32, 0.2


@dataclass(frozen=True)
class _Task:
    batch: batches.Json
    estimated_seconds: float
    # The writer's job that takes the outcome, or the reason why the server could not compute it.
    conclude: Callable[[Computed | str], None]


def _conclude_all(done: list[tuple[_Task, Computed | str]]) -> None:
    for task, computed in done:
        task.conclude(computed)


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
                    if tasks := await writer.call(self._next_tasks, state):
                        done = [(task, await self._compute(worker, task)) for task in tasks]
                        await writer.call(_conclude_all, done)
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

    def _next_tasks(self, state: str) -> list[_Task]:
        """Tasks for one study's units in the given state. The studies take turns."""
        query = f"SELECT * FROM {SERVER_UNITS} AND state = ? AND study = ? ORDER BY start LIMIT ?"
        for record in sorted(self._studies.active.values(), key=lambda r: r.recomputed_at):
            units = self._db.rows(query, state, record.id, _MOST_TASKS)
            if not units and state == "referred" and (neglected := self._refer_neglected(record)):
                units = [neglected]
            tasks: list[_Task] = []
            for unit in units:
                if task := self._task_for(record, unit):
                    tasks.append(task)
                if sum(one.estimated_seconds for one in tasks) > _TASKS_SECONDS:
                    break
            if tasks:
                record.recomputed_at = time.monotonic()
                return tasks
        return [task] if state == "referred" and (task := self._plot_task()) else []

    def _task_for(self, record: StudyRecord, unit: Row) -> _Task | None:
        if not (batch := self._validation.batch(unit)):
            return None
        claimed = None
        if unit["state"] == "sampled":
            rows = json.loads(unit["detail"])
            if (stored := self._studies.outcome(unit["id"], batch)) is None:
                return None
            outcome = stored[rows]
            batch, claimed = batch.rows(rows), batches.checksum(batches.to_bytes(outcome))
        conclude = partial(self._conclude_unit, unit, claimed)
        return _Task(self._studies.encode(batch)[0], record.seconds_for(unit), conclude)

    def _refer_neglected(self, record: StudyRecord) -> Row:
        """Take over one of the study's neglected units. The row is empty if there is none."""
        others = self._hosts.count_present() > 1
        values = {"study": record.id, "pace": record.pace, "others": others, "now": time.time()}
        if record.project.paused or not (unit := self._db.row(_NEGLECTED, **values)):
            return {}
        self._validation.set_state(unit["id"], "referred")
        return self._validation.unit(unit["id"])

    def _conclude_unit(self, before: Row, claimed: str | None, computed: Computed | str) -> None:
        """`before` is the unit as it was when the task began. For a sample, `claimed` is the
        checksum of the volunteers' rows."""
        unit = self._validation.unit(before["id"])
        if not unit or (unit["state"], unit["since"]) != (before["state"], before["since"]):
            return  # The unit was settled or discarded while the server computed it.
        self._studies.counts["inspections"] += 1
        if isinstance(computed, str):
            self._validation.set_state(unit["id"], "aside", detail=computed)
            label = self._studies.records[unit["study"]].label
            self._db.record_event("aside", f"Set aside unit {unit['id']} of {label}: {computed}")
            return
        if claimed is None:
            packed = from_base64(computed.outcome)
            self._validation.store_outcome(unit["id"], packed, computed.sha256, verified=True)
        elif computed.sha256 == claimed:
            sampled = {"recomputed": len(json.loads(unit["detail"]))}
            self._validation.accept(unit | sampled, self._validation.leases(unit["id"]))
        else:
            query = "SELECT host FROM leases WHERE unit = ? AND state = 'returned'"
            for lease in self._db.rows(query, unit["id"]):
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
