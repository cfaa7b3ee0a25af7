"""The data folder: the database, the signing key, the admin token, stored files and wheels."""

import contextlib
import json
import shutil
import sqlite3
import time
from pathlib import Path
from typing import Any

from epi.errors import InputError
from epi.output import check_writable, holding, write_text
from epi.protocol.signing import Signer, hashed, new_secret
from epi_server import wheels
from epi_server.database import Database
from epi_server.remains import read_only

# The row of `settings` that marks a backup until it is first served, with its time and its source.
BACKUP_MARK = "backup"


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.database = self.path / "server.sqlite"
        self.key, self.token = self.path / "server.key", self.path / "admin.token"
        # `files` has what researchers sent, and `networks` what volunteers fetch. In both, a file's
        # name is its checksum.
        self.files, self.networks = self.path / "files", self.path / "networks"
        self.wheels = self.path / "wheels"
        self.address_file = self.path / "address.json"

    def require_started(self) -> None:
        if not self.database.exists():
            raise InputError(f"{self.path} is not a server's folder; `epi-server serve` makes one")

    def locked(self, seconds: float) -> contextlib.AbstractContextManager[None]:
        return holding(self.path, "epi-server", seconds)

    def signer(self, db: Database) -> Signer:
        if not self.key.exists():
            if db.value("SELECT 1 FROM hosts UNION SELECT 1 FROM invitations"):
                raise InputError(f"{self.key} is missing; volunteers accept no other. Restore it")
            write_text(self.key, new_secret() + "\n", private=True)
        try:
            return Signer(self.key.read_text().strip())
        except ValueError:
            raise InputError(f"{self.key} is damaged; restore it from a backup") from None

    def admin_token_hash(self, db: Database, *, renew: bool = False) -> str:
        """The hash of the admin token, which is made first if there is none or if `renew` is set.

        The database keeps only the hash. The file is the operator's copy, and may be moved.
        """
        saved = db.value("SELECT value FROM settings WHERE name = 'admin_token'")
        if saved and not renew:
            return str(saved)
        write_text(self.token, (token := new_secret()) + "\n", private=True)
        db.execute("REPLACE INTO settings VALUES ('admin_token', ?)", (hashed(token),))
        return hashed(token)

    def record_address(self, **address: str | None) -> None:
        """Note how the server is reached, for the commands that an operator runs beside it."""
        # Writing only a change lets a server start on a full disk, if only to report the fault.
        if address != self.address():
            write_text(self.address_file, json.dumps(address))

    def address(self) -> dict[str, Any]:
        try:
            return dict(json.loads(self.address_file.read_bytes()))
        except (OSError, ValueError):
            return {}

    def back_up(self, target: Path) -> None:
        """Make a copy that `serve` can start from. The server may be running."""
        self.require_started()
        if target.exists() and (not target.is_dir() or any(target.iterdir())):
            raise InputError(f"{target} already exists; name a new folder for the backup")
        draft = Folder(target.absolute().with_name(f"{target.absolute().name}.part"))
        check_writable(draft.database)
        if draft.path.exists():
            raise InputError(f"{draft.path} is in the way; delete it, unless a backup is under way")
        try:
            self.copy_to(draft, mark=json.dumps({"time": time.time(), "source": str(self.path)}))
            if target.exists():
                target.rmdir()
            draft.path.rename(target)
        finally:
            shutil.rmtree(draft.path, ignore_errors=True)

    def copy_to(self, draft: "Folder", mark: str | None = None) -> None:
        """Copy all that can't be made again to a new folder. A copy of a backup keeps its mark."""
        draft.path.mkdir(mode=0o700, parents=True)
        # Files are copied both before and after the database, because a study may be archived or
        # submitted meanwhile.
        self._copy_files(draft)
        try:
            with (
                contextlib.closing(read_only(self.database)) as source,
                contextlib.closing(sqlite3.connect(draft.database, isolation_level=None)) as copy,
            ):
                source.backup(copy)
                if mark:
                    copy.execute(
                        "INSERT OR IGNORE INTO settings VALUES (?, ?)", (BACKUP_MARK, mark)
                    )
                # A database without a log can be read where nothing can be written.
                copy.execute("PRAGMA journal_mode = DELETE")
        except sqlite3.Error as error:
            raise OSError(f"{self.database} could not be copied: {error}") from None
        self._copy_files(draft)
        for path in (self.key, self.token, self.address_file):
            if path.exists():
                shutil.copy2(path, draft.path)
        # A link among the wheels is not served, and so must not become a file that is.
        for wheel in wheels.stored(self.wheels):
            draft.wheels.mkdir(exist_ok=True)
            shutil.copy2(self.wheels / wheel.name, draft.wheels)

    def _copy_files(self, draft: "Folder") -> None:
        draft.files.mkdir(exist_ok=True)
        for path in list(self.files.glob("*")):
            if path.suffix not in (".part", ".damaged") and not (draft.files / path.name).exists():
                with contextlib.suppress(FileNotFoundError):
                    shutil.copy2(path, draft.files / path.name)
