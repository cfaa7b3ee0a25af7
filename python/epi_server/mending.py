"""The admin call with which `epi-server check` has a server act on what it found."""

from typing import Any

from epi_server.core import Core
from epi_server.damage import sound_snapshot
from epi_server.messages import Count, Message


class Snapshot(Message):
    study: Count
    told: Count


class Suspects(Message):
    units: list[Count]
    snapshots: list[Snapshot]
    # The studies that have got a lost file back.
    studies: list[Count]


def mend(core: Core, suspects: Suspects) -> dict[str, Any]:
    """Each suspect is checked again, as it may have been mended since. The answer says, by study,
    why a damaged unit will not be computed."""
    studies, stopped = core.studies, {}
    for record in filter(None, map(studies.records.get, suspects.studies)):
        studies.retry(record)
    for one in suspects.snapshots:
        query = "SELECT CAST(state AS BLOB) FROM snapshots WHERE study = ? AND told = ?"
        state = core.db.value(query, one.study, one.told)
        if state is not None and sound_snapshot(state) is None:
            studies.damage.drop_snapshot(one.study, one.told)
    for unit in filter(None, map(core.validation.unit, suspects.units)):
        if unit["sha256"] and studies.damage.outcome(unit["id"]) is None:
            record = studies.records[unit["study"]]
            if reason := "it is cancelled" if record.cancelled else record.problem:
                stopped[str(record.id)] = reason
    studies.damage.recompute_noted(core.validation.recompute)
    return {"stopped": stopped}
