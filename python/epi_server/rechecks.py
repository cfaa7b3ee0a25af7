"""What researchers found when they recomputed a study themselves, and the repairs that follow."""

import math
import time
from typing import Annotated, Any

from pydantic import Field

from epi.protocol import MAX_DISPUTED_UNITS
from epi_server import messages
from epi_server.database import Database
from epi_server.errors import RefusedError
from epi_server.studies import StudyRecord
from epi_server.validation import Validation


class Dispute(messages.ProjectOrStudy):
    """A recheck's findings. `migrations/004_research_group.sql` explains the fields."""

    nonce: messages.Short
    revision: messages.Count
    total: messages.Count
    share: Annotated[float, Field(gt=0, le=1)]
    runs: messages.Count
    differed: messages.Count
    # The first run of each unit that the server is asked to compute itself.
    units: Annotated[list[messages.Count], Field(max_length=MAX_DISPUTED_UNITS)]


def take(db: Database, validation: Validation, record: StudyRecord, dispute: Dispute) -> bool:
    """Record a recheck, and have the server compute the units in which it found a difference.

    The researcher's word convicts nobody, as their own machine may be the one that went wrong.
    Returns false for a repeat, which comes if the first answer was lost.
    """
    if db.value("SELECT 1 FROM rechecks WHERE study = ? AND nonce = ?", record.id, dispute.nonce):
        return False
    if record.cancelled or record.problem:
        reason = record.problem or "it was cancelled"
        raise RefusedError(409, f"the server can't repair {record.label}: {reason}")
    if dispute.revision > record.revision or dispute.total > record.total:
        raise RefusedError(409, f"{record.label} never had that revision and total; recheck it")
    if not dispute.differed <= dispute.runs <= dispute.total:
        raise RefusedError(400, "differed can't be more than runs, nor runs more than total")
    query = "SELECT id, state FROM units WHERE study = ? AND start = ?"
    units = {start: db.row(query, record.id, start) for start in sorted(dispute.units)}
    # In a later revision, a fit may have discarded the unit.
    missing = [start for start, unit in units.items() if not unit]
    if missing and dispute.revision == record.revision:
        raise RefusedError(404, f"no unit of {record.label} starts at run {missing[0]:,}")

    findings = dispute.model_dump(exclude={"name", "number", "units"})
    db.insert("rechecks", study=record.id, time=time.time(), **findings)
    for unit in units.values():
        if unit and unit["state"] == "accepted":
            validation.recompute(unit["id"])
    return True


def figures(db: Database, record: StudyRecord) -> dict[str, Any]:
    """How much of the study has been rechecked.

    A recheck vouches only for the results that it saw, so `runs` and `share` leave out any that
    found a difference, or that the study has changed since.
    """
    rechecks = db.rows("SELECT * FROM rechecks WHERE study = ?", record.id)
    now = (record.revision, record.total, 0)
    clean = [one for one in rechecks if (one["revision"], one["total"], one["differed"]) == now]
    return {
        "runs": sum(one["runs"] for one in clean),
        # Each recheck draws afresh, so a run's chances of being passed over multiply.
        "share": round(1.0 - math.prod(1 - one["share"] for one in clean), 12),
        "earlier": sum(one["runs"] for one in rechecks if one not in clean),
        "differed": sum(one["differed"] for one in rechecks),
    }
