"""What researchers can ask of the server: making projects, and submitting and following studies."""

import json
import time
from collections.abc import Callable
from contextlib import closing
from typing import Any, TypeVar, TypeVarTuple

from epi._kernel import VERSION
from epi.errors import choices, size_in_words
from epi.protocol import to_base64
from epi.studies import SavedStudy
from epi_server import checks, messages, rechecks
from epi_server.about import ProjectDescription
from epi_server.damage import STORED_OUTCOMES
from epi_server.database import Database, Row
from epi_server.errors import RefusedError
from epi_server.hosts import PRESENT_SECONDS, Hosts
from epi_server.researchers import ADMIN, Caller
from epi_server.studies import Project, Studies, StudyRecord
from epi_server.validation import SERVER_UNITS, Validation

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

_PAGE_BYTES, _PAGE_UNITS = 4_000_000, 2000
_HISTORY = "SELECT time, who, action, detail FROM actions WHERE study = ? ORDER BY id"
_UNFINISHED = "SELECT id FROM units WHERE study = ? AND state != 'accepted'"


class Projects:
    def __init__(
        self, db: Database, hosts: Hosts, studies: Studies, validation: Validation
    ) -> None:
        self._db, self._hosts, self._studies, self._validation = db, hosts, studies, validation
        # Whoever the running job is for. To a researcher, only their own projects exist.
        self.caller = ADMIN

    def run_as(self, caller: Caller, job: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
        self.caller = caller
        try:
            return job(*arguments)
        finally:
            self.caller = ADMIN

    def _visible(self) -> list[Project]:
        projects = (one for one in self._studies.projects.values() if not one.deleted)
        return [one for one in projects if self.caller is ADMIN or one.owner == self.caller.id]

    def record_event(self, kind: str, message: str) -> None:
        self._db.record_event(kind, f"{message} (by {self.caller.name})")

    def record_action(self, record: StudyRecord, action: str, detail: str = "") -> None:
        """Note who did something to a study, in its own history and in the event log."""
        row = {"study": record.id, "time": time.time(), "who": self.caller.name}
        self._db.insert("actions", **row, action=action, detail=detail)
        what = f"{action.capitalize()} {record.label}"
        self.record_event(action, f"{what}: {detail}" if detail else what)

    def named(self, name: str) -> Project:
        by_name = {project.name: project for project in self._visible()}
        if name not in by_name:
            hint = choices(name, by_name) if by_name else "Make it with `epi project create`"
            raise RefusedError(404, f"there is no project {name}. {hint}")
        return by_name[name]

    def records_of(self, project: Project) -> list[StudyRecord]:
        return [record for record in self._studies.records.values() if record.project is project]

    def record(self, message: messages.ProjectOrStudy) -> StudyRecord:
        """The study with the message's number, or else the project's latest."""
        records = self.records_of(self.named(message.name))
        number = len(records) if message.number is None else message.number
        if not 1 <= number <= len(records):
            raise RefusedError(404, f"{message.name} has no study {number or 'yet'}")
        return records[number - 1]

    def _unarchived(self, message: messages.ProjectOrStudy) -> StudyRecord:
        if (record := self.record(message)).archived:
            raise RefusedError(409, f"{record.label} is archived, so the server has no results")
        return record

    def create(self, message: messages.NewProject) -> dict[str, Any]:
        if any(project.name == message.name for project in self._studies.projects.values()):
            raise RefusedError(409, f"there is already a project {message.name}")
        row: Row = message.model_dump() | {"owner": self.caller.id}
        number = self._db.insert("projects", **row)
        self._studies.projects[number] = project = Project(number, **row, paused=False)
        self.record_event("created", f"Made the project {project.name}")
        return self.describe(project)

    def set_description(self, message: ProjectDescription) -> dict[str, Any]:
        project = self.named(message.name)
        project.description = message.description
        self._db.update("projects", project.id, description=project.description)
        return self.describe(project)

    def submit(self, message: messages.Submit, study: SavedStudy[Any]) -> dict[str, Any]:
        scenario = message.scenario | {"seed": study.scenario["seed"]}
        project = self.named(message.name)
        record = self._studies.add(project, study, message.title, scenario, message.files)
        self.record_action(record, "submitted", f"{study.kind}, {study.total:,} runs")
        if message.fingerprint:
            self._db.insert("unacknowledged", study=record.id, fingerprint=message.fingerprint)
        return self.progress(record) | {"repeated": False}

    def submitted_before(self, message: messages.Submit) -> dict[str, Any] | None:
        """The study that an earlier try made, if its submitter never got the answer."""
        query = """SELECT id FROM unacknowledged JOIN studies ON study = id
            WHERE project = ? AND fingerprint = ? AND NOT cancelled AND NOT archived"""
        number = self._db.value(query, self.named(message.name).id, message.fingerprint)
        return self.progress(self._studies.records[number]) | {"repeated": True} if number else None

    def acknowledge(self, message: messages.ProjectOrStudy) -> None:
        self._db.execute("DELETE FROM unacknowledged WHERE study = ?", (self.record(message).id,))

    def describe_all(self, *, only_public: bool = False) -> list[dict[str, Any]]:
        projects = self._visible()
        return [self.describe(project) for project in projects if project.public or not only_public]

    def status(self, message: messages.ProjectOrStudy) -> dict[str, Any]:
        return self.describe(self.named(message.name))

    def study(self, message: messages.ProjectOrStudy) -> dict[str, Any]:
        return self.progress(self.record(message))

    def scenario(self, message: messages.ProjectOrStudy) -> dict[str, Any]:
        record = self._unarchived(message)
        known = ("number", "kernel", "rules", "revision")
        facts = {fact: getattr(record, fact) for fact in known}
        return self._studies.source(record) | facts

    def outcomes(self, message: messages.OutcomesPage) -> dict[str, Any]:
        """A page of the accepted units from run `start` on. There may be gaps between them."""
        record, size = self._unarchived(message), 0
        query = f"""{STORED_OUTCOMES}
            study = ? AND start >= ? AND state = 'accepted' ORDER BY start LIMIT ?"""
        units = []
        with closing(self._db.execute(query, (record.id, message.start, _PAGE_UNITS))) as rows:
            for unit, study, start, runs, deflated, sha256 in rows:
                if not (data := self._studies.damage.checked(unit, study, deflated, sha256)):
                    continue
                units.append((start, runs, to_base64(deflated)))
                # Checking takes time by the unpacked size, so that limits a page too.
                if (size := size + max(len(deflated), len(data) // 4)) > _PAGE_BYTES:
                    break
        if not (record.cancelled or record.problem):
            self._studies.damage.wait_for_mending(record.id)
        return {"revision": record.revision, "units": units}

    def dispute(self, message: rechecks.Dispute) -> dict[str, Any]:
        record = self._unarchived(message)
        if rechecks.take(self._db, self._validation, record, message):
            found = f"{message.runs:,} runs, of which {message.differed:,} differed"
            self.record_action(record, "rechecked", found)
        return self.progress(record)

    def pause(self, message: messages.ProjectOrStudy) -> dict[str, Any]:
        return self._set_paused(self.named(message.name), True)

    def resume(self, message: messages.ProjectOrStudy) -> dict[str, Any]:
        """Hand out the project's work again, and retry the studies and units that were stuck."""
        records = self.records_of(project := self.named(message.name))
        self._hosts.troubles.forget_failures({record.id for record in records})
        for record in records:
            self._studies.retry(record)
            for unit in self._units_aside(record):
                release = """UPDATE leases SET state = 'released'
                    WHERE unit = ? AND state IN ('failed', 'lapsed')"""
                self._db.execute(release, (unit["id"],))
                self._validation.set_state(unit["id"], "open")
                self._validation.update_state(unit["id"])
        return self._set_paused(project, False)

    def _set_paused(self, project: Project, paused: bool) -> dict[str, Any]:
        project.paused = paused
        self._db.update("projects", project.id, paused=paused)
        verb = "paused" if paused else "resumed"
        self.record_event(verb, f"{verb.capitalize()} {project.name}")
        return self.describe(project)

    def cancel(self, message: messages.ProjectOrStudy) -> dict[str, Any]:
        project = self.named(message.name)
        for record in (
            self.records_of(project) if message.number is None else [self.record(message)]
        ):
            if record.done < record.total and not record.cancelled:
                self._studies.mark_changed(record).cancelled = True
                self._studies.update_active(record)
                spare = f"""UPDATE leases SET state = 'spare'
                    WHERE state = 'out' AND unit IN ({_UNFINISHED})"""
                self._db.execute(spare, (record.id,))
                shelve = f"UPDATE units SET state = 'open', wanted = 0 WHERE id IN ({_UNFINISHED})"
                self._db.execute(shelve, (record.id,))
                self.record_action(record, "cancelled")
        return self.describe(project)

    def _units_aside(self, record: StudyRecord) -> list[Row]:
        query = f"SELECT * FROM {SERVER_UNITS} AND state = 'aside' AND study = ?"
        return self._db.rows(query, record.id)

    def describe(self, project: Project) -> dict[str, Any]:
        studies = [self.progress(record) for record in self.records_of(project)]
        states = [study["state"] for study in studies]
        unfinished = [state for state in ("running", "paused", "stuck") if state in states]
        owner = "SELECT name FROM researchers WHERE id = ?"
        return {
            "name": project.name,
            "description": project.description,
            "public": bool(project.public),
            "replicate": bool(project.replicate),
            "trusted_only": bool(project.trusted_only),
            "share": project.share,
            "owner": self._db.value(owner, project.owner) or ADMIN.name,
            "state": (unfinished or states[-1:] or ["empty"])[0],
            "studies": studies,
        }

    def progress(self, record: StudyRecord) -> dict[str, Any]:
        aside = self._units_aside(record)
        state = self._state(record, len(aside))
        notes = [
            f"runs {unit['start']:,} to {unit['start'] + unit['runs'] - 1:,} "
            f"are set aside: {unit['detail']}"
            for unit in aside[:10]
        ]
        if state == "stuck" or record.outdated:
            notes.append(record.problem or "`epi project resume` tries them again")
        if state == "running" and (delay := self._cause_of_delay(record)):
            notes.append(delay)
        facts = ("number", "kind", "title", "seed", "done", "total", "revision")
        return {fact: getattr(record, fact) for fact in facts} | {
            "state": state,
            "seconds_left": record.seconds_left() if state == "running" else None,
            "set_aside": len(aside),
            "figures": json.loads(record.figures),
            "checks": checks.figures(self._db, record.id),
            "rechecks": rechecks.figures(self._db, record),
            "notes": notes,
            "history": self._db.rows(_HISTORY, record.id),
        }

    def _cause_of_delay(self, record: StudyRecord) -> str | None:
        if not self._hosts.count_present():
            return "no volunteer is there"
        if record.project.trusted_only and not any(
            host.trusted and not host.caught and time.time() - host.last_contact < PRESENT_SECONDS
            for host in self._hosts.by_id.values()
        ):
            return "it is kept to trusted volunteers, and none is there"
        if self._hosts.all_rest_from(record.id):
            return (
                "every volunteer that is there has failed its units, and has to wait for more; "
                "`epi project resume` ends the wait"
            )
        if record.needs_newer_epi:
            return f"volunteers with an epi before {VERSION} can't take its units"
        # A unit that the present volunteers have not taken must be too large for them.
        query = """SELECT max(memory) FROM units INDEXED BY wanted_units
            WHERE study = ? AND wanted > 0 AND since < ?"""
        untaken = self._db.value(query, record.id, time.time() - 60)
        if memory := untaken or (0 if record.pending else record.unit_memory):
            return f"its next unit needs a volunteer with {size_in_words(memory)} of memory"
        return None

    def _state(self, record: StudyRecord, aside: int) -> str:
        if record.archived:
            return "archived"
        if record.done == record.total or record.cancelled:
            return "cancelled" if record.cancelled else "complete"
        if record.problem or (
            aside
            and (aside == record.pending or record.kind == "fit")
            and not self._studies.can_make_unit(record, self._hosts.cores_present)
            and not self._studies.is_loading(record)
        ):
            return "stuck"
        return "paused" if record.project.paused else "running"
