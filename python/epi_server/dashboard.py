"""What each of the server's pages shows. Only the page for joining has scripts."""

import math
import re
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from epi import web
from epi._kernel import VERSION
from epi.protocol import JoinLink
from epi.reports.pages import templates
from epi.terminal import plural, time_in_words
from epi_server import about, charts, history, wheels
from epi_server.core import Core
from epi_server.errors import RefusedError
from epi_server.hosts import Host
from epi_server.ranking import LatestRanking

_LEADERS, _PAGE_ROWS, _MOST_STUDIES, _MOST_EVENTS = 10, 100, 20, 20
_TEMPLATES = templates("epi_server")
_TEMPLATES.filters |= {
    "span": lambda seconds: time_in_words(max(seconds, 1)),
    "ago": lambda then: (
        "just now" if time.time() - then < 2 else f"{time_in_words(time.time() - then)} ago"
    ),
    "credit": charts.credit_in_words,
    "date": charts.date_in_words,
    "plural": plural,
}

# The values that a template is filled with, and the parameters of a page's address.
Content = dict[str, Any]
Asked = Mapping[str, str]


class Dashboard:
    """Every method must run as a job of the writer. A view copies what it takes from a host, as
    its template is filled in after the job."""

    def __init__(self, core: Core, url: str) -> None:
        self._core, self._url, self._ranking = core, url, LatestRanking(core.hosts)
        # By path: the page's template, and its view.
        self.pages: dict[str, tuple[str, Callable[[Asked], Content]]] = {
            "/": ("dashboard.html", lambda _: self._overview(is_admin=False)),
            "/admin": ("dashboard.html", lambda _: self._overview(is_admin=True)),
            "/join": ("join.html", lambda _: {}),
            "/volunteers": ("volunteers.html", self._volunteers),
            "/volunteers/{id}": ("volunteer.html", self._volunteer),
            "/teams": ("teams.html", self._teams),
            "/team": ("team.html", self._team),
        }

    def content(self, path: str, asked: Asked) -> tuple[str, Content]:
        """The template and the values for a page, or for one that says what is missing."""
        core, (template, view) = self._core, self.pages[path]
        key = core.signer.public_key
        shared = {
            "path": path,
            "root": "../" * (path.count("/") - 1),
            "url": self._url,
            "link": str(JoinLink(self._url, key)) if core.policy.open_joining else None,
            "server_key": key,
            "has_web_kernel": bool(web.kernel()),
            "version": VERSION,
            "about": about.read(core.db),
            "notices": about.notices(core.db),
            "wheels": wheels.offered(core.folder.wheels),
            "now": time.strftime("%H:%M", time.gmtime()),
        }
        try:
            return template, shared | view(asked)
        except RefusedError as refusal:
            return "missing.html", shared | {"missing": str(refusal)}

    def _overview(self, *, is_admin: bool) -> Content:
        """Only the admin sees private projects, addresses and events."""
        core, ranking = self._core, self._ranking.get()
        plots = {(r.project.name, r.number): r.plot for r in core.studies.records.values()}
        projects = core.projects.describe_all(only_public=not is_admin)
        for project in projects:
            project["studies"] = project["studies"][::-1][:_MOST_STUDIES]
            for study in project["studies"]:
                study["plot"] = charts.fit(plots[project["name"], study["number"]])
        return {
            "is_admin": is_admin,
            "projects": projects,
            "joined": len(ranking.hosts),
            "present": core.hosts.count_present(),
            "cores": core.hosts.cores_present,
            "credit": ranking.credit,
            "charts": self._charts(history.EVERYONE),
            "volunteers": list(map(_host_row, ranking.hosts[:_LEADERS])),
            "teams": ranking.teams[:_LEADERS],
            "hosts": core.hosts.describe(_PAGE_ROWS) if is_admin else [],
            "events": core.db.latest_events(_MOST_EVENTS) if is_admin else [],
        }

    def _charts(self, owner: str) -> list[Content]:
        earned = self._core.hosts.history.earned
        return [charts.credit(earned(owner, n), n) for n in (history.HOUR, history.DAY)]

    def _volunteers(self, asked: Asked) -> Content:
        hosts, paging = _page_of(self._ranking.get().hosts, asked)
        return paging | {"volunteers": list(map(_host_row, hosts))}

    def _volunteer(self, asked: Asked) -> Content:
        if not (host := self._core.hosts.by_id.get(asked["id"])):
            raise RefusedError(404, "No volunteer here has that id.")
        if host.caught:
            raise RefusedError(404, "That volunteer no longer takes part, and has no credit.")
        ranking = self._ranking.get()
        place = ranking.place_of_host(host)
        return {
            "host": _host_row(host),
            "place": place,
            "joined": max(len(ranking.hosts), place),
            "team_is_listed": host.team in ranking.team_named,
            "charts": self._charts(history.of_host(host.id)),
        }

    def _teams(self, asked: Asked) -> Content:
        teams, paging = _page_of(self._ranking.get().teams, asked)
        return paging | {"teams": teams}

    def _team(self, asked: Asked) -> Content:
        ranking = self._ranking.get()
        if not (team := ranking.team_named.get(asked.get("name", ""))):
            raise RefusedError(404, "No team here has that name. A new one can take a minute.")
        members, paging = _page_of(team.members, asked)
        return paging | {
            "team": team,
            "place": ranking.place_of_team(team),
            "team_count": len(ranking.teams),
            "volunteers": list(map(_host_row, members)),
            "charts": self._charts(history.of_team(team.name)),
        }


def _host_row(host: Host) -> Content:
    """What anyone may know of a host."""
    facts = ("id", "team", "credit", "sent", "solved", "expired", "corrupt", "failed")
    return {fact: getattr(host, fact) for fact in facts} | {
        "name": host.name.strip() or f"Volunteer {host.id[:6]}",
        "last_contact": host.last_contact,
    }


def _page_of(rows: Sequence[Any], asked: Asked) -> tuple[Sequence[Any], Content]:
    """The rows of the page that was asked for, and where it is among the pages."""
    pages, text = math.ceil(len(rows) / _PAGE_ROWS) or 1, asked.get("page", "1")
    if not re.fullmatch("[0-9]{1,9}", text) or not 1 <= (page := int(text)) <= pages:
        raise RefusedError(404, f"That list has {plural(pages, 'page')}.")
    before = (page - 1) * _PAGE_ROWS
    return rows[before : before + _PAGE_ROWS], {"page": page, "pages": pages, "before": before}


def render(template: str, content: Content) -> str:
    return _TEMPLATES.get_template(template).render(content)
