"""Taking a backup into service, and saying what that loses."""

import datetime
import json
import math
import shutil
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from epi.errors import InputError
from epi.output import write_text
from epi.protocol.signing import Signer, hashed
from epi_server import database, wheels
from epi_server.carrying_over import CarryingOver
from epi_server.core import Core
from epi_server.errors import RefusedError
from epi_server.folder import BACKUP_MARK, Folder
from epi_server.policy import Policy
from epi_server.remains import Remains, read_only
from epi_server.stored_files import checksum_of


def settle_if_backup(folder: Folder) -> list[str]:
    """If the folder is a backup that has never been served, bring it up to date from the folder
    that it was made of, if that is still there. Gives the lines of the report."""
    return _settle(folder, _source(folder)) if _mark(folder) or _is_unmarked_backup(folder) else []


def _is_unmarked_backup(folder: Folder) -> bool:
    """epi 0.3.0 left no mark. But SQLite starts a copy's count of schema changes afresh, at 1."""
    with suppress(sqlite3.Error), closing(read_only(folder.database)) as db:
        versions = db.value("PRAGMA user_version"), db.value("PRAGMA schema_version")
        return versions == (1, 1) and folder.address_file.exists()
    return False


def restore(backup: Folder, folder: Folder, old: Folder | None) -> list[str]:
    """Put a backup in `folder`, whose own database is kept aside. Gives the lines of the report."""
    database.check_sqlite()
    _check(backup, folder, old)
    with folder.locked(0):
        draft = Folder(folder.path / "restoring.part")
        shutil.rmtree(draft.path, ignore_errors=True)
        try:
            backup.copy_to(draft)
            old = old or (folder if folder.database.exists() else _source(backup))
            lines = _settle(draft, old)
            aside = _move_in(draft, folder)
        finally:
            shutil.rmtree(draft.path, ignore_errors=True)
    return [*lines, f"The database that was replaced is in {aside}."] if aside else lines


def _key(folder: Folder) -> str | None:
    try:
        return Signer(folder.key.read_text().strip()).public_key
    except (OSError, ValueError):
        return None


def _check(backup: Folder, folder: Folder, old: Folder | None) -> None:
    if not backup.database.is_file() or not _key(backup):
        raise InputError(f"{backup.path} is not a backup: it needs server.sqlite and server.key")
    if backup.path.resolve() == folder.path.resolve():
        raise InputError("--data is the backup itself; name the folder that is to be served")
    if old and not old.database.is_file():
        raise InputError(f"--old: {old.path} has no server.sqlite")
    for other in filter(None, (folder, old)):
        if _key(other) not in (None, _key(backup)):
            raise InputError(
                f"{other.path} has another key than the backup, so it is another server's. If its "
                "server.key is only damaged, move that away"
            )
    try:
        with closing(read_only(backup.database)) as db:
            fault = db.value("PRAGMA quick_check(1)")
    except sqlite3.Error as error:
        fault = str(error)
    if fault != "ok":
        raise InputError(f"{backup.database} is damaged ({fault}); use another backup")


def _source(backup: Folder) -> Folder | None:
    """The folder that the backup was made of, if that is still this server's."""
    source = Folder(Path(_mark(backup).get("source", backup.path)))
    is_there = _key(source) == _key(backup) and source.path.resolve() != backup.path.resolve()
    return source if is_there else None


def _mark(folder: Folder) -> dict[str, Any]:
    rows = Remains(folder.database).rows("settings", f"name = '{BACKUP_MARK}'")
    return next((json.loads(row["value"]) for row in rows), {})


def _latest_event(folder: Folder, until: float) -> float | None:
    latest = f"id = (SELECT max(id) FROM events WHERE time <= {float(until)})"
    rows = Remains(folder.database).rows("events", latest)
    return max((row["time"] for row in rows), default=None)


def _settle(folder: Folder, old: Folder | None) -> list[str]:
    # A backup by epi 0.3.0 has no mark, so its last event stands for its time.
    made = _mark(folder).get("time") or _latest_event(folder, time.time()) or 0
    heading = f"Restored the backup of {datetime.datetime.fromtimestamp(made):%Y-%m-%d %H:%M:%S}."
    if not (old and old.database.exists()):
        return _carry_over(folder, None, f"{heading} No old database was found.")
    if (_latest_event(old, time.time()) or math.inf) < (_latest_event(folder, made) or 0):
        return _carry_over(folder, None, f"{heading} {old.path} is older, and so is not used.")
    try:
        return _carry_over(folder, old, f"{heading} Later decisions are looked for in {old.path}.")
    except (sqlite3.IntegrityError, RefusedError, LookupError, TypeError, ValueError) as error:
        fault = f"{old.path} has rows that make no sense ({error}), and so is not used."
        return _carry_over(folder, None, f"{heading} {fault}")


def _carry_over(folder: Folder, old: Folder | None, heading: str) -> list[str]:
    """This happens whole or not at all, so a restore that is interrupted can be repeated."""
    core = Core(folder, Policy())
    try:
        with closing(core.db), core.db:
            core.db.execute("BEGIN IMMEDIATE")
            carrying = CarryingOver(core, Remains(old.database if old else None))
            report = carrying.run()
            lines = [heading, *(f"Kept: {words}." for words in report.kept)]
            lines += [f"Lost: {words}." for words in report.lost]
            lines += [f"Unknown: {words}." for words in report.unknown]
            for line in lines:
                core.db.insert("events", time=time.time(), kind="restored", message=line)
            core.db.execute("DELETE FROM settings WHERE name = ?", (BACKUP_MARK,))
            if old and carrying.has_new_admin_token:
                _take_token(folder, old, folder.admin_token_hash(core.db))
    except sqlite3.OperationalError as error:
        raise OSError(f"the backup could not be restored, and is as it was: {error}") from None
    return lines


def _take_token(folder: Folder, old: Folder, sha256: str) -> None:
    """The backup's copy of the token is void. The operator may keep the new one elsewhere."""
    token = ""
    with suppress(OSError, ValueError):
        token = old.token.read_text()
    if hashed(token.strip()) == sha256:
        write_text(folder.token, token, private=True)
    else:
        folder.token.unlink(missing_ok=True)


def _move_in(draft: Folder, folder: Folder) -> Path | None:
    """Move the restored server into place, the database last. Gives where the old one went."""
    folder.files.mkdir(exist_ok=True)
    for path in draft.files.glob("*"):
        if checksum_of(folder.files / path.name) != path.name:
            path.replace(folder.files / path.name)
    if not folder.wheels.exists() and wheels.stored(draft.wheels):
        draft.wheels.rename(folder.wheels)
    for path in (draft.key, draft.token, draft.address_file):
        if path.exists():
            path.replace(folder.path / path.name)
    aside = None
    # A log that was left beside the new database would be played into it.
    for path in sorted(folder.path.glob(f"{folder.database.name}*")):
        aside = aside or folder.path / f"replaced-{datetime.datetime.now():%Y%m%d-%H%M%S-%f}"
        aside.mkdir(exist_ok=True)
        path.rename(aside / path.name)
    draft.database.rename(folder.database)
    return aside
