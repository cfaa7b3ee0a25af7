"""What goes wrong with a server's folder: flipped bits, and files that are slow to read."""

import os
import sqlite3
from contextlib import closing, contextmanager, suppress

from sites import until


def flipped(data, at=None):
    at = len(data) // 2 if at is None else at
    return data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :]


def flip_file(path):
    path.write_bytes(flipped(path.read_bytes()))


def query(site, statement, *values):
    with closing(sqlite3.connect(site.data / "server.sqlite", timeout=30)) as db, db:
        db.create_function("flipped", 1, flipped)
        return db.execute(statement, values).fetchall()


def flip_outcome(site, state="accepted", place=0):
    """Returns the unit, which is at this place among those of the first study in that state."""
    units = "SELECT id FROM units JOIN outcomes ON unit = id WHERE study = 1 AND state = ?"
    unit = query(site, f"{units} ORDER BY start", state)[place][0]
    query(site, "UPDATE outcomes SET deflated = flipped(deflated) WHERE unit = ?", unit)
    return unit


def events(site, kind):
    found = site.admin.call("events/list", count=1000)
    return [event["message"] for event in found if event["kind"] == kind]


@contextmanager
def held_up(path):
    """Whoever opens the file waits until the block ends. The block gets a function that returns
    once somebody is waiting."""
    content, kept, pipes = path.read_bytes(), path.with_suffix(".kept"), []
    path.rename(kept)
    os.mkfifo(path)

    def is_opened():
        with suppress(OSError):
            pipes.append(os.open(path, os.O_WRONLY | os.O_NONBLOCK))
        return pipes

    yield lambda: until(is_opened)
    kept.replace(path)
    os.set_blocking(pipes[0], True)
    with os.fdopen(pipes[0], "wb") as pipe:
        pipe.write(content)
