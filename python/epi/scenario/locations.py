"""The scenario of one location on one date."""

import datetime
import hashlib
from typing import Any

from epi.delays import Completeness
from epi.errors import InputError
from epi.readers.versions.versions import first_day, periods_ended
from epi.scenario import Scenario, settings, with_counts
from epi.scenario.observations import fit_of
from epi.scenario.schema.fields import MAX_DAYS
from epi.scenario.schema.forecast import Forecast

# The season before goes on until the new one has this many days of counts.
_DAYS_TO_BEGIN = 28


def scenario_at(
    scenario: Scenario, code: str, date: datetime.date, known: Completeness, people: float | None
) -> Scenario:
    """The scenario's population stands for the location's `people`, so only reports are scaled."""
    given = settings(scenario)
    # Each forecast has draws of its own, whichever others are made with it.
    digest = hashlib.sha256(f"{given.seed} {date} {code}".encode()).digest()
    changes: dict[str, Any] = {"seed": int.from_bytes(digest[:7]), "forecast": None}
    changes |= {"provenance": None} | (_scaled_reports(scenario, people) if people else {})
    if season_start := (given.forecast or Forecast()).season_start:
        cases = known.cases
        end = first_day(cases, len(cases.counts))
        start = _latest(season_start, datetime.date.fromordinal(end - _DAYS_TO_BEGIN))
        first = periods_ended(cases, start.toordinal() - 1)
        first += first_day(cases, first) < start.toordinal()
        known = known.within(max(first, 0), len(cases.counts))
        if all(count is None for count in known.cases.counts):
            raise InputError(f"there is no count since the season's start, on {start}")
        changes |= {"start": start, "days": min(end - start.toordinal(), MAX_DAYS)}
    return with_counts(scenario, known, changes)


def _latest(day_of_year: str, by: datetime.date) -> datetime.date:
    month, day = map(int, day_of_year.split("-"))
    return datetime.date(by.year - ((month, day) > (by.month, by.day)), month, day)


def _scaled_reports(scenario: Scenario, people: float) -> dict[str, Any]:
    size, fit = settings(scenario).population.size, fit_of(scenario)
    assert size
    ratio = people / size
    changes: dict[str, Any] = {"fit.scale": [bound * ratio for bound in fit.scale]}
    if fit.background is not None:
        changes["fit.background"] = fit.background * ratio
    for key in ("fit.scale", "fit.background"):
        if bounds := fit.parameters.get(key):
            own = bounds.model_dump(exclude_none=True)
            scaled = {
                name: own[name] * ratio for name in ("min", "max", "mean", "sd") if name in own
            }
            changes[f"fit.parameters.{key}"] = own | scaled
    return changes
