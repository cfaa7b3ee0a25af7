"""What every table of contacts has: its networks, and when it is open."""

import datetime
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from epi.errors import choices
from epi.scenario.schema.fields import (
    MAX_PEOPLE,
    WHOLE,
    Day,
    KeyProblemError,
    Positive,
    Table,
    expecting,
)

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def _weekday(name: object) -> str:
    known = [day for day in WEEKDAYS if str(name).casefold() in (day, day[:3])]
    if not known:
        raise ValueError(f"no such day. {choices(str(name), WEEKDAYS)}")
    return known[0]


def _spans(value: Any) -> Any:
    """One pair stands for a list of it."""
    is_pair = isinstance(value, list) and value and not isinstance(value[0], list)
    return [value] if is_pair else value


Size = Annotated[int, Field(ge=1, le=MAX_PEOPLE), WHOLE]
PAIR = Field(min_length=2, max_length=2)
Hours = Annotated[
    list[Annotated[list[Annotated[float, Field(ge=0, le=24)]], PAIR]],
    BeforeValidator(_spans, json_schema_input_type=list[float] | list[list[float]]),
    expecting("[from, to] in hours from 0 to 24, such as [9, 17]; or a list of those"),
]
Dates = Annotated[
    list[Annotated[list[Day], PAIR]],
    BeforeValidator(_spans, json_schema_input_type=list[Day] | list[list[Day]]),
    expecting("[first, last] as dates or day numbers; or a list of those"),
]


class Contacts(Table):
    """What every kind has. The last four say when, and how much, its contacts are made."""

    kind: str
    name: str | None = None
    size: Size | None = None
    storage: Literal["auto", "stored"] = "auto"
    networks: Positive | None = None
    runs_per_network: Positive = 1
    weight: Annotated[float, Field(ge=0, le=1e6)] | None = None
    hours: Hours | None = None
    weekdays: list[Annotated[str, BeforeValidator(_weekday)]] | None = None
    dates: Dates | None = None

    def tables(self) -> dict[str, "Contacts"]:
        """Each layer by its key."""
        return {"contacts": self}

    @property
    def own_size(self) -> int | None:
        return self.size

    @property
    def sets_the_size(self) -> bool:
        return self.own_size is not None

    @property
    def has_dates(self) -> bool:
        return any(isinstance(day, datetime.date) for span in self.dates or () for day in span)

    @property
    def is_scheduled(self) -> bool:
        return any(
            part is not None for part in (self.weight, self.hours, self.weekdays, self.dates)
        )

    def _one_of(self, *keys: str) -> None:
        if sum(getattr(self, key) is not None for key in keys) != 1:
            raise KeyProblemError(keys[0], f"give exactly one of {', '.join(keys)}")
