"""A study's saved progress: one SQLite file, so that a save happens whole or not at all.

`study` has one row: the kind, the recorded scenario as JSON, and the state as an .npz archive.
`journal` has the rows that the study has kept, as .npy arrays in order.
"""

import io
import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from epi.batch import Outcome
from epi.errors import InputError
from epi.journal import Journal
from epi.scenario import Scenario
from epi.studies import State

FILE_NAME = "study.sqlite"
FORMAT = 1
_APPLICATION_ID = int.from_bytes(b"epiS")
_TABLES = (
    "CREATE TABLE study (kind TEXT NOT NULL, scenario TEXT NOT NULL, state BLOB NOT NULL)",
    "CREATE TABLE journal (number INTEGER PRIMARY KEY, rows BLOB NOT NULL)",
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT}",
)


def state_bytes(state: State) -> bytes:
    archive = io.BytesIO()
    np.savez(archive, allow_pickle=False, **state)
    return archive.getvalue()


def state_from(archive: bytes) -> State:
    return dict(np.load(io.BytesIO(archive)))


@dataclass(frozen=True)
class Saved:
    kind: str
    scenario: Scenario
    state: State
    journal: Journal


class Checkpoint:
    """A study's file, which stays locked against other commands until it is closed."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        folder.mkdir(parents=True, exist_ok=True)
        with self._explaining():
            self._database = sqlite3.connect(self.path, timeout=0.2, isolation_level=None)
        try:
            self._open()
        except BaseException:
            self.close()
            raise

    def _open(self) -> None:
        execute = self._database.execute
        with self._explaining(), self._database:
            execute("PRAGMA locking_mode = EXCLUSIVE")
            execute("BEGIN EXCLUSIVE")
            if not execute("SELECT 1 FROM sqlite_master").fetchone():
                for statement in _TABLES:
                    execute(statement)
            if execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
                raise InputError(f"{self.path} is not a saved study; use another folder")
            if (version := execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
                raise InputError(f"{self.path} has format {version}, from a later epi; update epi")

    def close(self) -> None:
        self._database.close()

    def scenario(self) -> Scenario | None:
        """The saved study's scenario, without the cost of loading its runs."""
        with self._explaining():
            row = self._database.execute("SELECT scenario FROM study").fetchone()
            try:
                return Scenario(json.loads(row[0])) if row else None
            except ValueError as error:
                raise sqlite3.DatabaseError(error) from None

    def kind(self) -> str:
        """Call this only if there is a saved scenario."""
        with self._explaining():
            return str(self._database.execute("SELECT kind FROM study").fetchone()[0])

    def load(self) -> Saved | None:
        with self._explaining():
            if (scenario := self.scenario()) is None:
                return None
            kind, state = self._database.execute("SELECT kind, state FROM study").fetchone()
            pieces = self._database.execute("SELECT rows FROM journal ORDER BY number")
            try:
                journal = Journal(np.load(io.BytesIO(rows)) for (rows,) in pieces)
                return Saved(kind, scenario, state_from(state), journal)
            except (ValueError, BadZipFile, EOFError) as error:
                raise sqlite3.DatabaseError(error) from None

    def save(self, kind: str, scenario: Scenario, state: State, new_rows: list[Outcome]) -> None:
        execute = self._database.execute
        with self._explaining(), self._database:
            execute("BEGIN")
            execute("DELETE FROM study")
            row = (kind, json.dumps(scenario.to_dict()), state_bytes(state))
            execute("INSERT INTO study VALUES (?, ?, ?)", row)
            # Small pieces are joined, and large ones are not copied.
            small = sum(piece.nbytes for piece in new_rows) < 1_000_000
            for piece in [np.concatenate(new_rows)] if new_rows and small else new_rows:
                rows = io.BytesIO()
                np.save(rows, piece)
                execute("INSERT INTO journal (rows) VALUES (?)", (rows.getvalue(),))

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise InputError(f"{self.path.parent} is in use by another epi command") from None
            raise OSError(f"{self.path}: {error}") from None
        except sqlite3.DatabaseError as error:
            raise InputError(f"{self.path} is damaged ({error}); use another folder") from None
