"""The `[forecast]` table."""

import datetime
from typing import Annotated

from pydantic import AfterValidator, Field

from epi.scenario.schema.fields import WHOLE, FileName, Problems, Table, Text, expecting
from epi.scenario.schema.markers import Key


def _day_of_every_year(text: str) -> str:
    datetime.date.fromisoformat(f"2001-{text}")
    return text


_DayOfYear = Annotated[
    str,
    Field(pattern=r"^[0-9]{2}-[0-9]{2}$"),
    AfterValidator(_day_of_every_year),
    expecting('a month and a day, such as "09-01"'),
    Key.TEXT,
]
_ModelName = Annotated[
    str,
    Field(pattern=r"^[A-Za-z0-9_+-]{1,100}$"),
    expecting('letters, digits, _, + or -, as in "team-model"'),
    Key.TEXT,
]
_Share = Annotated[float, Field(ge=0, le=1)]


class Forecast(Table):
    """Forecasts for a reference date, of one location or of many."""

    locations: Annotated[FileName | None, Key.TEXT] = None
    by: Text = "location"
    total: Text | None = None
    tasks: Annotated[FileName | None, Key.TEXT] = None
    target: Text | None = None
    model: _ModelName = "epi-model"
    season_start: _DayOfYear | None = None
    ensemble: Annotated[int, Field(ge=1, le=10_000), WHOLE] | None = None
    share_growth: _Share = 0.0
    share_level: _Share = 0.0

    def problems(self) -> Problems:
        if self.total is not None and not self.locations:
            yield "total", "it needs the table of locations"
