"""Submitted studies: their rows, their state machines, and taking a fit back to an earlier state.

The outcomes of accepted units are the truth. A fit's state is only those outcomes told in order,
so it can always be made again from a snapshot and the units after it.
"""

import dataclasses
import json
import math
import sqlite3
import time
from collections import Counter, deque
from typing import Any
from weakref import WeakKeyDictionary

from epi._kernel import KERNEL_VERSION
from epi.batch import Batch, Inputs, Outcome
from epi.errors import InputError
from epi.executors.checkpoint import state_bytes, state_from
from epi.output import write_bytes
from epi.protocol import MAX_FILE_BYTES, MAX_OUTCOME_BYTES, batches
from epi.studies import SavedStudy
from epi.studies.kinds import begin_sent
from epi_server.folder import Folder
from epi_server.store import Row, record_event

_SNAPSHOT_SECONDS = 10.0
_TELLING_SECONDS = 0.2
_MOST_SNAPSHOTS = 16
_SAVED = ("cut", "done", "pending", "revision", "pace", "cancelled", "figures", "plot")


@dataclasses.dataclass
class Project:
    """A row of `projects`."""

    id: int
    name: str
    public: bool
    replicate: bool
    paused: bool
    # The estimated seconds of work that it has been given, against the others that want some.
    served: float = 0.0


@dataclasses.dataclass(eq=False)
class Entry:
    """A row of `studies`, and what is known about the study only in memory."""

    id: int
    project: Project
    number: int
    kind: str
    title: str
    seed: int
    kernel: int
    total: int
    cut: int
    done: int
    pending: int
    revision: int
    pace: float
    cancelled: bool
    figures: str
    plot: str
    # Why it can't be run on this server, if it can't.
    problem: str = ""
    # The most runs for the next unit, and the memory that the latest needed, or would have.
    next_runs: int = 4
    unit_memory: int = 0
    # The last volunteer that it was considered for has too old an epi.
    too_new: bool = False
    inspected_at: float = 0.0
    snapshot_at: float = dataclasses.field(default_factory=time.monotonic)
    # Recent times, with the runs done by then.
    marks: deque[tuple[float, int]] = dataclasses.field(default_factory=lambda: deque(maxlen=120))

    @property
    def label(self) -> str:
        return f"study {self.number} of {self.project.name}"


def begin(
    folder: Folder, kind: str, title: str, scenario: dict[str, Any], files: dict[str, str]
) -> SavedStudy[Any]:
    """It reads the scenario's files, which can take a while."""
    located = {name: folder.files / digest for name, digest in files.items()}
    study = begin_sent(kind, title, scenario, located)
    first = study.ask(0, 1)
    if batches.row_bytes(first) > MAX_OUTCOME_BYTES:
        raise InputError(f"a run's days would pass a unit's limit of {MAX_OUTCOME_BYTES:,} bytes")
    if first.plan.inputs and first.plan.inputs.size >= MAX_FILE_BYTES:
        raise InputError(f"the network would pass the limit of {MAX_FILE_BYTES:,} bytes")
    return study


