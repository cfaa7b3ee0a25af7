"""A project's life after it is made: its settings, taking in and steering studies, and their end.

Every method runs as a job of the writer, for `Projects.caller`.
"""

import shutil
from typing import Any

from epi.errors import shown
from epi.studies import SavedStudy
from epi.studies.translated import STAGES
from epi.terminal import plural
from epi_server import messages, steering
from epi_server.core import Core
from epi_server.damage import STORED_OUTCOMES, sound_outcome
from epi_server.errors import RefusedError
from epi_server.project_messages import Archive, Delete, Settings, Steer
from epi_server.researchers import ADMIN
from epi_server.storage import CLEARING
from epi_server.studies import Project, StudyRecord
from epi_server.validation import SERVER_UNITS

# With less than this free, a disk is as good as full, though a small write may still succeed.
_LEAST_FREE_BYTES = 1_000_000
_UNTRUSTED_LEASES = """UPDATE leases SET state = 'released' WHERE state IN ('out', 'lapsed')
    AND unit IN (SELECT id FROM units WHERE study = ? AND state != 'accepted')
    AND NOT (SELECT trusted FROM hosts WHERE hosts.id = host) RETURNING unit"""
_AWAITING_REPAIR = f"""{STORED_OUTCOMES} id IN (
    SELECT id FROM {SERVER_UNITS} AND state = 'referred' AND study = ? AND retracted IS NOT NULL)"""


