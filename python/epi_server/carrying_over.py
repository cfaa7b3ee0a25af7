"""Bringing a backup's database up to date with what was decided after the backup was made.

Only decisions are carried over: who may take part, and on what terms. Results are computed again,
because the database that holds the later ones is the one that could not be kept.
"""

import dataclasses
import time
from dataclasses import dataclass, field

from epi.terminal import plural
from epi_server import readmission
from epi_server.core import Core
from epi_server.database import Row
from epi_server.hosts import Host
from epi_server.remains import Remains

_HOST_IDENTITY = ("id", "public_key", "token_sha256", "name", "platform", "address", "team")
_PROJECT_SETTINGS = ("public", "replicate", "paused", "description", "share", "trusted_only")
# What an operator must see to if a table can't be read.
_UNKNOWN = {
    "hosts": "who was caught or distrusted since. They count as before: see `epi-server "
    "volunteers`, and repeat each `distrust`",
    "invitations": "which invitations were revoked since. They admit again: see `epi-server "
    "invitations`, and repeat each `revoke`. Volunteers with later invitations wait for "
    "`epi-server readmit`",
    "researchers": "which researchers' tokens were made or revoked since. Revoked ones work again: "
    "see `epi-server researchers`",
    "settings": "whether the admin token was replaced since. If so, serve once with --new-token",
    "rules": "which rules were set since: see `epi-server rules`",
    "projects": "which projects were made, changed or deleted since. Check who may see each",
    "studies": "which studies were submitted, steered, cancelled or advanced since. Tell the "
    "researchers. Every study has a new `revision`",
    "leases": "which results were found false since, if their host was then pardoned",
}


@dataclass
class Report:
    kept: list[str] = field(default_factory=list)
    lost: list[str] = field(default_factory=list)
    unknown: list[str] = field(default_factory=list)


