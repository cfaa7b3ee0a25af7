"""The dashboard: one page, with no scripts and nothing from elsewhere."""

import json
import time
from typing import Any

from epi import web
from epi._kernel import VERSION
from epi.protocol import JoinLink
from epi.reports.pages import templates
from epi.terminal import time_in_words
from epi_server.core import Core

_MOST_VOLUNTEERS, _MOST_STUDIES, _MOST_EVENTS = 100, 20, 20
_TEMPLATES = templates("epi_server")
_TEMPLATES.filters["span"] = lambda seconds: time_in_words(max(seconds, 1))
_TEMPLATES.filters["ago"] = lambda then: (
    "just now" if time.time() - then < 2 else f"{time_in_words(time.time() - then)} ago"
)


def view(core: Core, url: str, is_admin: bool) -> dict[str, Any]:
    """What the page shows. Only the admin sees private projects, addresses and events."""
    plots = {(r.project.name, r.number): r.plot for r in core.studies.records.values()}
    projects = core.projects.describe_all(only_public=not is_admin)
    for project in projects:
        project["studies"] = project["studies"][-_MOST_STUDIES:]
        for study in project["studies"]:
            study["plot"] = _plot(plots[project["name"], study["number"]])
    return {
        "is_admin": is_admin,
        "projects": projects,
        "volunteers": core.hosts.describe(_MOST_VOLUNTEERS),
        "joined": len(core.hosts.by_id),
        "present": core.hosts.count_present(),
        "events": core.db.latest_events(_MOST_EVENTS) if is_admin else [],
        "link": str(JoinLink(url, core.signer.public_key)) if core.policy.open_joining else None,
        "version": VERSION,
        "server_key": core.signer.public_key,
        "has_web_kernel": bool(web.kernel()),
    }


def _plot(saved: str) -> dict[str, Any] | None:
    """A fit's best run and its data, as coordinates on a canvas of 600 x 150."""
    if not saved or not (plot := json.loads(saved))["simulated"]:
        return None
    observed, simulated = plot["observed"], plot["simulated"]
    top = max(*simulated, *(count or 0 for count in observed)) or 1
    stride = 1 + len(observed) // 400

    def coordinates(series: list[float | None]) -> list[tuple[float, float]]:
        return [
            (round(600 * period / max(len(series) - 1, 1), 1), round(150 * (1 - count / top), 1))
            for period, count in list(enumerate(series))[::stride]
            if count is not None
        ]

    return {
        "observed": coordinates(observed),
        "simulated": coordinates(simulated),
        "top": top,
        "last": len(observed) - 1,
    }


def render(content: dict[str, Any], template: str) -> str:
    return _TEMPLATES.get_template(template).render(content)
