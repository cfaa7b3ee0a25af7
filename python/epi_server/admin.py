"""The calls of operators and researchers. The HTTP routes and the command line share this table."""

from collections.abc import Callable
from functools import partial
from typing import Any

from epi_server import about, mending, messages, project_messages, readmission, rechecks
from epi_server.core import Core
from epi_server.database import Row
from epi_server.management import Management
from epi_server.researchers import Researcher

Call = tuple[type[messages.Message], Callable[[Any], Any]]


def names_a_project(route: str, kind: type[messages.Message]) -> bool:
    return route.startswith("projects/") and "name" in kind.model_fields


def is_for_researchers(route: str, kind: type[messages.Message]) -> bool:
    """Any other call needs the admin token. One that names a project is only for its owner."""
    return names_a_project(route, kind) or route in ("projects/list", "files/missing")


def calls(core: Core) -> dict[str, Call]:
    """By route: the type of the call's message, and the function that the writer runs on it."""
    projects, hosts, management = core.projects, core.hosts, Management(core)

    def distrust(message: messages.Subject) -> None:
        core.validation.mark_caught(hosts.named(message.subject), "the operator distrusts it")

    def pardon(message: messages.Subject) -> None:
        host = hosts.mark_changed(hosts.named(message.subject))
        host.caught, host.trusted, host.streak = False, False, 0
        core.db.record_event("pardoned", f"Pardoned {host.label}")

    def tasks(message: messages.LatestRows) -> list[Row]:
        query = """SELECT issued AS time, name AS project, number AS study, host, leases.state,
                unit, runs, round(seconds, 3) AS seconds
            FROM leases JOIN units ON unit = units.id JOIN studies ON units.study = studies.id
                JOIN projects ON studies.project = projects.id
            ORDER BY leases.id DESC LIMIT ?"""
        return core.db.rows(query, message.count)[::-1]

    def missing(message: messages.Checksums) -> list[str]:
        return core.uploads.missing(projects.caller, message.sha256)

    return {
        "projects/create": (messages.NewProject, projects.create),
        "projects/list": (messages.Message, lambda _: projects.describe_all()),
        "projects/status": (messages.ProjectOrStudy, management.status),
        "projects/study": (messages.ProjectOrStudy, projects.study),
        "projects/scenario": (messages.ProjectOrStudy, projects.scenario),
        "projects/outcomes": (messages.OutcomesPage, projects.outcomes),
        "projects/dispute": (rechecks.Dispute, projects.dispute),
        "projects/pause": (messages.ProjectOrStudy, projects.pause),
        "projects/resume": (messages.ProjectOrStudy, projects.resume),
        "projects/cancel": (messages.ProjectOrStudy, projects.cancel),
        "projects/describe": (about.ProjectDescription, projects.set_description),
        "projects/acknowledge": (messages.ProjectOrStudy, projects.acknowledge),
        "projects/set": (project_messages.Settings, management.change_settings),
        "projects/archive": (project_messages.Archive, management.archive),
        "projects/delete": (project_messages.Delete, management.delete),
        "researchers/add": (Researcher, core.researchers.add),
        "researchers/list": (messages.Message, lambda _: core.researchers.describe()),
        "researchers/revoke": (Researcher, core.researchers.revoke),
        "about/set": (about.Changes, partial(about.change, core.db)),
        "notices/add": (about.NewNotice, partial(about.add_notice, core.db)),
        "notices/list": (messages.Message, lambda _: about.notices(core.db)),
        "notices/remove": (about.NoticeId, partial(about.remove_notice, core.db)),
        "files/missing": (messages.Checksums, missing),
        "invitations/create": (messages.Invite, hosts.invite),
        "invitations/list": (messages.Message, lambda _: hosts.invitations()),
        "invitations/revoke": (messages.Subject, lambda message: hosts.revoke(message.subject)),
        "invitations/lost": (messages.Message, lambda _: readmission.waiting(core.db)),
        "invitations/readmit": (messages.Subject, partial(readmission.readmit, core.db)),
        "folder/mend": (mending.Suspects, partial(mending.mend, core)),
        "volunteers/list": (messages.Message, lambda _: hosts.describe()),
        "volunteers/distrust": (messages.Subject, distrust),
        "volunteers/pardon": (messages.Subject, pardon),
        "rules/set": (messages.Rule, hosts.set_rule),
        "rules/list": (messages.Message, lambda _: hosts.rules()),
        "tasks/list": (messages.LatestRows, tasks),
        "events/list": (messages.LatestRows, lambda m: core.db.latest_events(m.count)[::-1]),
    }