class CarryingOver:
    """Runs inside one transaction, on a server that is not yet serving."""

    def __init__(self, core: Core, old: Remains) -> None:
        self._core, self._db, self._old = core, core.db, old
        self._report = Report()
        self.has_new_admin_token = False

    def run(self) -> Report:
        self._admin_token()
        self._rules()
        self._studies(self._projects(self._researchers()))
        caught = self._hosts(self._invitations())
        self._core.hosts.reload()
        self._core.studies.reload()
        for identity in caught:
            host = self._core.hosts.by_id[identity]
            self._core.validation.mark_caught(host, "it was shut out before the restore")
            self._report.kept.append(f"{host.label} is caught or distrusted")
        self._void_results()
        self._core.save()
        if not self._old.was_whole("invitations"):
            readmission.begin(self._db, time.time())
        for row in self._old.rows("settings", "name = 'invitations_lost'"):
            readmission.begin(self._db, float(row["value"]))
        self._report.lost.append("any credit, events and public words since the backup")
        unread = (words for table, words in _UNKNOWN.items() if not self._old.was_whole(table))
        self._report.unknown += unread
        return self._report

    def _admin_token(self) -> None:
        for row in self._old.rows("settings", "name = 'admin_token'"):
            if row["value"] != self._core.admin_token_hash:
                self._db.execute("REPLACE INTO settings VALUES ('admin_token', ?)", (row["value"],))
                self.has_new_admin_token = True
                self._report.kept.append("the admin token is the one that replaced the backup's")

    def _rules(self) -> None:
        later = {row["subject"]: row["action"] for row in self._old.rows("rules")}
        before = dict(self._db.execute("SELECT subject, action FROM rules").fetchall())
        if not self._old.was_whole("rules"):
            later = before | later
        if later != before:
            self._db.execute("DELETE FROM rules")
            self._db.executemany("INSERT INTO rules VALUES (?, ?)", later.items())
            self._report.kept.append("the rules are as they were last set")

    def _put(self, table: str, key: str, row: Row) -> tuple[int, Row]:
        """Write an old row over the one with its `key`, or add it. Gives its id here, and what was
        here before. A row keeps its id where it can, as people know it by that."""
        values = {name: value for name, value in row.items() if name != "id"}
        if before := self._db.row(f"SELECT * FROM {table} WHERE {key} = ?", row[key]):
            self._db.update(table, before["id"], **values)
            return before["id"], before
        is_taken = self._db.value(f"SELECT 1 FROM {table} WHERE id = ?", row["id"])
        return self._db.insert(table, **(values if is_taken else row)), {}

    def _researchers(self) -> dict[int | None, int | None]:
        """Gives each researcher's id here, by the old one."""
        ids: dict[int | None, int | None] = {None: None}
        revoked = "SELECT 1 FROM researchers WHERE token_sha256 = ? AND revoked"
        for row in self._old.rows("researchers"):
            row["revoked"] = bool(row["revoked"] or self._db.value(revoked, row["token_sha256"]))
            ids[row["id"]], before = self._put("researchers", "name", row)
            if row["revoked"] and not before.get("revoked"):
                self._report.kept.append(f"the token of {row['name']} is revoked")
            elif row["token_sha256"] != before.get("token_sha256"):
                self._report.kept.append(f"{row['name']} has a token from after the backup")
        return ids

    def _invitations(self) -> dict[int | None, int | None]:
        """Gives each invitation's id here, by the old one."""
        ids: dict[int | None, int | None] = {None: None}
        revoked, later = "SELECT 1 FROM invitations WHERE sha256 = ? AND revoked", 0
        for row in self._old.rows("invitations"):
            row["revoked"] = bool(row["revoked"] or self._db.value(revoked, row["sha256"]))
            ids[row["id"]], before = self._put("invitations", "sha256", row)
            later += not before
            if row["revoked"] and not before.get("revoked"):
                self._report.kept.append(f"invitation {ids[row['id']]} is revoked")
        if later:
            self._report.kept.append(f"{plural(later, 'invitation')} from after the backup")
        return ids

    def _hosts(self, invitations: dict[int | None, int | None]) -> list[str]:
        """Gives the ids of the hosts that have been caught since."""
        caught, later = list[str](), 0
        pardons = [row["message"] for row in self._old.rows("events", self._later_pardons())]
        for row in self._old.rows("hosts"):
            here = self._core.hosts.by_id.get(row["id"])
            if row["caught"] and not (here and here.caught):
                caught.append(row["id"])
            if row["invitation"] not in invitations:
                if here or not row["caught"]:
                    continue  # Its invitation may have been revoked, so it must be readmitted.
                row["invitation"] = None
            values = {name: row[name] for name in _HOST_IDENTITY if name in row}
            values |= {"invitation": invitations[row["invitation"]], "trusted": row["trusted"]}
            if not here:
                later += 1
                host = Host(**values, last_contact=row["last_contact"])
                self._db.insert("hosts", **dataclasses.asdict(host))
                continue
            values["streak"] = min(here.streak, row["streak"])
            if here.caught and not row["caught"] and any(here.id in one for one in pardons):
                values["caught"] = False
                self._report.kept.append(f"{here.label} is pardoned")
            self._db.update("hosts", here.id, **values)
        if later:
            self._report.kept.append(f"{plural(later, 'volunteer')} who joined after the backup")
        return caught

    def _later_pardons(self) -> str:
        query = "SELECT coalesce(max(time), 0) FROM events WHERE kind = 'caught'"
        return f"kind = 'pardoned' AND time > {float(self._db.value(query))}"

    def _void_results(self) -> None:
        """A result that was voided stays so, even if its host has been pardoned."""
        void = """UPDATE leases SET state = 'void'
            WHERE id = ? AND secret = ? AND state = 'returned' RETURNING unit"""
        units = {
            lease["unit"]
            for row in self._old.rows("leases", "state = 'void'")
            for lease in self._db.rows(void, row["id"], row["secret"])
        }
        for unit in sorted(units):
            self._core.validation.update_state(unit)
        if units:
            self._report.kept.append(f"the results of {plural(len(units), 'unit')} are in doubt")

    def _projects(self, researchers: dict[int | None, int | None]) -> dict[int, Row]:
        """Gives each project that was not deleted by its old id, with its id here or None."""
        found, undeleted = {}, set[int]()
        for row in self._old.rows("projects"):
            if row.get("deleted"):
                here = self._db.row("SELECT * FROM projects WHERE id = ?", row["id"])
                if here and not here["deleted"]:
                    undeleted.add(here["id"])
                    owner = researchers.get(row["owner"], here["owner"])
                    closed = {"paused": True, "public": False, "trusted_only": row["trusted_only"]}
                    self._db.update("projects", here["id"], **closed, owner=owner)
                    name = here["name"]
                    self._report.lost.append(f"the deletion of {name}. It is back, and is paused")
                continue
            here = self._db.row("SELECT * FROM projects WHERE name = ?", row["name"])
            if here.get("id") in undeleted:
                # Its settings and its owner must not pass to the project that had the name before.
                found[row["id"]] = {"name": f"the later {row['name']}", "id": None}
                self._report.lost.append(f"the later project {row['name']}, whose name is taken")
                continue
            found[row["id"]] = {"name": row["name"], "id": here.get("id")}
            if not here:
                self._report.lost.append(f"the project {row['name']}; create it again")
                continue
            settings = {name: row[name] for name in _PROJECT_SETTINGS if name in row}
            settings["owner"] = researchers.get(row.get("owner"), here["owner"])
            if any(value != here[name] for name, value in settings.items()):
                self._db.update("projects", here["id"], **settings)
                self._report.kept.append(f"the settings of {row['name']} are as they were last set")
        return found

    def _studies(self, projects: dict[int, Row]) -> None:
        # Where the last revision is unknown, the clock gives one that no study can have reached.
        revisions = dict.fromkeys(self._core.studies.records, int(1000 * time.time()))
        scenarios = {row["study"]: row["scenario"] for row in self._old.rows("scenarios")}
        for row in self._old.rows("studies"):
            if not (project := projects.get(row["project"])):
                continue
            label = f"study {row['number']} of {project['name']}"
            query = "SELECT * FROM studies WHERE project = ? AND number = ?"
            if not (here := self._db.row(query, project["id"], row["number"])):
                self._report.lost.append(f"{label} ({row['title']}); submit it again")
                continue
            revisions[here["id"]] = row["revision"]
            own = self._db.value("SELECT scenario FROM scenarios WHERE study = ?", here["id"])
            if scenarios.get(row["id"], own) != own:
                self._report.lost.append(f"the steering of {label}; steer it again")
            if row["cancelled"] and not here["cancelled"]:
                self._report.lost.append(f"the cancelling of {label}, which runs again")
            elif (runs := row["done"] - here["done"]) > 0:
                self._report.lost.append(f"{plural(runs, 'run')} of {label}, which are made again")
            if row.get("archived") and not here["archived"]:
                self._report.lost.append(f"the archiving of {label}, whose results are back")
        rise = "UPDATE studies SET revision = max(revision, ?2) + 1 WHERE id = ?1"
        self._db.executemany(rise, revisions.items())
