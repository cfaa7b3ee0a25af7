"""Finding damage in the outcomes and snapshots that the database keeps.

SQLite has no checksums, so a bit that flips on the disk shows only when its row is checked.
"""

import io
import time
import zipfile
from collections.abc import Callable

from epi.executors.checkpoint import state_from
from epi.protocol import MAX_OUTCOME_BYTES, MalformedError, batches
from epi.studies import State
from epi_server.database import Database
from epi_server.waiting import HOLD_SECONDS, NotYetError

# A query adds its own conditions. The casts let a value be read even if its type or its text is
# what was damaged.
STORED_OUTCOMES = """SELECT id, study, start, runs, CAST(deflated AS BLOB), CAST(sha256 AS BLOB)
    FROM units LEFT JOIN outcomes ON unit = id WHERE"""


def sound_outcome(packed: bytes | None, sha256: bytes | None) -> bytes | None:
    """The unpacked outcome, or None if it is not the one with this checksum."""
    try:
        data = batches.inflate(packed or b"", MAX_OUTCOME_BYTES)
    except MalformedError:
        return None
    return data if batches.checksum(data).encode() == sha256 else None


def sound_snapshot(archive: bytes) -> State | None:
    """The state in a snapshot, or None if the archive is damaged."""
    try:
        with zipfile.ZipFile(io.BytesIO(archive)) as opened:
            # A damaged directory can hide members, while the last record still counts them.
            is_whole = len(opened.infolist()) == int.from_bytes(archive[-12:-10], "little")
            return state_from(archive) if is_whole and opened.testzip() is None else None
    except Exception:  # The zip reader raises errors of many kinds, by where the damage lies.
        return None


class Damage:
    """Reads what is stored, and notes the units that must be computed again.

    They are retracted only at the end of the writer's group, since damage can come to light in the
    middle of another change to the same study.
    """

    def __init__(self, db: Database) -> None:
        self._db = db
        self._noted: set[int] = set()
        # For each unit found damaged: its study, and until when a fetch waits for it.
        self._awaited: dict[int, tuple[int, float]] = {}

    def outcome(self, unit: int) -> bytes | None:
        """The unit's stored outcome, unpacked, or None if it is damaged."""
        _, study, _, _, packed, sha256 = self._db.execute(
            f"{STORED_OUTCOMES} id = ?", (unit,)
        ).fetchone()
        return self.checked(unit, study, packed, sha256)

    def checked(
        self, unit: int, study: int, packed: bytes | None, sha256: bytes | None
    ) -> bytes | None:
        """As `outcome`, for a row of `STORED_OUTCOMES` that the caller has read."""
        if (data := sound_outcome(packed, sha256)) is None:
            self._noted.add(unit)
            self._awaited[unit] = study, time.monotonic() + HOLD_SECONDS - 5
        return data

    def recompute_noted(self, recompute: Callable[[int], None]) -> None:
        noted, self._noted = self._noted, set()
        for unit in sorted(noted):
            if self._db.value("SELECT 1 FROM units WHERE id = ?", unit):
                message = f"The stored outcome of unit {unit} is damaged, and no longer counts"
                self._db.record_event("damaged", message)
                recompute(unit)

    def wait_for_mending(self, study: int) -> None:
        """Hold a fetch for a while, so that it gets the mended units and not gaps."""
        for unit, (its_study, deadline) in list(self._awaited.items()):
            state = self._db.value("SELECT state FROM units WHERE id = ?", unit)
            if time.monotonic() > deadline or not (unit in self._noted or state == "referred"):
                del self._awaited[unit]
            elif its_study == study:
                raise NotYetError("the server is computing a damaged unit again")

    def latest_snapshot(self, study: int) -> State | None:
        """A fit's latest sound state. Damaged ones are deleted: outcomes can replace them."""
        query = """SELECT told, CAST(state AS BLOB) AS state FROM snapshots
            WHERE study = ? ORDER BY told DESC LIMIT 1"""
        while row := self._db.row(query, study):
            if (state := sound_snapshot(row["state"])) is not None:
                return state
            self.drop_snapshot(study, row["told"])
        return None

    def drop_snapshot(self, study: int, told: int) -> None:
        self._db.execute("DELETE FROM snapshots WHERE study = ? AND told = ?", (study, told))
        self._db.record_event("damaged", f"Dropped a fit's damaged snapshot at run {told}")
