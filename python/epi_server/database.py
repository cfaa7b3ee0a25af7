"""The SQLite database: its migrations, its event log, and short forms of the usual statements."""

import logging
import sqlite3
import time
from collections.abc import Collection, Sequence
from functools import cache
from itertools import repeat
from operator import attrgetter, itemgetter, methodcaller
from pathlib import Path
from typing import Any, TypeAlias

from epi.errors import InputError

# A row's values, by the names of its columns.
Row: TypeAlias = dict[str, Any]
log = logging.getLogger("epi")

_MIGRATIONS = sorted((Path(__file__).parent / "migrations").glob("*.sql"))
_MOST_EVENTS = 100_000
# The queries use RETURNING, which came with this version.
_LEAST_SQLITE = (3, 35)
# Takes the name from the description of a column.
_NAME = itemgetter(0)


@cache
def _insert_statement(table: str, *columns: str) -> str:
    return f"INSERT INTO {table} ({', '.join(columns)}) VALUES ({', '.join('?' * len(columns))})"


@cache
def _update_statement(table: str, *columns: str) -> str:
    return f"UPDATE {table} SET {', '.join(f'{name} = ?' for name in columns)} WHERE id = ?"


class Database(sqlite3.Connection):
    """Names of tables and columns go into the SQL as they are, so only the code may give them."""

    def rows(self, query: str, /, *values: object, **named: object) -> list[Row]:
        cursor = self.execute(query, values or named)
        if not (found := cursor.fetchall()):
            return []
        names = [*map(_NAME, cursor.description)]
        return [*map(dict, map(zip, repeat(names), found))]

    def row(self, query: str, /, *values: object, **named: object) -> Row:
        """The query's first row, or an empty one if it finds nothing."""
        return found[0] if (found := self.rows(query, *values, **named)) else {}

    def value(self, query: str, *values: object) -> Any:
        """The first column of the query's first row, or None if it finds nothing."""
        row = self.execute(query, values).fetchone()
        return row and row[0]

    def insert(self, table: str, **row: object) -> int:
        """Add a row, and return its id."""
        return self.execute(_insert_statement(table, *row), (*row.values(),)).lastrowid or 0

    def update(self, table: str, row_id: int | str, **changes: object) -> None:
        self.execute(_update_statement(table, *changes), (*changes.values(), row_id))

    def save(self, table: str, records: Collection[Any], columns: Sequence[str]) -> None:
        """Copy the named attributes of each record to the row that has the record's `id`."""
        rows = map(attrgetter(*columns, "id"), records)
        self.executemany(_update_statement(table, *columns), rows)

    def record_event(self, kind: str, message: str) -> None:
        log.info("%s", message)
        number = self.insert("events", time=time.time(), kind=kind, message=message)
        self.execute("DELETE FROM events WHERE id <= ?", (number - _MOST_EVENTS,))

    def latest_events(self, count: int) -> list[Row]:
        """The latest events, newest first."""
        return self.rows("SELECT time, kind, message FROM events ORDER BY id DESC LIMIT ?", count)


def check_sqlite() -> None:
    if sqlite3.sqlite_version_info < _LEAST_SQLITE:
        raise InputError(
            f"the server needs SQLite {'.'.join(map(str, _LEAST_SQLITE))} or later, and this "
            f"Python has {sqlite3.sqlite_version}. Install epi in a Python that brings its own, "
            "such as uv's or conda's"
        )


def _make_shrinkable(db: Database) -> None:
    """Let the file give back the space of deleted rows. This rewrites an older file, once."""
    if not db.value("PRAGMA auto_vacuum"):
        try:
            db.executescript(
                "PRAGMA auto_vacuum = INCREMENTAL; VACUUM; PRAGMA wal_checkpoint(TRUNCATE)"
            )
        except sqlite3.OperationalError as error:
            log.warning("The database can't shrink until a start with room to copy it: %s", error)


def connect(path: Path) -> Database:
    """Open the database, and apply each migration that it lacks, whole or not at all."""
    check_sqlite()
    db = Database(path, isolation_level=None, check_same_thread=False, cached_statements=256)
    # One flipped bit can make a text invalid, which would fail every job that reads its row.
    db.text_factory = methodcaller("decode", "utf-8", "replace")
    try:
        # `user_version` counts the migrations that have been applied.
        if (version := db.value("PRAGMA user_version")) > len(_MIGRATIONS):
            raise InputError(f"{path} has format {version}, from a later epi; update epi")
        db.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON"
        )
        for number, script in enumerate(_MIGRATIONS[version:], start=version + 1):
            db.executescript(f"BEGIN; {script.read_text()}; PRAGMA user_version = {number}; COMMIT")
        _make_shrinkable(db)
        db.execute("PRAGMA foreign_keys = ON")
    except BaseException as error:
        db.close()
        if isinstance(error, sqlite3.Error):
            raise OSError(f"{path}: {error}") from None
        raise
    return db
