"""Giving back the disk space of archived and deleted studies, a little at a time.

A request only marks a study as archived. The rest follows in short jobs, between which the server
answers others, and goes on after a restart.
"""

import asyncio
import re
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path

from epi.protocol import SHA256
from epi_server import networks
from epi_server.database import Database
from epi_server.errors import RefusedError
from epi_server.folder import Folder
from epi_server.studies import Studies
from epi_server.uploads import Uploads
from epi_server.writer import Writer

_JOB_SECONDS = 0.02
_ROUND_SECONDS = 3600
_ASIDE = ".epi-unneeded-{}.part"
_UNITS_AT_ONCE, _PAGES_AT_ONCE = 4, 64
# These are the values of `studies.archived`.
CLEARING, CLEARED = 1, 2
_DELETE_UNITS = "DELETE FROM units WHERE id IN (SELECT id FROM units WHERE study = ? LIMIT ?)"
_DELETE_SNAPSHOT = """DELETE FROM snapshots
    WHERE study = ?1 AND told = (SELECT min(told) FROM snapshots WHERE study = ?1)"""


class Storage:
    def __init__(self, db: Database, folder: Folder, studies: Studies, uploads: Uploads) -> None:
        self._db, self._folder, self._studies, self._uploads = db, folder, studies, uploads
        self.wake = asyncio.Event()

    def remove_drafts(self) -> None:
        """Remove what a killed server left half written. Call this before it takes requests."""
        for folder in (self._folder.files, self._folder.networks):
            for path in folder.glob(".epi-*.part"):
                with suppress(OSError):
                    path.unlink()

    async def run(self, writer: Writer) -> None:
        while True:
            self.wake.clear()
            try:
                await self._tidy(writer)
            except (RefusedError, OSError, sqlite3.OperationalError):
                await asyncio.sleep(2)
                continue
            with suppress(TimeoutError):
                async with asyncio.timeout(_ROUND_SECONDS):
                    await self.wake.wait()

    async def _tidy(self, writer: Writer) -> None:
        numbers: list[int] = await writer.call(self._studies_to_clear)
        # Files go first, because removing them needs no room on a disk that is nearly full.
        if unneeded := await writer.call(self._unneeded, bool(numbers)):
            await writer.call(self._set_aside, unneeded, bool(numbers))
        for folder in (self._folder.files, self._folder.networks):
            for path in list(folder.glob(_ASIDE.format("*"))):
                await asyncio.to_thread(path.unlink, missing_ok=True)
        for number in numbers:
            while await writer.call(self._delete_some, number):
                pass
        if not numbers:
            return
        while await writer.call(self._shrink_some):
            pass
        for number in numbers:
            await writer.call(self._mark_cleared, number)
        await asyncio.to_thread(self._empty_the_log)

    def _studies_to_clear(self) -> list[int]:
        return [one.id for one in self._studies.records.values() if one.archived == CLEARING]

    def _unneeded(self, also_networks: bool) -> set[Path]:
        needed = {self._folder.files: self._uploads.needed()}
        if also_networks:
            needed[self._folder.networks] = networks.in_use(self._studies)
        return {
            path
            for folder, names in needed.items()
            for path in folder.glob("*")
            if re.fullmatch(SHA256, path.name) and path.name not in names
        }

    def _set_aside(self, unneeded: set[Path], also_networks: bool) -> None:
        """Rename those that are still not needed. Removing a large file would take too long here.

        An earlier job must have found them, because what this one sees may yet be rolled back.
        """
        for path in unneeded & self._unneeded(also_networks):
            with suppress(OSError):
                path.replace(path.with_name(_ASIDE.format(path.name)))

    def _delete_some(self, number: int) -> bool:
        """Delete rows of a study, and say whether any may be left. Its units take their outcomes
        and leases with them."""
        end, execute = time.monotonic() + _JOB_SECONDS, self._db.execute
        while (
            execute(_DELETE_UNITS, (number, _UNITS_AT_ONCE)).rowcount
            or execute(_DELETE_SNAPSHOT, (number,)).rowcount
        ):
            if time.monotonic() > end:
                return True
        return False

    def _shrink_some(self) -> bool:
        """Cut free pages off the database's file, and say whether any may be left."""
        end, free = time.monotonic() + _JOB_SECONDS, self._db.value("PRAGMA freelist_count")
        while free and time.monotonic() < end:
            self._db.execute(f"PRAGMA incremental_vacuum({_PAGES_AT_ONCE})").fetchall()
            before, free = free, self._db.value("PRAGMA freelist_count")
            if free >= before:
                return False  # The file could not be made shrinkable when it was opened.
        return bool(free)

    def _mark_cleared(self, number: int) -> None:
        self._db.update("studies", number, archived=CLEARED)
        self._studies.records[number].archived = CLEARED

    def _empty_the_log(self) -> None:
        """The file shrinks only when SQLite's log is copied into it. The first pass does nearly all
        of that without keeping the writer out."""
        with closing(sqlite3.connect(self._folder.database, timeout=0.2)) as db:
            for mode in ("PASSIVE", "TRUNCATE"):
                db.execute(f"PRAGMA wal_checkpoint({mode})").fetchall()
