"""The files that researchers send: who may use each, and which are still needed.

A checksum is no permission. To a researcher, a file exists only if they have sent all of it, or a
study of theirs names it.
"""

import json
import time
from collections import Counter
from collections.abc import Iterable

from epi_server.database import Database
from epi_server.errors import RefusedError
from epi_server.folder import Folder
from epi_server.researchers import ADMIN, Caller

# A file waits this long for the study that it was sent for.
_WAITING_SECONDS = 24 * 3600
_NAMED = """SELECT files FROM scenarios JOIN studies ON study = studies.id
    JOIN projects ON project = projects.id WHERE NOT archived AND (?1 IS NULL OR owner = ?1)"""


class Uploads:
    def __init__(self, db: Database, folder: Folder) -> None:
        self._db, self._folder = db, folder
        # The files that are on their way, and so have no row yet.
        self.arriving: Counter[str] = Counter()

    def _known_to(self, caller: Caller) -> set[str]:
        sent = "SELECT sha256 FROM uploads WHERE ?1 IS NULL OR researcher = ?1"
        known = {digest for (digest,) in self._db.execute(sent, (caller.id,))}
        for (files,) in self._db.execute(_NAMED, (caller.id,)):
            known.update(json.loads(files).values())
        return known

    def is_known_to(self, caller: Caller, digest: str) -> bool:
        return caller is ADMIN or digest in self._known_to(caller)

    def missing(self, caller: Caller, digests: list[str]) -> list[str]:
        known = set(digests) if caller is ADMIN else self._known_to(caller)
        return [
            one for one in digests if one not in known or not (self._folder.files / one).exists()
        ]

    def require(self, caller: Caller, files: dict[str, str]) -> None:
        missing = self.missing(caller, list(files.values()))
        if names := [name for name, digest in files.items() if digest in missing]:
            raise RefusedError(400, f"the server lacks the file {names[0][:200]}; submit again")

    def record(self, caller: Caller, digest: str) -> None:
        row = (caller.id or 0, digest, time.time())
        self._db.execute("REPLACE INTO uploads VALUES (?, ?, ?)", row)

    def forget(self, caller: Caller, digests: Iterable[str]) -> None:
        """A study names these files now, so they stay for as long as it does."""
        delete = "DELETE FROM uploads WHERE researcher = ? AND sha256 = ?"
        self._db.executemany(delete, [(caller.id or 0, digest) for digest in digests])

    def needed(self) -> set[str]:
        self._db.execute("DELETE FROM uploads WHERE time < ?", (time.time() - _WAITING_SECONDS,))
        return self._known_to(ADMIN) | set(self.arriving)
