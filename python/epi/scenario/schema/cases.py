"""The keys that name a file of case counts and say how to read it."""

import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field

from epi.scenario.schema.fields import MAX_DAYS, WHOLE, FileName, Problems, Table, Text, expecting
from epi.scenario.schema.markers import Inside, Key

if TYPE_CHECKING:
    from epi.readers.cases import Cases

_Value = str | int | float | datetime.date
_Values = Annotated[
    _Value | Annotated[list[_Value], Field(min_length=1, max_length=1000)],
    expecting("text or a number, or a list of 1 to 1,000 of them"),
]
_Time = Annotated[
    int | datetime.date | str, expecting('a date, a week such as "2009-W24", or a number')
]
Conditions = Annotated[dict[str, _Values], Field(max_length=100), Inside(Key.TEXT)]
Markers = Annotated[
    list[str | int | float], Field(max_length=100), expecting('a list such as ["<5", -99]')
]


class CaseFile(Table):
    # Each option defaults to None, which leaves it out of a saved study's identity.
    data: Annotated[FileName, Key.TEXT]
    column: Text | None = None
    line_list: bool | None = None
    time: Text | None = None
    period_days: Annotated[int, Field(ge=1, le=MAX_DAYS), WHOLE] | None = None
    sheet: Text | None = None
    encoding: Text | None = None
    where: Conditions | None = None
    first: _Time | None = None
    last: _Time | None = None
    cumulative: bool | None = None
    prevalence: bool | None = None
    repeats: Literal["sum"] | None = None
    falls: Literal["lower", "skip"] | None = None
    empty: Literal["missing", "zero"] | None = None
    missing: Markers | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    date_marks: Literal["start", "end"] | None = None
    weeks: Literal["iso", "mmwr"] | None = None

    @property
    def name(self) -> str:
        """What the counts are called."""
        return "cases" if self.column is None else self.column

    @property
    def options(self) -> dict[str, Any]:
        """The options that were given, as the readers take them."""
        options = {key: getattr(self, key) for key in CaseFile.model_fields if key != "data"}
        return {key: value for key, value in options.items() if value is not None}

    def problems(self) -> Problems:
        if self.cumulative and self.prevalence:
            yield "prevalence", "give either cumulative or prevalence, not both"

    def read(self, path: Path) -> "Cases":
        """Read the counts from `path`, which is where the file `data` is on this machine."""
        from epi.readers.cases import read_cases

        return read_cases(path, **self.options)