class Studies:
    def __init__(self, db: sqlite3.Connection, folder: Folder) -> None:
        self._db, self._folder = db, folder
        self._machines: dict[int, SavedStudy[Any]] = {}
        self._networks: WeakKeyDictionary[Inputs, tuple[str, int]] = WeakKeyDictionary()
        self.counts: Counter[str] = Counter()
        self.reload()

    def reload(self) -> None:
        self.projects = {
            row["id"]: Project(**row) for row in self._db.execute("SELECT * FROM projects")
        }
        self.entries: dict[int, Entry] = {}
        # Those with work left, oldest first.
        self.active: dict[int, Entry] = {}
        self._changed: set[Entry] = set()
        self._behind: set[Entry] = set()
        for row in self._db.execute("SELECT * FROM studies").fetchall():
            self._enter(row)
        # A fit may have been told something that was then not saved.
        self._machines = {
            number: machine
            for number, machine in self._machines.items()
            if number in self.active and not machine.adaptive
        }

    def _enter(self, row: Row) -> Entry:
        fields: dict[str, Any] = dict(row) | {"project": self.projects[row["project"]]}
        entry = self.entries[row["id"]] = Entry(**fields)
        if entry.kernel != KERNEL_VERSION:
            entry.problem = (
                f"it was begun with kernel {entry.kernel}, whose draws differ; submit it again"
            )
        self.reconsider(entry)
        return entry

    def add(
        self, project: Project, study: SavedStudy[Any], title: str, scenario: Any, files: Any
    ) -> Entry:
        number = 1 + sum(entry.project is project for entry in self.entries.values())
        row = self._db.execute(
            "INSERT INTO studies (project, number, kind, title, seed, kernel, total) "
            "VALUES (?, ?, ?, ?, ?, ?, ?) RETURNING *",
            (
                project.id,
                number,
                study.kind,
                title,
                study.scenario["seed"],
                KERNEL_VERSION,
                study.total,
            ),
        ).fetchall()[0]
        texts = (row["id"], json.dumps(scenario), json.dumps(files))
        self._db.execute("INSERT INTO scenarios VALUES (?, ?, ?)", texts)
        entry, self._machines[row["id"]] = self._enter(row), study
        record_event(
            self._db, "submitted", f"Took {entry.label}: {study.kind}, {study.total:,} runs"
        )
        return entry

    def source(self, entry: Entry) -> dict[str, Any]:
        query = "SELECT scenario, files FROM scenarios WHERE study = ?"
        scenario, files = map(json.loads, self._db.execute(query, (entry.id,)).fetchone())
        return {"kind": entry.kind, "title": entry.title, "scenario": scenario, "files": files}

    def change(self, entry: Entry) -> Entry:
        """Call this on any entry that is altered, so that it is saved."""
        self._changed.add(entry)
        return entry

    def save(self) -> None:
        update = f"UPDATE studies SET {', '.join(f'{name} = ?' for name in _SAVED)} WHERE id = ?"
        self._db.executemany(
            update, [[getattr(e, name) for name in (*_SAVED, "id")] for e in self._changed]
        )
        self._changed.clear()

    def reconsider(self, entry: Entry) -> None:
        if entry.done == entry.total or entry.cancelled or entry.problem:
            self.active.pop(entry.id, None)
        elif entry.id not in self.active:
            self.active = dict(sorted((self.active | {entry.id: entry}).items()))
            entry.marks.clear()

    def machine(self, entry: Entry) -> SavedStudy[Any] | None:
        """None, with the entry's `problem` set, if the study can't be taken up here."""
        if entry.id not in self._machines and not entry.problem:
            try:
                self._machines[entry.id] = self._load(entry)
            except InputError as error:
                self._give_up(entry, error)
        return self._machines.get(entry.id)

    def _give_up(self, entry: Entry, error: InputError) -> None:
        entry.problem = str(error)
        record_event(self._db, "stuck", f"Can't take up {entry.label}: {error}")
        self.unload(entry)
        self.reconsider(entry)

    def retry(self, entry: Entry) -> None:
        if entry.kernel == KERNEL_VERSION:
            entry.problem = ""
            self.reconsider(entry)

    def can_cut(self, entry: Entry, cores: int) -> bool:
        """Units that wait for a second opinion, or are set aside, must not pile up without end."""
        study = self.machine(entry)
        return study is not None and entry.cut < study.ready and entry.pending < 32 + 8 * cores

    def loaded(self) -> list[tuple[Entry, SavedStudy[Any]]]:
        return [(self.entries[number], study) for number, study in self._machines.items()]

    def unload(self, entry: Entry) -> None:
        self._machines.pop(entry.id, None)

    def _load(self, entry: Entry) -> SavedStudy[Any]:
        study = begin(self._folder, **self.source(entry))
        if study.adaptive:
            query = "SELECT state FROM snapshots WHERE study = ? ORDER BY told DESC LIMIT 1"
            if row := self._db.execute(query, (entry.id,)).fetchone():
                study.restore(state_from(row[0]))
            self._tell_accepted(entry, study)
        return study

    def _tell_accepted(self, entry: Entry, study: SavedStudy[Any], end: float = math.inf) -> None:
        query = "SELECT id, runs FROM units WHERE study = ? AND start = ? AND state = 'accepted'"
        while unit := self._db.execute(query, (entry.id, study.told)).fetchone():
            study.tell(self.outcome(unit["id"], study.ask(study.told, unit["runs"])))
            if time.monotonic() > end:
                self._behind.add(entry)
                break

    def _advance(self, entry: Entry) -> None:
        """A fit whose loss is slow to work out is told in turns, so that others are served too."""
        if not ((study := self.machine(entry)) and study.adaptive):
            return
        try:
            self._tell_accepted(entry, study, time.monotonic() + _TELLING_SECONDS)
        except InputError as error:
            self._give_up(entry, error)
            return
        self.change(entry).figures = json.dumps(study.figures())
        if time.monotonic() - entry.snapshot_at > _SNAPSHOT_SECONDS:
            self._snapshot(entry, study)

    def catch_up(self) -> None:
        behind, self._behind = self._behind, set()
        for entry in behind:
            if entry.id in self._machines:
                self._advance(entry)

    def outcome(self, unit: int, batch: Batch) -> Outcome:
        (packed,) = self._db.execute(
            "SELECT deflated FROM outcomes WHERE unit = ?", (unit,)
        ).fetchone()
        return batches.outcome_from(batches.inflate(packed, MAX_OUTCOME_BYTES), batch)

    def absorb(self, entry: Entry, unit: Row) -> None:
        """A unit has been accepted."""
        self.change(entry)
        if entry.kind == "fit" and unit["retracted"] not in (None, unit["sha256"]):
            self._discard_later(entry, unit)
        runs = unit["runs"]
        entry.done, entry.pending = entry.done + runs, entry.pending - 1
        self.counts.update(units_accepted=1, runs_accepted=runs)
        self._advance(entry)
        if entry.done == entry.total:
            record_event(self._db, "complete", f"Completed {entry.label}")
            self.reconsider(entry)

    def _snapshot(self, entry: Entry, study: SavedStudy[Any]) -> None:
        entry.snapshot_at = time.monotonic()
        row = (entry.id, study.told, state_bytes(study.state()))
        self._db.execute("REPLACE INTO snapshots VALUES (?, ?, ?)", row)
        query = "SELECT told FROM snapshots WHERE study = ? ORDER BY told"
        told = [0, *(row[0] for row in self._db.execute(query, (entry.id,)))]
        if len(told) > _MOST_SNAPSHOTS:
            # The one whose loss leaves the shortest gap.
            spare = min(range(1, len(told) - 1), key=lambda i: told[i + 1] - told[i - 1])
            self._db.execute(
                "DELETE FROM snapshots WHERE study = ? AND told = ?", (entry.id, told[spare])
            )

    def _discard_later(self, entry: Entry, unit: Row) -> None:
        """They were computed from an outcome of this unit that has turned out to be false."""
        delete = "DELETE FROM units WHERE study = ? AND start > ? RETURNING state, runs"
        for state, runs in self._db.execute(delete, (entry.id, unit["start"])).fetchall():
            entry.done -= runs * (state == "accepted")
            entry.pending -= state != "accepted"
        entry.cut, entry.revision = unit["start"] + unit["runs"], entry.revision + 1
        self.unload(entry)

    def retract(self, entry: Entry, unit: Row) -> None:
        """An accepted unit no longer counts. A fit goes back to it, and the later units wait to
        see whether it comes out the same."""
        self.change(entry)
        entry.done, entry.pending = entry.done - unit["runs"], entry.pending + 1
        entry.revision += 1
        reopen = "UPDATE units SET state = 'open', retracted = sha256 WHERE id = ?"
        self._db.execute(reopen, (unit["id"],))
        if entry.kind == "fit":
            later = (entry.id, unit["start"])
            self._db.execute("DELETE FROM snapshots WHERE study = ? AND told > ?", later)
            entry.figures, entry.plot = "{}", ""
            self.unload(entry)
        if entry.id not in self.active and not entry.cancelled:
            record_event(self._db, "reopened", f"Reopened {entry.label}: fetch its results again")
        self.reconsider(entry)

    def encode(self, batch: Batch) -> tuple[batches.Json, int]:
        """The batch for the wire, and the size of its network, which is stored for fetching."""
        if (inputs := batch.plan.inputs) is None:
            return batches.encode(batch, None), 0
        if (
            inputs not in self._networks
            or not (self._folder.networks / self._networks[inputs][0]).exists()
        ):
            data = batches.network_bytes(inputs)
            write_bytes(self._folder.networks / (digest := batches.checksum(data)), data)
            self._networks[inputs] = digest, len(data)
        digest, size = self._networks[inputs]
        return batches.encode(batch, digest), size
