"""Submitted studies: their rows, their state machines, and taking a fit back to an earlier state.

Only the outcomes of accepted units are a study's lasting record. A fit's state comes from telling
it those outcomes in order, so the state can always be made again from a snapshot and the later
units.
"""

import dataclasses
import json
import math
import time
from collections import Counter, deque
from contextlib import suppress
from typing import Any

from epi import corrections
from epi._kernel import KERNEL_VERSION
from epi.batch import Batch, Outcome
from epi.errors import InputError
from epi.executors.checkpoint import state_bytes
from epi.protocol import MAX_FILE_BYTES, MAX_OUTCOME_BYTES, batches
from epi.studies import SavedStudy
from epi.studies.kinds import begin_sent
from epi_server.damage import Damage
from epi_server.database import Database, Row
from epi_server.folder import Folder
from epi_server.rereading import Rereader
from epi_server.stored_files import NetworkFiles, require_sound
from epi_server.waiting import NotYetError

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
    description: str = ""
    share: float = 1.0
    trusted_only: bool = False
    owner: int | None = None
    deleted: bool = False
    # The estimated seconds of work handed out for this project, which the scheduler compares with
    # other projects' to share the volunteers fairly.
    served: float = 0.0


@dataclasses.dataclass(eq=False)
class StudyRecord:
    """A row of `studies`, and what is known about the study only in memory.

    The files in `migrations` explain the columns.
    """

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
    rules: int
    outdated: str
    archived: int
    # Why the study can't be run on this server. It is empty if the study can.
    problem: str = ""
    # The most runs for the next unit, and the memory that the latest unit offered would need.
    next_runs: int = 4
    unit_memory: int = 0
    # Set when the last host that was considered for this study could not read its dialect.
    needs_newer_epi: bool = False
    recomputed_at: float = 0.0
    snapshot_at: float = dataclasses.field(default_factory=time.monotonic)
    # Pairs of a recent time and the runs done by then, from which the time left is estimated.
    recent_progress: deque[tuple[float, int]] = dataclasses.field(
        default_factory=lambda: deque(maxlen=120)
    )

    @property
    def label(self) -> str:
        return f"study {self.number} of {self.project.name}"

    def seconds_for(self, unit: Row) -> float:
        """The computing time to expect for one of the study's units."""
        return float(unit["estimate"] * self.pace)

    def seconds_left(self) -> float | None:
        since, before = self.recent_progress[0] if self.recent_progress else (0, self.done)
        if self.done <= before:
            return None
        return (self.total - self.done) * (time.monotonic() - since) / (self.done - before)


def begin(
    folder: Folder, kind: str, title: str, scenario: dict[str, Any], files: dict[str, str]
) -> SavedStudy[Any]:
    """Make the submitted study. This reads the scenario's files, which can take a while."""
    located = {name: folder.files / digest for name, digest in files.items()}
    require_sound(located)
    study = begin_sent(kind, title, scenario, located)
    first = study.ask(0, 1)
    if batches.row_bytes(first) > MAX_OUTCOME_BYTES:
        raise InputError(f"a run's days would pass a unit's limit of {MAX_OUTCOME_BYTES:,} bytes")
    if first.plan.inputs and first.plan.inputs.size >= MAX_FILE_BYTES:
        raise InputError(f"the network would pass the limit of {MAX_FILE_BYTES:,} bytes")
    return study


