"""Hosts, the volunteers' computers: joining, who may take part, and who is present now."""

import dataclasses
import heapq
import ipaddress
import re
import secrets
import time
from collections import OrderedDict
from typing import Any

from epi.protocol.signing import hashed, host_id
from epi_server import messages, readmission
from epi_server.database import Database
from epi_server.errors import RefusedError
from epi_server.history import History
from epi_server.limits import RateLimit
from epi_server.origins import Origin, Origins, line_of
from epi_server.policy import Policy
from epi_server.troubles import Troubles

# A host that has been silent this long no longer counts as present.
PRESENT_SECONDS = 60.0
# Once this many of a host's results in a row are confirmed, the host is only spot-checked.
PROVEN_STREAK = 10


@dataclasses.dataclass(eq=False, slots=True)
class Host:
    """A row of `hosts`."""

    id: str
    public_key: str
    token_sha256: str = ""
    invitation: int | None = None
    name: str = ""
    platform: str = ""
    version: str = ""
    address: str = ""
    trusted: bool = False
    caught: bool = False
    streak: int = 0
    sent: int = 0
    solved: int = 0
    expired: int = 0
    corrupt: int = 0
    failed: int = 0
    credit: float = 0.0
    last_contact: float = 0.0
    team: str = ""

    @property
    def label(self) -> str:
        return f"{self.name} ({self.id})" if self.name else self.id

    @property
    def origin(self) -> Origin:
        return Origin(self.invitation, line_of(self.address))


_COLUMNS = [field.name for field in dataclasses.fields(Host)]
# The other columns change only when a host joins.
_SAVED = _COLUMNS[_COLUMNS.index("version") : _COLUMNS.index("team")]


