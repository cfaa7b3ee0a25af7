"""The `[compare]` table."""

from typing import Annotated, Any

from pydantic import Field

from epi.scenario.schema.fields import FileName, NonNegative, Table


class Costs(Table):
    infection: NonNegative = 0.0
    admission: NonNegative = 0.0
    death: NonNegative = 0.0
    dose: NonNegative = 0.0
    detection: NonNegative = 0.0
    isolation_day: NonNegative = 0.0
    # By the name of an intervention: for each day on which it is on.
    per_day: dict[str, NonNegative] = Field(default_factory=dict)


class Compare(Table):
    # By name: changes to this scenario, and under `without` the keys to take out of it.
    scenarios: Annotated[dict[str, dict[str, Any]], Field(min_length=2, max_length=50)] | None = (
        None
    )
    admissions: list[str] | None = None
    posterior: FileName | None = None
    costs: Costs | None = None
