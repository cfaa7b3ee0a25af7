"""Reading what is left of a server's database, which may be damaged or of an earlier format."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from epi_server.database import Database, Row


def read_only(path: Path) -> Database:
    """The database as it is, without migrations. Its server may be running."""
    # Even to read, SQLite makes files beside a database, unless it is told that nobody writes. A
    # folder that was never served is a backup, which may be on a disk that can't be written to.
    is_at_rest = not any(path.with_name(name).exists() for name in ("lock", f"{path.name}-wal"))
    uri = f"{path.absolute().as_uri()}?mode=ro&immutable={is_at_rest:d}"
    return Database(uri, uri=True, isolation_level=None)


class Remains:
    def __init__(self, database: Path | None) -> None:
        """With no `database`, nothing can be read."""
        self._path = database
        self._unread: set[str] = set()

    def rows(self, table: str, where: str = "1") -> Iterator[Row]:
        """The table's rows, as far as they can be read."""
        if self._path is None:
            self._unread.add(table)
            return
        try:
            with closing(read_only(self._path)) as db:
                # With this, SQLite reads what it can of a file that is cut short.
                db.execute("PRAGMA writable_schema = ON")
                # A table that a later format brought is rightly missing, and an empty file is not.
                if db.value("PRAGMA user_version") and not db.rows(f"PRAGMA table_info({table})"):
                    return
                cursor = db.execute(f"SELECT * FROM {table} WHERE {where}")
                names = [column[0] for column in cursor.description]
                yield from (dict(zip(names, row, strict=True)) for row in cursor)
        except (sqlite3.Error, UnicodeError):
            self._unread.add(table)

    def was_whole(self, table: str) -> bool:
        """Whether `rows` got to the table's end."""
        return table not in self._unread
