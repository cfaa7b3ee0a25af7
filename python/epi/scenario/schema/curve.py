"""A factor that changes with the day, as in `{ days = [0, 30], values = [1, 0.4] }`."""

import datetime
from itertools import pairwise
from typing import Annotated, Literal

from pydantic import Field

from epi.scenario.schema.fields import MAX_DAYS, Problems, SignedDay, Table
from epi.scenario.schema.markers import Inside, Key

_LENGTH = Field(min_length=1, max_length=MAX_DAYS)
_Value = Annotated[float, Field(ge=0, le=1e6)]


class Curve(Table):
    """The first value also holds before its day, and the last one for ever after."""

    days: Annotated[list[SignedDay], _LENGTH, Key.NUMBERED, Inside(Key.VARIABLE)]
    values: Annotated[list[_Value], _LENGTH, Key.NUMBERED, Inside(Key.VARIABLE)]
    between: Literal["linear", "steps"] = "linear"

    @property
    def has_dates(self) -> bool:
        return any(isinstance(day, datetime.date) for day in self.days)

    def problems(self) -> Problems:
        if len(self.days) != len(self.values):
            yield "values", f"give one for each of the {len(self.days):,} days"
        if len({type(day) for day in self.days}) > 1:
            yield "days", "give either numbers of days or dates, not both"
        for before, day in pairwise(self.days):
            if day < before:  # type: ignore[operator]
                yield "days", f"they must rise, but {day} follows {before}"
