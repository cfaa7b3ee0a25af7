"""The calls that need the admin token, by route. The command line uses the same table."""

from collections.abc import Callable
from typing import Any

from epi_server import messages
from epi_server.core import Core
from epi_server.store import record_event

Call = tuple[type[messages.Message], Callable[[Any], Any]]


def calls(core: Core) -> dict[str, Call]:
    """Each is a job for the writer."""
    projects, hosts = core.projects, core.hosts

    def distrust(message: messages.Subject) -> None:
        core.validation.catch(hosts.named(message.subject), "the operator distrusts it")

    def pardon(message: messages.Subject) -> None:
        host = hosts.change(hosts.named(message.subject))
        host.caught, host.trusted, host.streak = False, False, 0
        record_event(core.db, "pardoned", f"Pardoned {host.label}")

    def events(message: messages.Latest) -> list[dict[str, Any]]:
        query = "SELECT time, kind, message FROM events ORDER BY id DESC LIMIT ?"
        return [dict(row) for row in core.db.execute(query, (message.count,))][::-1]

    def tasks(message: messages.Latest) -> list[dict[str, Any]]:
        query = """SELECT issued AS time, name AS project, number AS study, host, leases.state,
                unit, runs, round(seconds, 3) AS seconds
            FROM leases JOIN units ON unit = units.id JOIN studies ON units.study = studies.id
                JOIN projects ON studies.project = projects.id
            ORDER BY leases.id DESC LIMIT ?"""
        return [dict(row) for row in core.db.execute(query, (message.count,))][::-1]

    def missing(message: messages.Checksums) -> list[str]:
        return [digest for digest in message.sha256 if not (core.folder.files / digest).exists()]

    return {
        "projects/create": (messages.Create, projects.create),
        "projects/list": (messages.Message, projects.list_all),
        "projects/status": (messages.Named, projects.status),
        "projects/study": (messages.Named, projects.study),
        "projects/scenario": (messages.Named, projects.scenario),
        "projects/outcomes": (messages.Page, projects.outcomes),
        "projects/pause": (messages.Named, projects.pause),
        "projects/resume": (messages.Named, projects.resume),
        "projects/cancel": (messages.Named, projects.cancel),
        "files/missing": (messages.Checksums, missing),
        "invitations/create": (messages.Invite, hosts.invite),
        "invitations/list": (messages.Message, lambda _: hosts.invitations()),
        "invitations/revoke": (messages.Subject, lambda message: hosts.revoke(message.subject)),
        "volunteers/list": (messages.Message, lambda _: hosts.describe()),
        "volunteers/distrust": (messages.Subject, distrust),
        "volunteers/pardon": (messages.Subject, pardon),
        "rules/set": (messages.Rule, hosts.set_rule),
        "rules/list": (messages.Message, lambda _: hosts.rules()),
        "tasks/list": (messages.Latest, tasks),
        "events/list": (messages.Latest, events),
    }
