"""Researchers and their tokens."""

import time
from dataclasses import dataclass

from epi.protocol.signing import hashed, new_secret
from epi_server.database import Database, Row
from epi_server.errors import RefusedError
from epi_server.messages import Message, Name


@dataclass(frozen=True)
class Caller:
    """Whoever a token belongs to. The admin has no id."""

    id: int | None
    name: str


ADMIN = Caller(None, "admin")


class Researcher(Message):
    researcher: Name


class Researchers:
    def __init__(self, db: Database) -> None:
        self._db = db
        # Every token that might be valid. With it, a stranger's request costs the writer nothing.
        self.issued = {row["token_sha256"] for row in db.rows("SELECT * FROM researchers")}

    def with_token(self, token_sha256: str) -> Caller:
        row = self._db.row("SELECT * FROM researchers WHERE token_sha256 = ?", token_sha256)
        if not row or row["revoked"]:
            raise RefusedError(401, "this token was revoked; ask the server's operator for another")
        return Caller(row["id"], row["name"])

    def id_of(self, name: str) -> int:
        if not (number := self._db.value("SELECT id FROM researchers WHERE name = ?", name)):
            raise RefusedError(404, f"there is no researcher {name}; see `epi-server researchers`")
        return int(number)

    def add(self, message: Researcher) -> Row:
        """Make a token. A researcher whose last one was revoked gets their projects back."""
        name, token = message.researcher, new_secret()
        if name.strip().casefold() in ("", ADMIN.name):
            raise RefusedError(400, f"a researcher's name can't be blank or {ADMIN.name}")
        if self._db.value("SELECT 1 FROM researchers WHERE name = ? AND NOT revoked", name):
            raise RefusedError(409, f"{name} has a token already; revoke it to make another")
        upsert = """INSERT INTO researchers (name, token_sha256, created) VALUES (?1, ?2, ?3)
            ON CONFLICT (name) DO UPDATE SET token_sha256 = ?2, created = ?3, revoked = 0"""
        self._db.execute(upsert, (name, hashed(token), time.time()))
        self.issued.add(hashed(token))
        self._db.record_event("researcher", f"Made a token for {name}")
        return {"name": name, "token": token}

    def revoke(self, message: Researcher) -> None:
        self._db.update("researchers", self.id_of(message.researcher), revoked=True)
        self._db.record_event("researcher", f"Revoked the token of {message.researcher}")

    def describe(self) -> list[Row]:
        owned = "SELECT name FROM projects WHERE owner = ? AND NOT deleted ORDER BY id"
        return [
            {"name": row["name"], "created": row["created"], "revoked": bool(row["revoked"])}
            | {"projects": [name for (name,) in self._db.execute(owned, (row["id"],))]}
            for row in self._db.rows("SELECT * FROM researchers ORDER BY id")
        ]
