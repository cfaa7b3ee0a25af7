"""Volunteers whose invitations were lost in a restore.

A refusal would stop them for good, and admitting them might undo a revocation. So they are told to
try again, until the operator has decided.
"""

import time

from epi.protocol.signing import hashed
from epi_server import messages
from epi_server.database import Database, Row
from epi_server.errors import RefusedError

_WAITING_SECONDS = 30 * 86_400
# Anyone can make up an invitation, so the list has a limit, and one address can't fill it.
_MOST, _MOST_FROM_AN_ADDRESS = 1000, 20


def _lost_at(db: Database) -> float:
    return float(db.value("SELECT value FROM settings WHERE name = 'invitations_lost'") or 0)


def begin(db: Database, lost_at: float) -> None:
    db.execute(
        "REPLACE INTO settings VALUES ('invitations_lost', ?)", (max(lost_at, _lost_at(db)),)
    )


def hold_if_lost(db: Database, message: messages.Join, address: str) -> None:
    """Call this before refusing a new host's invitation."""
    if not message.invitation or time.time() > _lost_at(db) + _WAITING_SECONDS:
        return
    sha256 = hashed(message.invitation)
    if db.value("SELECT 1 FROM invitations WHERE sha256 = ?", sha256):
        return
    query = "SELECT count(*), total(address = ?), total(sha256 = ?) FROM lost_invitations"
    listed, from_here, is_listed = db.execute(query, (address, sha256)).fetchone()
    if not is_listed and listed < _MOST and from_here < _MOST_FROM_AN_ADDRESS:
        row = {"sha256": sha256, "name": message.name, "address": address, "time": time.time()}
        number = db.insert("lost_invitations", **row)
        who = f"{message.name or 'A volunteer'} at {address}"
        db.record_event("waiting", f"{who} waits for `epi-server readmit {number}`")
    raise RefusedError(
        503,
        "the server was restored from a backup, and does not know this invitation. Its operator "
        "can admit it with `epi-server readmit`",
        retry_after=1,
    )


def waiting(db: Database) -> list[Row]:
    return db.rows("SELECT id, time, name, address FROM lost_invitations")


def readmit(db: Database, message: messages.Subject) -> Row:
    """Make the invitation again. Nothing says that it was trusted, so now it is not."""
    lost = db.row("DELETE FROM lost_invitations WHERE id = ? RETURNING *", message.subject)
    if not lost:
        raise RefusedError(404, f"nobody waits as {message.subject}; see `epi-server readmit`")
    number = db.insert("invitations", sha256=lost["sha256"], trusted=False, created=time.time())
    db.record_event("invited", f"Readmitted a lost invitation as invitation {number}")
    return {"id": number}
