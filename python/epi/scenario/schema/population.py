"""The `[population]` table."""

from typing import Annotated

from pydantic import Field

from epi.scenario.schema.fields import FileName, Size, Table, Text
from epi.scenario.schema.markers import Key

# Per 1,000 people and year.
VitalRate = Annotated[float, Field(ge=0, le=365_000)]


class Population(Table):
    size: Annotated[Size | None, Key.SETS_OCCUPATIONS] = None
    birth_rate: VitalRate = 0.0
    death_rate: VitalRate = 0.0
    revealed: bool | None = None
    people: Annotated[FileName | None, Key.TEXT] = None
    id_column: Text | None = None
    header: bool | None = None
