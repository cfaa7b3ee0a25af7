"""The calls that need the admin token. The HTTP routes and the command line share this table."""

from collections.abc import Callable
from functools import partial
from typing import Any

from epi_server import about, messages
from epi_server.core import Core
from epi_server.database import Row

Call = tuple[type[messages.Message], Callable[[Any], Any]]


def calls(core: Core) -> dict[str, Call]:
    """By route: the type of the call's message, and the function that the writer runs on it."""
    projects, hosts = core.projects, core.hosts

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
        return [digest for digest in message.sha256 if not (core.folder.files / digest).exists()]

    return {
        "projects/create": (messages.NewProject, projects.create),
        "projects/list": (messages.Message, lambda _: projects.describe_all()),
        "projects/status": (messages.ProjectOrStudy, projects.status),
        "projects/study": (messages.ProjectOrStudy, projects.study),
        "projects/scenario": (messages.ProjectOrStudy, projects.scenario),
        "projects/outcomes": (messages.OutcomesPage, projects.outcomes),
        "projects/pause": (messages.ProjectOrStudy, projects.pause),
        "projects/resume": (messages.ProjectOrStudy, projects.resume),
        "projects/cancel": (messages.ProjectOrStudy, projects.cancel),
        "projects/describe": (about.ProjectDescription, projects.set_description),
        "about/set": (about.Changes, partial(about.change, core.db)),
        "notices/add": (about.NewNotice, partial(about.add_notice, core.db)),
        "notices/list": (messages.Message, lambda _: about.notices(core.db)),
        "notices/remove": (about.NoticeId, partial(about.remove_notice, core.db)),
        "files/missing": (messages.Checksums, missing),
        "invitations/create": (messages.Invite, hosts.invite),
        "invitations/list": (messages.Message, lambda _: hosts.invitations()),
        "invitations/revoke": (messages.Subject, lambda message: hosts.revoke(message.subject)),
        "volunteers/list": (messages.Message, lambda _: hosts.describe()),
        "volunteers/distrust": (messages.Subject, distrust),
        "volunteers/pardon": (messages.Subject, pardon),
        "rules/set": (messages.Rule, hosts.set_rule),
        "rules/list": (messages.Message, lambda _: hosts.rules()),
        "tasks/list": (messages.LatestRows, tasks),
        "events/list": (messages.LatestRows, lambda m: core.db.latest_events(m.count)[::-1]),
    }
