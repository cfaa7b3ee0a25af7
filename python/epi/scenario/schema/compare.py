"""The `[compare]` table."""

from typing import Annotated, Any

from pydantic import Field

from epi.scenario.schema.fields import FileName, NonNegative, Table
from epi.scenario.schema.markers import Key

# Changes to the scenario, with a list of the keys to remove under `without`.
_Changes = Annotated[dict[str, Any], Key.CHANGES]


class Costs(Table):
    infection: NonNegative = 0.0
    admission: NonNegative = 0.0
    death: NonNegative = 0.0
    dose: NonNegative = 0.0
    detection: NonNegative = 0.0
    isolation_day: NonNegative = 0.0
    # The cost of each day on which an intervention is on, by the intervention's name.
    per_day: dict[str, NonNegative] = Field(default_factory=dict)


class Compare(Table):
    scenarios: Annotated[dict[str, _Changes], Field(min_length=2, max_length=50)] | None = None
    admissions: list[str] | None = None
    posterior: FileName | None = None
    # Whether to start from what a particle filter makes of the counts of `[fit]`.
    filter: bool | None = None
    costs: Costs | None = None