class Hosts:
    def __init__(self, db: Database, policy: Policy, server_key: str) -> None:
        self._db, self._policy, self._server_key = db, policy, server_key
        self._open_joins = RateLimit(per_second=10 / 3600, burst=10)
        # For each present host, longest silent first: when it was last heard from, its cores and
        # its origin.
        self._present: OrderedDict[str, tuple[float, int, Origin]] = OrderedDict()
        self.cores_present, self.origins = 0, Origins()
        self.troubles = Troubles(db)
        # Rises whenever credit may have been taken back, so that no page goes on showing it.
        self.voidings = 0
        self.reload()

    def reload(self) -> None:
        self.by_id = {row["id"]: Host(**row) for row in self._db.rows("SELECT * FROM hosts")}
        self.by_token = {host.token_sha256: host for host in self.by_id.values()}
        self._changed: set[Host] = set()
        self.history = History(self._db)
        self.voidings += 1
        self._load_rules()

    def _load_rules(self) -> None:
        revoked = self._db.rows("SELECT id FROM invitations WHERE revoked")
        self._revoked = {row["id"] for row in revoked}
        self._rules: dict[str, list[Any]] = {"allow": [], "deny": []}
        for subject, action in self._db.execute("SELECT subject, action FROM rules"):
            self._rules[action].append(_parse_subject(subject))

    def mark_changed(self, host: Host) -> Host:
        """Call this on any host that is altered, so that it is saved."""
        self._changed.add(host)
        return host

    def save(self) -> None:
        self._db.save("hosts", self._changed, _SAVED)
        self._changed.clear()
        self.history.save()

    def add_credit(self, host: Host, seconds: float) -> None:
        self.mark_changed(host).credit += seconds
        self.history.add(host.id, host.team, seconds)

    def void_credit(self, host: Host) -> None:
        self.mark_changed(host).credit = 0.0
        self.history.void(host.id, host.team)
        self.voidings += 1

    def _check_rules(self, identity: str, address: str) -> None:
        """Refuse a host that matches a deny rule or, if there are allow rules, matches none."""
        if not (self._rules["allow"] or self._rules["deny"]):
            return

        def matches(subject: Any) -> bool:
            if isinstance(subject, str):
                return subject == identity
            try:
                parsed = ipaddress.ip_address(address)
            except ValueError:
                return False
            return (getattr(parsed, "ipv4_mapped", None) or parsed) in subject

        allowed = not self._rules["allow"] or any(map(matches, self._rules["allow"]))
        if not allowed or any(map(matches, self._rules["deny"])):
            reason = f"this server does not admit volunteer {identity} from {address}"
            raise RefusedError(403, reason)

    def require_admitted(self, host: Host, address: str) -> None:
        self._check_rules(host.id, address)
        if host.caught:
            raise RefusedError(
                403,
                f"volunteer {host.id} returned a wrong result, and gets no more work. "
                "Test this computer's memory; then the server's operator can pardon it",
            )
        if host.invitation in self._revoked:
            raise RefusedError(403, "this volunteer's invitation was revoked; ask for a new link")

    def join(self, message: messages.Join, address: str) -> dict[str, Any]:
        """Register a host. Joining again is harmless, and changes its name, team or invitation."""
        if message.server_key != self._server_key:
            raise RefusedError(403, "this link is for a server with another key; ask for a new one")
        identity = host_id(message.public_key)
        self._check_rules(identity, address)
        host = self.by_id.get(identity) or Host(identity, message.public_key)
        if self.by_token.get(message.token_sha256, host) is not host:
            raise RefusedError(403, "that token belongs to another volunteer")
        query = "SELECT * FROM invitations WHERE sha256 = ? AND NOT revoked AND uses_left IS NOT 0"
        invitation = self._db.row(query, hashed(message.invitation))
        is_new = identity not in self.by_id
        if invitation and invitation["id"] != host.invitation and not host.caught:
            spend = "UPDATE invitations SET uses_left = uses_left - 1 WHERE id = ?"
            self._db.execute(spend, (invitation["id"],))
            host.invitation, host.trusted = invitation["id"], invitation["trusted"]
        elif is_new and (message.invitation or not self._policy.open_joining):
            readmission.hold_if_lost(self._db, message, address)
            raise RefusedError(
                403, "this invitation is unknown, revoked or used up; ask for a new link"
            )
        elif is_new:
            self._open_joins.take(address)
        self.require_admitted(host, address)
        self.by_token.pop(host.token_sha256, None)
        host.token_sha256 = message.token_sha256
        host.name, host.platform = message.name, message.platform
        # A page shows any run of spaces as one, so names that differ only in them are one team.
        if (team := " ".join(message.team.split())) != host.team:
            self.history.move(identity, host.team, team)
            host.team = team
        host.address, host.last_contact = address, time.time()
        self.by_id[identity] = self.by_token[host.token_sha256] = host
        self._db.execute(
            f"INSERT INTO hosts VALUES ({', '.join('?' * len(_COLUMNS))}) ON CONFLICT (id) "
            f"DO UPDATE SET {', '.join(f'{name} = excluded.{name}' for name in _COLUMNS[2:])}",
            dataclasses.astuple(host),
        )
        if is_new:
            self._db.record_event("joined", f"{host.label} joined from {address}")
            self._note_if_caught_before(host)
        return {"id": identity}

    def _note_if_caught_before(self, host: Host) -> None:
        """A caught host can delete its identity, and come back as a new one."""
        caught = self._db.rows("SELECT id FROM hosts INDEXED BY caught_hosts WHERE caught")
        others = [self.by_id[row["id"]] for row in caught]
        others = [one for one in others if one.caught and one.origin.line == host.origin.line]
        if not others:
            return
        message = f"{host.label} joined from the address of {others[-1].label}, which was caught"
        if host.trusted and any(one.invitation == host.invitation for one in others):
            self.mark_changed(host).trusted = False
            message += ". It has the same invitation, and so is not trusted"
        self._db.record_event("rejoined", message)

    def related_to(self, host: Host) -> list[Host]:
        """The other hosts that may well be the same person's, unless the operator trusts them."""
        query = "SELECT id FROM hosts WHERE invitation IS ? AND id != ?"
        invited = (self.by_id[row["id"]] for row in self._db.rows(query, host.invitation, host.id))
        return [one for one in invited if one.origin == host.origin and not one.trusted]

    def record_contact(self, host: Host, message: messages.Exchange, address: str) -> None:
        now = time.time()
        # Saving every contact would make each idle poll wait for the disk.
        is_same = (message.version, address) == (host.version, host.address)
        if now // 60 != host.last_contact // 60 or not is_same:
            self.mark_changed(host)
        host.last_contact, host.address, host.version = now, address, message.version
        if message.leaving or not (message.want or message.held):
            self.mark_absent(host.id)
            return
        cores, origin, before = message.cores, host.origin, self._present.get(host.id)
        if not before or before[1:] != (cores, origin):
            self.mark_absent(host.id)
            self.origins.add(origin, 1)
            self.cores_present += cores
        self._present[host.id] = (now, cores, origin)
        self._present.move_to_end(host.id)

    def mark_absent(self, identity: str) -> None:
        if present := self._present.pop(identity, None):
            self.cores_present -= present[1]
            self.origins.add(present[2], -1)

    def count_present(self) -> int:
        """How many hosts are present, after dropping those that have been silent too long."""
        while self._present:
            identity, (heard, *_) = next(iter(self._present.items()))
            if time.time() - heard < PRESENT_SECONDS:
                break
            self.mark_absent(identity)
        return len(self._present)

    def all_rest_from(self, study: int) -> bool:
        """Whether every host that is present has to wait, after failing the study's units."""
        return all(self.troubles.is_resting(identity, study) for identity in self._present)

    def named(self, identity: str) -> Host:
        if identity not in self.by_id:
            raise RefusedError(
                404, f"no volunteer has the id {identity}; see `epi-server volunteers`"
            )
        return self.by_id[identity]

    def standing(self, host: Host) -> str:
        """How far a host is trusted, in the one word that lists and pages show."""
        if host.caught or host.invitation in self._revoked:
            return "caught" if host.caught else "revoked"
        return "trusted" if host.trusted else "proven" if host.streak >= PROVEN_STREAK else "new"

    def describe(self, most: int | None = None) -> list[dict[str, Any]]:
        shown = [name for name in _COLUMNS[4:] if name not in ("trusted", "caught", "streak")]
        hosts = self.by_id.values()
        return [
            {"id": host.id, "standing": self.standing(host)}
            | {name: getattr(host, name) for name in shown}
            for host in heapq.nlargest(most or len(hosts), hosts, key=lambda host: host.credit)
        ]

    def invite(self, message: messages.Invite) -> dict[str, Any]:
        code = secrets.token_urlsafe(24)
        row = {"sha256": hashed(code), "trusted": message.trusted, "uses_left": message.uses}
        number = self._db.insert("invitations", **row, created=time.time())
        self._db.record_event("invited", f"Made {'trusted ' * message.trusted}invitation {number}")
        return {"id": number, "server_key": self._server_key, "code": code}

    def invitations(self) -> list[dict[str, Any]]:
        query = """SELECT id, created, trusted, uses_left, revoked,
            (SELECT count(*) FROM hosts WHERE invitation = invitations.id) AS joined
            FROM invitations"""
        return self._db.rows(query)

    def revoke(self, number: str) -> None:
        if not self._db.row("UPDATE invitations SET revoked = 1 WHERE id = ? RETURNING id", number):
            raise RefusedError(
                404, f"there is no invitation {number}; see `epi-server invitations`"
            )
        self._db.record_event("revoked", f"Revoked invitation {number}")
        self._load_rules()

    def set_rule(self, rule: messages.Rule) -> None:
        subject = str(_parse_subject(rule.subject))
        if rule.action != "clear":
            self._db.execute("REPLACE INTO rules VALUES (?, ?)", (subject, rule.action))
        elif not self._db.execute("DELETE FROM rules WHERE subject = ?", (subject,)).rowcount:
            raise RefusedError(404, f"there is no rule for {subject}")
        self._db.record_event("rule", f"Rule: {rule.action} {subject}")
        self._load_rules()

    def rules(self) -> list[dict[str, Any]]:
        return self._db.rows("SELECT action, subject FROM rules")


def _parse_subject(subject: str) -> str | ipaddress.IPv4Network | ipaddress.IPv6Network:
    """What a rule applies to: a host's id, or a network of addresses."""
    if re.fullmatch("[0-9a-f]{16}", subject):
        return subject
    try:
        return ipaddress.ip_network(subject, strict=False)
    except ValueError:
        raise RefusedError(
            400, f"{subject} is not a volunteer's id, an address or a network"
        ) from None