class Management:
    def __init__(self, core: Core) -> None:
        self._core, self._db = core, core.db
        self._projects, self._studies = core.projects, core.studies

    def trouble(self) -> str | None:
        """Why the server can't save results, if it can't. This need not run as a job."""
        if shutil.disk_usage(self._core.folder.path).free < _LEAST_FREE_BYTES:
            return "the server's disk is full, so it can't save results; tell its operator"
        if fault := self._core.writer.fault:
            return f"the server can't save anything ({fault}); is its disk full? Tell its operator"
        return None

    def status(self, message: messages.ProjectOrStudy) -> dict[str, Any]:
        project, trouble = self._projects.status(message), self.trouble()
        records = self._projects.records_of(self._projects.named(message.name))
        for study in project["studies"]:
            if trouble and study["state"] == "running":
                study["notes"].insert(0, trouble)
                study["seconds_left"] = None
        for study, record in zip(project["studies"], records, strict=True):
            study["damaged"] = runs = self._runs_lost_to_damage(record)
            if runs:
                study["notes"].append(
                    f"damage on the server's disk has cost it {plural(runs, 'run')}. It has "
                    "stopped, so they are not made again, and a fit can be fetched only up to them"
                )
        self._note_later_catches(project["studies"])
        return project | {"trouble": trouble, "open_joining": self._core.policy.open_joining}

    def _runs_lost_to_damage(self, record: StudyRecord) -> int:
        if record.archived or not (record.cancelled or record.problem):
            return 0
        rows = self._db.execute(_AWAITING_REPAIR, (record.id,))
        return sum(runs for *_, runs, packed, sha256 in rows if not sound_outcome(packed, sha256))

    def _note_later_catches(self, studies: list[dict[str, Any]]) -> None:
        """An archived study's leases are gone, so any volunteer may have worked on it. That is no
        matter if all its runs were recomputed."""
        archived = [
            study
            for study in studies
            if study["state"] == "archived"
            and study["checks"]["recomputed"] < study["done"]
            and study["rechecks"]["share"] < 1
        ]
        query = "SELECT time FROM events WHERE kind = 'caught'"
        catches = [time for (time,) in self._db.execute(query)] if archived else []
        for study in archived:
            since = max(done["time"] for done in study["history"] if done["action"] == "archived")
            note = "it is archived, so it is not repaired if one of its volunteers is caught"
            if count := sum(time >= since for time in catches):
                note = (
                    f"the server has caught or distrusted {plural(count, 'volunteer')} since it "
                    "was archived, and no longer knows who worked on it. Its results may be false, "
                    "and are not repaired: submit it again to be sure"
                )
            study["notes"].append(note)

    def change_settings(self, message: Settings) -> dict[str, Any]:
        project = self._projects.named(message.name)
        changes = message.model_dump(exclude_none=True, exclude={"name"})
        if self._projects.caller is not ADMIN and changes.keys() & {"share", "owner"}:
            raise RefusedError(403, "only the admin token can set a project's share or owner")
        words = ", ".join(f"{key} = {shown(value)}" for key, value in changes.items())
        if owner := message.owner:
            changes["owner"] = None if owner == ADMIN.name else self._core.researchers.id_of(owner)
        if changes:
            self._db.update("projects", project.id, **changes)
            for key, value in changes.items():
                setattr(project, key, value)
            self._projects.record_event("changed", f"Changed {project.name}: {words}")
        if message.trusted_only:
            self._take_back_untrusted_leases(project)
        return self.status(messages.ProjectOrStudy(name=project.name))

    def _take_back_untrusted_leases(self, project: Project) -> None:
        self._core.save()
        for record in self._projects.records_of(project):
            for lease in self._db.rows(_UNTRUSTED_LEASES, record.id) if record.pending else ():
                self._core.validation.update_state(lease["unit"])

    def before_submitting(self, message: messages.Submit) -> dict[str, Any] | None:
        """Refuse a submission before its files are read, or give the study of an earlier try."""
        if STAGES in message.scenario:
            raise RefusedError(400, f"{STAGES}: only `epi project steer` can set this key")
        earlier = self._projects.submitted_before(message)
        self._core.uploads.require(self._projects.caller, message.files)
        if earlier:
            self._core.uploads.forget(self._projects.caller, message.files.values())
        return earlier

    def submit(self, message: messages.Submit, study: SavedStudy[Any]) -> dict[str, Any]:
        # Archiving another study may have taken a file away while this one was being read.
        self._core.uploads.require(self._projects.caller, message.files)
        made = self._projects.submit(message, study)
        self._core.uploads.forget(self._projects.caller, message.files.values())
        return made

    def before_steering(self, message: Steer) -> dict[str, Any]:
        """The fit as it is stored. The message is pinned to it, in case another study comes."""
        steering.require_steerable(record := self._projects.record(message))
        message.number = record.number
        return self._studies.source(record)

    def steer(self, message: Steer, ready: steering.Steering) -> dict[str, Any]:
        if self.before_steering(message)["scenario"] != ready.before:
            raise RefusedError(409, "the fit was steered meanwhile; see its status, and try again")
        record = self._projects.record(message)
        scenario, run = ready.scenario_from(record.cut)
        self._studies.replace_scenario(record, scenario, ready.total)
        detail = f"after {run:,} runs, {ready.in_words}"
        self._projects.record_action(record, "steered", detail)
        return self._projects.progress(record) | {"steered_after": run}

    def archive(self, message: Archive) -> dict[str, Any]:
        if not (record := self._projects.record(message)).archived:
            _require_ended(record)
            if (message.done, message.revision) != (record.done, record.revision):
                raise RefusedError(409, f"{record.label} changed after it was fetched; try again")
            self._clear(record)
            self._projects.record_action(record, "archived")
        return self._projects.progress(record)

    def delete(self, message: Delete) -> None:
        project = self._projects.named(message.name)
        records = self._projects.records_of(project)
        for record in records:
            _require_ended(record)
        for record in records:
            self._clear(record)
            self._db.execute("DELETE FROM actions WHERE study = ?", (record.id,))
            self._db.update("studies", record.id, title="")
            record.title, record.figures, record.plot = "", "{}", ""
        self._projects.record_event("deleted", f"Deleted the project {project.name}")
        # No name that a user gives has a tab, so the old name is free and this one can't be taken.
        project.name, project.deleted = f"deleted\t{project.id}", True
        project.description = ""
        self._db.update("projects", project.id, name=project.name, deleted=True, description="")

    def _clear(self, record: StudyRecord) -> None:
        self._studies.mark_changed(record).archived = CLEARING
        self._db.update("studies", record.id, archived=CLEARING)
        for table in ("scenarios", "unacknowledged"):
            self._db.execute(f"DELETE FROM {table} WHERE study = ?", (record.id,))
        self._studies.unload(record)
        self._core.storage.wake.set()


def _require_ended(record: StudyRecord) -> None:
    if not (record.done == record.total or record.cancelled or record.archived):
        raise RefusedError(409, f"{record.label} is not finished; wait for it, or cancel it")