class Studies:
    def __init__(self, db: Database, folder: Folder) -> None:
        self._db, self._folder = db, folder
        self._loaded: dict[int, SavedStudy[Any]] = {}
        self.networks, self.damage = NetworkFiles(folder.networks), Damage(db)
        self._rereader = Rereader(self._begin_stored)
        self.counts: Counter[str] = Counter()
        self.reload()
        for record in self.records.values():
            with suppress(InputError):
                self._review_rules(record)

    def reload(self) -> None:
        projects = self._db.rows("SELECT * FROM projects")
        self.projects = {row["id"]: Project(**row) for row in projects}
        self.records: dict[int, StudyRecord] = {}
        # The studies with work left, oldest first.
        self.active: dict[int, StudyRecord] = {}
        self._changed: set[StudyRecord] = set()
        self._behind: set[StudyRecord] = set()
        # The fits that are being loaded, and have yet to be told all their stored outcomes.
        self._replaying: dict[int, SavedStudy[Any]] = {}
        for row in self._db.rows("SELECT * FROM studies"):
            self._add_record(row)
        # Fits are loaded afresh, because one may have been told an outcome that was then not saved.
        self._loaded = {
            number: study
            for number, study in self._loaded.items()
            if number in self.active and not study.adaptive
        }

    def _add_record(self, row: Row) -> StudyRecord:
        fields: Row = row | {"project": self.projects[row["project"]]}
        record = self.records[row["id"]] = StudyRecord(**fields)
        self.retry(record)
        return record

    def _review_rules(self, record: StudyRecord) -> None:
        """Settle, once, whether a study of earlier rules can go on by today's."""
        if record.rules >= corrections.RULES or record.outdated or record.archived:
            return
        with corrections.following(record.rules) as met:
            begin(self._folder, **self.source(record))
        if outdated := corrections.since(record.rules, met):
            record.outdated = outdated
            self.retry(record)
            self._db.record_event("outdated", f"Stopped {record.label}: {record.problem}")
        else:
            record.rules = corrections.RULES
        self._db.update("studies", record.id, rules=record.rules, outdated=outdated)

    def add(
        self, project: Project, study: SavedStudy[Any], title: str, scenario: Any, files: Any
    ) -> StudyRecord:
        number = 1 + sum(record.project is project for record in self.records.values())
        row = self._db.row(
            "INSERT INTO studies (project, number, kind, title, seed, kernel, rules, total) "
            "VALUES (?, ?, ?, ?, ?, ?, ?, ?) RETURNING *",
            *(project.id, number, study.kind, title),
            *(study.scenario["seed"], KERNEL_VERSION, corrections.RULES, study.total),
        )
        texts = {"scenario": json.dumps(scenario), "files": json.dumps(files)}
        self._db.insert("scenarios", study=row["id"], **texts)
        record, self._loaded[row["id"]] = self._add_record(row), study
        return record

    def replace_scenario(self, record: StudyRecord, scenario: Any, total: int) -> None:
        """Give a fit settings that differ only for the runs that are not yet in units."""
        update = "UPDATE scenarios SET scenario = ? WHERE study = ?"
        self._db.execute(update, (json.dumps(scenario), record.id))
        # A snapshot of that very run may have taken in settings that are now replaced.
        later = (record.id, record.cut)
        self._db.execute("DELETE FROM snapshots WHERE study = ? AND told >= ?", later)
        self._db.update("studies", record.id, total=total)
        # The new revision makes a fetch that is under way start again, with the new settings.
        self.mark_changed(record).revision += 1
        record.total = total
        self.unload(record)
        self.update_active(record)

    def source(self, record: StudyRecord) -> dict[str, Any]:
        """The study as the researcher submitted it."""
        query = "SELECT scenario, files FROM scenarios WHERE study = ?"
        scenario, files = map(json.loads, self._db.execute(query, (record.id,)).fetchone())
        return {"kind": record.kind, "title": record.title, "scenario": scenario, "files": files}

    def mark_changed(self, record: StudyRecord) -> StudyRecord:
        """Call this on any record that is altered, so that it is saved."""
        self._changed.add(record)
        return record

    def save(self) -> None:
        self._db.save("studies", self._changed, _SAVED)
        self._changed.clear()

    def sample_progress(self) -> None:
        """Note each running study's progress, at most once a second."""
        now = time.monotonic()
        for record in self.active.values():
            if record.project.paused or not record.cut:
                record.recent_progress.clear()
            elif not record.recent_progress or now - record.recent_progress[-1][0] >= 1:
                record.recent_progress.append((now, record.done))

    def update_active(self, record: StudyRecord) -> None:
        """Add the study to `active` or remove it, according to whether it has work left."""
        if record.done == record.total or record.cancelled or record.problem or record.archived:
            self.active.pop(record.id, None)
        elif record.id not in self.active:
            self.active = dict(sorted((self.active | {record.id: record}).items()))
            record.recent_progress.clear()

    def study_of(self, record: StudyRecord) -> SavedStudy[Any] | None:
        """The record's study, loaded if need be. If it can't be loaded, this sets the record's
        `problem` and returns None. It also returns None for as long as the study `is_loading`."""
        if record.archived:
            return None
        if not (record.id in self._loaded or record.id in self._replaying or record.problem):
            try:
                self._load(record)
            except InputError as error:
                self._give_up(record, error)
        return self._loaded.get(record.id)

    def is_loading(self, record: StudyRecord) -> bool:
        return record.id in self._replaying or self._rereader.has(record.id)

    def require_loaded(self, record: StudyRecord) -> None:
        """Call this if `study_of` gave None, to have the request held or sent again."""
        if record.id in self.active and self.is_loading(record):
            raise NotYetError("the server is rereading a study's files")

    def start_loading(self, seconds: float) -> None:
        """Begin the running studies, and wait a little for them. From now on, a study that is slow
        to load holds up only the requests that need it."""
        self._rereader.is_serving = True
        for record in self.active.values():
            self._rereader.start(record.id, self.source(record))
            self._behind.add(record)
        self._rereader.wait(seconds)

    def _give_up(self, record: StudyRecord, error: InputError) -> None:
        record.problem = str(error)
        self._db.record_event("stuck", f"Can't take up {record.label}: {error}")
        self.unload(record)
        self.update_active(record)

    def retry(self, record: StudyRecord) -> None:
        """Forget the record's problem, unless no attempt could mend it."""
        record.problem = ""
        if record.kernel != KERNEL_VERSION:
            record.problem = (
                f"it was begun with kernel {record.kernel}, whose draws differ; submit it again"
            )
        elif record.outdated:
            record.problem = (
                f"it was begun by an earlier release, and {record.outdated}. What it has can "
                "still be fetched. Submit it again to make it by the corrected rules"
            )
        self.update_active(record)

    def can_make_unit(self, record: StudyRecord, cores: int) -> bool:
        """Whether the study has runs ready for a new unit, and not too many units pending.

        The limit keeps units that wait for a second host, or are set aside, from piling up.
        """
        study = self.study_of(record)
        return study is not None and record.cut < study.ready and record.pending < 32 + 8 * cores

    def loaded(self) -> list[tuple[StudyRecord, SavedStudy[Any]]]:
        return [(self.records[number], study) for number, study in self._loaded.items()]

    def unload(self, record: StudyRecord) -> None:
        self._loaded.pop(record.id, None)
        self._replaying.pop(record.id, None)

    def _begin_stored(self, source: dict[str, Any]) -> SavedStudy[Any]:
        """This runs on a thread of its own, and so must not use the database."""
        self.networks.prepare(study := begin(self._folder, **source))
        return study

    def _load(self, record: StudyRecord) -> None:
        self._review_rules(record)
        if record.outdated:
            raise InputError(record.problem)
        self._behind.add(record)
        if (study := self._rereader.take(record.id, self.source(record))) is None:
            return
        if study.adaptive and (state := self.damage.latest_snapshot(record.id)):
            study.restore(state)
        self._replay(record, study)

    def _replay(self, record: StudyRecord, study: SavedStudy[Any]) -> None:
        """Take the study into use once it has been told all that is stored."""
        seconds = _TELLING_SECONDS if self._rereader.is_serving else math.inf
        is_told = not study.adaptive or self._tell_accepted(record, study, seconds)
        (self._loaded if is_told else self._replaying)[record.id] = study

    def _tell_accepted(self, record: StudyRecord, study: SavedStudy[Any], seconds: float) -> bool:
        """Returns False if the time ran out. A damaged outcome ends the telling, like a gap."""
        query = "SELECT id, runs FROM units WHERE study = ? AND start = ? AND state = 'accepted'"
        end = time.monotonic() + seconds
        while unit := self._db.row(query, record.id, study.told):
            if (outcome := self.outcome(unit["id"], study.ask(study.told, unit["runs"]))) is None:
                break
            study.tell(outcome)
            if time.monotonic() > end:
                self._behind.add(record)
                return False
        return True

    def _advance(self, record: StudyRecord) -> None:
        """Tell a fit its newly accepted outcomes. If its loss is slow to work out, the rest is left
        for `catch_up`, so that the server answers others meanwhile."""
        if not ((study := self.study_of(record)) and study.adaptive):
            return
        try:
            self._tell_accepted(record, study, _TELLING_SECONDS)
        except InputError as error:
            self._give_up(record, error)
            return
        self.mark_changed(record).figures = json.dumps(study.figures())
        if time.monotonic() - record.snapshot_at > _SNAPSHOT_SECONDS:
            self._snapshot(record, study)

    def catch_up(self) -> None:
        behind, self._behind = self._behind, set()
        for record in behind:
            has_ended = record.problem or record.cancelled or record.archived
            if self.records.get(record.id) is not record or has_ended:
                self._rereader.forget(record.id)
                self._replaying.pop(record.id, None)
            elif study := self._replaying.pop(record.id, None):
                self._behind.add(record)
                try:
                    self._replay(record, study)
                except InputError as error:
                    self._give_up(record, error)
            elif record.id in self._loaded or self.is_loading(record):
                self._advance(record)

    def outcome(self, unit: int, batch: Batch) -> Outcome | None:
        """The unit's stored outcome. If it is damaged, the server will compute the unit again."""
        data = self.damage.outcome(unit)
        return None if data is None else batches.outcome_from(data, batch)

    def count_accepted(self, record: StudyRecord, unit: Row) -> None:
        """Add a unit that has just been accepted to its study's progress."""
        if record.archived:
            return
        self.mark_changed(record)
        if record.kind == "fit" and unit["retracted"] not in (None, unit["sha256"]):
            self._discard_later(record, unit)
        runs = unit["runs"]
        record.done, record.pending = record.done + runs, record.pending - 1
        self.counts["units_accepted"] += 1
        self.counts["runs_accepted"] += runs
        self._advance(record)
        if record.done == record.total:
            self._db.record_event("complete", f"Completed {record.label}")
            self.update_active(record)

    def _snapshot(self, record: StudyRecord, study: SavedStudy[Any]) -> None:
        record.snapshot_at = time.monotonic()
        row = (record.id, study.told, state_bytes(study.state()))
        self._db.execute("REPLACE INTO snapshots VALUES (?, ?, ?)", row)
        query = "SELECT told FROM snapshots WHERE study = ? ORDER BY told"
        told = [0, *(row[0] for row in self._db.execute(query, (record.id,)))]
        if len(told) > _MOST_SNAPSHOTS:
            # Drop the snapshot whose neighbours are closest together.
            spare = min(range(1, len(told) - 1), key=lambda i: told[i + 1] - told[i - 1])
            delete = "DELETE FROM snapshots WHERE study = ? AND told = ?"
            self._db.execute(delete, (record.id, told[spare]))

    def _discard_later(self, record: StudyRecord, unit: Row) -> None:
        """Delete a fit's units after this one: they followed from its earlier, false outcome."""
        delete = "DELETE FROM units WHERE study = ? AND start > ? RETURNING state, runs"
        for state, runs in self._db.execute(delete, (record.id, unit["start"])).fetchall():
            record.done -= runs * (state == "accepted")
            record.pending -= state != "accepted"
        record.cut, record.revision = unit["start"] + unit["runs"], record.revision + 1
        self.unload(record)

    def retract(self, record: StudyRecord, unit: Row) -> None:
        """Stop counting an accepted unit. A fit goes back to that unit, and its later units are
        kept in case the unit comes out the same."""
        if record.archived:
            return  # Its units are being removed, and it can't be computed again.
        self.mark_changed(record)
        record.done, record.pending = record.done - unit["runs"], record.pending + 1
        record.revision += 1
        reopen = "UPDATE units SET state = 'open', retracted = sha256 WHERE id = ?"
        self._db.execute(reopen, (unit["id"],))
        if record.kind == "fit":
            later = (record.id, unit["start"])
            self._db.execute("DELETE FROM snapshots WHERE study = ? AND told > ?", later)
            record.figures, record.plot = "{}", ""
            self.unload(record)
        if record.id not in self.active and not record.cancelled:
            self._db.record_event("reopened", f"Reopened {record.label}: fetch its results again")
        self.update_active(record)

    def encode(self, batch: Batch) -> tuple[batches.Json, int]:
        """The batch as it is sent, and the size of its network, which is stored for fetching."""
        if (inputs := batch.plan.inputs) is None:
            return batches.encode(batch, None), 0
        digest, size = self.networks.name_and_size(inputs)
        return batches.encode(batch, digest), size
