"""How the runs that count were checked. Triggers in the database keep the sums."""

import enum

from epi_server.database import Database


class Second(enum.IntEnum):
    """Who agreed with a unit's first result. The values are stored in `units.second`."""

    NOBODY = 0
    # A host with the same invitation and address, which may be the same person.
    RELATED = 1
    UNRELATED = 2


def figures(db: Database, study: int) -> dict[str, int]:
    """Numbers of runs. `docs/protocol.md` says what each means."""
    rows = db.rows("SELECT * FROM checks WHERE study = ?", study)
    return {
        "twice": sum(row["runs"] for row in rows if row["second"]),
        "related": sum(row["runs"] for row in rows if row["second"] == Second.RELATED),
        "recomputed": sum(row["recomputed"] for row in rows),
        "drawn": sum(row["drawn"] for row in rows),
        "unchecked": sum(row["runs"] - row["recomputed"] for row in rows if not row["second"]),
        "skipped": sum(row["runs"] for row in rows if row["skipped"]),
    }
