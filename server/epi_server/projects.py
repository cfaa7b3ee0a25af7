"""What researchers can ask of the server."""

import json
import sqlite3
import time
from contextlib import closing
from typing import Any

from epi._kernel import VERSION
from epi.errors import choices, size_in_words
from epi.protocol import to_base64
from epi.studies import SavedStudy
from epi_server import messages
from epi_server.hosts import Hosts
from epi_server.policy import RefusedError
from epi_server.store import Row, record_event
from epi_server.studies import Entry, Project, Studies
from epi_server.validation import SERVER_UNITS, Validation

_PAGE_BYTES, _PAGE_UNITS = 4_000_000, 2000
_UNFINISHED = "SELECT id FROM units WHERE study = ? AND state != 'accepted'"


class Projects:
    def __init__(
        self, db: sqlite3.Connection, hosts: Hosts, studies: Studies, validation: Validation
    ) -> None:
        self._db, self._hosts, self._studies, self._validation = db, hosts, studies, validation

    def named(self, name: str) -> Project:
        by_name = {project.name: project for project in self._studies.projects.values()}
        if name not in by_name:
            hint = choices(name, by_name) if by_name else "Make it with `epi project create`"
            raise RefusedError(404, f"there is no project {name}. {hint}")
        return by_name[name]

    def _entries(self, project: Project) -> list[Entry]:
        return [entry for entry in self._studies.entries.values() if entry.project is project]

    def _entry(self, message: messages.Named) -> Entry:
        entries = self._entries(self.named(message.name))
        number = len(entries) if message.number is None else message.number
        if not 1 <= number <= len(entries):
            raise RefusedError(404, f"{message.name} has no study {number or 'yet'}")
        return entries[number - 1]

    def create(self, message: messages.Create) -> dict[str, Any]:
        if any(project.name == message.name for project in self._studies.projects.values()):
            raise RefusedError(409, f"there is already a project {message.name}")
        insert = "INSERT INTO projects (name, public, replicate) VALUES (?, ?, ?) RETURNING *"
        (row,) = self._db.execute(
            insert, (message.name, message.public, message.replicate)
        ).fetchall()
        self._studies.projects[row["id"]] = project = Project(**row)
        record_event(self._db, "created", f"Made the project {project.name}")
        return self.describe(project)

    def submit(self, message: messages.Submit, study: SavedStudy[Any]) -> dict[str, Any]:
        scenario = message.scenario | {"seed": study.scenario["seed"]}
        project = self.named(message.name)
        return self.progress(
            self._studies.add(project, study, message.title, scenario, message.files)
        )

    def list_all(self, _: messages.Message) -> list[dict[str, Any]]:
        return [self.describe(project) for project in self._studies.projects.values()]

    def status(self, message: messages.Named) -> dict[str, Any]:
        return self.describe(self.named(message.name))

    def study(self, message: messages.Named) -> dict[str, Any]:
        return self.progress(self._entry(message))

    def scenario(self, message: messages.Named) -> dict[str, Any]:
        entry = self._entry(message)
        return self._studies.source(entry) | {"number": entry.number, "kernel": entry.kernel}

    def outcomes(self, message: messages.Page) -> dict[str, Any]:
        """The accepted units from `start` on. There may be gaps between them."""
        entry, size = self._entry(message), 0
        query = """SELECT start, runs, deflated FROM units JOIN outcomes ON unit = id
            WHERE study = ? AND start >= ? AND state = 'accepted' ORDER BY start LIMIT ?"""
        units = []
        with closing(self._db.execute(query, (entry.id, message.start, _PAGE_UNITS))) as rows:
            for start, runs, deflated in rows:
                units.append((start, runs, to_base64(deflated)))
                if (size := size + len(deflated)) > _PAGE_BYTES:
                    break
        return {"revision": entry.revision, "units": units}

    def pause(self, message: messages.Named) -> dict[str, Any]:
        return self._set_paused(self.named(message.name), True)

    def resume(self, message: messages.Named) -> dict[str, Any]:
        project = self.named(message.name)
        for entry in self._entries(project):
            self._studies.retry(entry)
            for unit in self._aside(entry):
                release = """UPDATE leases SET state = 'released'
                    WHERE unit = ? AND state IN ('failed', 'lapsed')"""
                self._db.execute(release, (unit["id"],))
                self._validation.set_state(unit["id"], "open")
                self._validation.judge(unit["id"])
        return self._set_paused(project, False)

    def _set_paused(self, project: Project, paused: bool) -> dict[str, Any]:
        project.paused = paused
        self._db.execute("UPDATE projects SET paused = ? WHERE id = ?", (paused, project.id))
        verb = "paused" if paused else "resumed"
        record_event(self._db, verb, f"{verb.capitalize()} {project.name}")
        return self.describe(project)

    def cancel(self, message: messages.Named) -> dict[str, Any]:
        project = self.named(message.name)
        for entry in self._entries(project) if message.number is None else [self._entry(message)]:
            if entry.done < entry.total and not entry.cancelled:
                self._studies.change(entry).cancelled = True
                self._studies.reconsider(entry)
                spare = f"""UPDATE leases SET state = 'spare'
                    WHERE state = 'out' AND unit IN ({_UNFINISHED})"""
                self._db.execute(spare, (entry.id,))
                shelve = f"UPDATE units SET state = 'open', wanted = 0 WHERE id IN ({_UNFINISHED})"
                self._db.execute(shelve, (entry.id,))
                record_event(self._db, "cancelled", f"Cancelled {entry.label}")
        return self.describe(project)

    def _aside(self, entry: Entry) -> list[Row]:
        query = f"SELECT * FROM {SERVER_UNITS} AND state = 'aside' AND study = ?"
        return self._db.execute(query, (entry.id,)).fetchall()

    def describe(self, project: Project) -> dict[str, Any]:
        studies = [self.progress(entry) for entry in self._entries(project)]
        states = [study["state"] for study in studies]
        going = [state for state in ("running", "paused", "stuck") if state in states]
        return {
            "name": project.name,
            "public": bool(project.public),
            "replicate": bool(project.replicate),
            "state": (going or states[-1:] or ["empty"])[0],
            "studies": studies,
        }

    def progress(self, entry: Entry) -> dict[str, Any]:
        aside = self._aside(entry)
        state, left = self._state(entry, len(aside)), None
        notes = [
            f"runs {unit['start']:,} to {unit['start'] + unit['runs'] - 1:,} "
            f"are set aside: {unit['detail']}"
            for unit in aside[:10]
        ]
        if state == "stuck":
            notes.append(entry.problem or "`epi project resume` tries them again")
        if state == "running":
            since, before = entry.marks[0] if entry.marks else (0, entry.done)
            if entry.done > before:
                left = (
                    (entry.total - entry.done) * (time.monotonic() - since) / (entry.done - before)
                )
            if not self._hosts.count_present():
                notes.append("no volunteer is there")
            elif entry.too_new:
                notes.append(f"volunteers with an epi before {VERSION} can't take its units")
            elif memory := self._memory_awaited(entry):
                notes.append(
                    f"its next unit needs a volunteer with {size_in_words(memory)} of memory"
                )
        facts = ("number", "kind", "title", "seed", "done", "total", "revision")
        return {fact: getattr(entry, fact) for fact in facts} | {
            "state": state,
            "seconds_left": left,
            "set_aside": len(aside),
            "figures": json.loads(entry.figures),
            "notes": notes,
        }

    def _memory_awaited(self, entry: Entry) -> int:
        """Of a unit that the volunteers who are there have not taken."""
        query = """SELECT max(memory) FROM units INDEXED BY wanted_units
            WHERE study = ? AND wanted > 0 AND since < ?"""
        waiting = self._db.execute(query, (entry.id, time.time() - 60)).fetchone()[0]
        return int(waiting or (0 if entry.pending else entry.unit_memory))

    def _state(self, entry: Entry, aside: int) -> str:
        if entry.done == entry.total or entry.cancelled:
            return "cancelled" if entry.cancelled else "complete"
        if entry.problem or (
            aside
            and (aside == entry.pending or entry.kind == "fit")
            and not self._studies.can_cut(entry, self._hosts.cores_present)
        ):
            return "stuck"
        return "paused" if entry.project.paused else "running"
