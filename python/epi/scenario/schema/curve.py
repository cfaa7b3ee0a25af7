"""A factor that changes with the day.

It is written as `{ days = [0, 30], values = [1, 0.4] }`, or as `{ file = "f.csv", column = "x" }`.
"""

import datetime
from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import Field

from epi.scenario.schema.cases import Conditions, Markers
from epi.scenario.schema.fields import MAX_DAYS, FileName, Problems, SignedDay, Table, Text
from epi.scenario.schema.markers import Inside, Key, RulesOut

_LENGTH = Field(min_length=1, max_length=MAX_DAYS)
_Value = Annotated[float, Field(ge=0, le=1e6)]
_POINTS = ("days", "values")
_WAYS_OF_READING = (
    *("column", "time", "where", "sheet", "encoding"),
    *("missing", "decimal", "date_order", "weeks"),
)
_Listed = (Key.NUMBERED, Inside(Key.VARIABLE), RulesOut(lambda *_: ["file", *_WAYS_OF_READING]))


class Curve(Table):
    """The first value also holds before its day, and the last one for ever after."""

    days: Annotated[Annotated[list[SignedDay], _LENGTH] | None, *_Listed] = None
    values: Annotated[Annotated[list[_Value], _LENGTH] | None, *_Listed] = None
    between: Literal["linear", "steps"] = "linear"
    file: Annotated[FileName | None, Key.TEXT, RulesOut(lambda *_: _POINTS)] = None
    column: Text | None = None
    time: Text | None = None
    where: Conditions | None = None
    sheet: Text | None = None
    encoding: Text | None = None
    missing: Markers | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    weeks: Literal["iso", "mmwr"] | None = None

    @property
    def has_dates(self) -> bool:
        """Whether `days` has dates. Those of a file are known only once it is read."""
        return any(isinstance(day, datetime.date) for day in self.days or ())

    @property
    def ways_of_reading(self) -> dict[str, Any]:
        return {key: own for key in _WAYS_OF_READING if (own := getattr(self, key)) is not None}

    def problems(self) -> Problems:
        if self.file:
            if self.days or self.values:
                yield "file", "give either a file, or days and values, not both"
            if self.column is None:
                yield "column", "missing: name the file's column of values"
            return
        for key in self.ways_of_reading:
            yield key, "this says how to read a file, and there is no `file`"
        if self.days is None or self.values is None:
            rule = "missing: a curve has days and values, or a file and its column"
            yield "values" if self.days else "days", rule
            return
        if len(self.days) != len(self.values):
            yield "values", f"give one for each of the {len(self.days):,} days"
        if len({type(day) for day in self.days}) > 1:
            yield "days", "give either numbers of days or dates, not both"
        for before, day in pairwise(self.days):
            if day < before:  # type: ignore[operator]
                yield "days", f"they must rise, but {day} follows {before}"
