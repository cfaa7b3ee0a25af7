"""The `[fit]` table."""

import datetime
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from epi.errors import shown
from epi.scenario.schema.cases import CaseFile
from epi.scenario.schema.curve import Curve
from epi.scenario.schema.disease import Delay
from epi.scenario.schema.fields import (
    MAX_DAYS,
    PAIR,
    WHOLE,
    AgeRange,
    FileName,
    KeyProblemError,
    NonNegative,
    Positive,
    Problems,
    Table,
    Text,
    WholeDays,
    expecting,
    is_plain_name,
)
from epi.scenario.schema.markers import Inside, Key

MAX_PARTICLES = 1_000_000
# A normal prior without bounds is cut off this many standard deviations from its mean.
_NORMAL_REACH = 4


class Bounds(Table):
    min: Annotated[float, Key.STEERABLE]
    max: Annotated[float, Key.STEERABLE]
    speed: Annotated[float, Field(gt=0), Key.STEERABLE] | None = None
    whole: bool = False
    prior: Literal["uniform", "loguniform", "normal"] | None = None
    mean: float | None = None
    sd: Annotated[float, Field(gt=0)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _with_normal_bounds(cls, data: Any) -> Any:
        if not isinstance(data, dict) or data.get("prior") != "normal":
            return data
        for key in ("mean", "sd"):
            if type(data.get(key)) not in (int, float):
                raise KeyProblemError(key, "a normal prior needs a number here")
        reach = _NORMAL_REACH * data["sd"]
        # Few of a scenario's numbers can be negative, so a positive mean gets no bound below 0.
        low = data["mean"] - reach
        return {"min": max(low, 0) if data["mean"] > 0 else low, "max": data["mean"] + reach} | data

    def problems(self) -> Problems:
        if self.min > self.max:
            raise ValueError("the lower bound is above the upper one")
        if self.whole and not (self.min.is_integer() and self.max.is_integer()):
            raise ValueError("the bounds of a whole number must be whole")
        if self.prior == "loguniform" and self.min <= 0:
            yield "min", "must be above 0 for a log-uniform prior"
        if self.prior != "normal" and (self.mean, self.sd) != (None, None):
            yield "prior", 'mean and sd need prior = "normal"'
        if self.mean is not None and not self.min <= self.mean <= self.max:
            yield "mean", "must lie between min and max"


def _bounds(value: object) -> object:
    if isinstance(value, list) and len(value) == 2:
        return {"min": value[0], "max": value[1]}
    if not isinstance(value, dict):
        raise ValueError("must be [min, max], or { min = ..., max = ..., speed = ... }")
    return value


def _rising(scale: list[float]) -> list[float]:
    if scale[0] > scale[1] or scale[1] == 0:
        raise ValueError
    return scale


_Pair = Annotated[list[Annotated[float, Field(ge=0, le=1e9)]], PAIR]
Scale = Annotated[
    _Pair,
    AfterValidator(_rising),
    BeforeValidator(
        lambda scale: scale if isinstance(scale, list) else [scale, scale],
        json_schema_input_type=float | _Pair,
    ),
    expecting("a number above 0, or [min, max]"),
]
Parameter = Annotated[Bounds, BeforeValidator(_bounds, json_schema_input_type=list[float] | Bounds)]
_Parameters = Annotated[dict[str, Annotated[Parameter, Key.BOUNDS]], Field(max_length=64)]
Rate = Annotated[float, Field(ge=0, le=100), Key.STEERABLE]


class Swarm(Table):
    particles: Annotated[int, Field(ge=1, le=MAX_PARTICLES), WHOLE] = 200
    exploitation: Rate = 0.03
    exploration: Rate = 0.09
    randomness: Rate = 0.005
    patience: Annotated[Positive, Key.STEERABLE] = 350
    alpha: NonNegative = 0.05


class Abc(Table):
    particles: Annotated[int, Field(ge=10, le=100_000), WHOLE] | None = None


class Filter(Table):
    particles: Annotated[int, Field(ge=1, le=MAX_PARTICLES), WHOLE] = 1000
    # The independent filters that `epi filter` makes.
    runs: Annotated[int, Field(ge=1, le=10_000), WHOLE] | None = None


Noise = Literal["none", "binomial", "poisson", "negative_binomial"]
_Weekdays = Annotated[
    list[Annotated[float, Field(ge=0, le=1e6)]],
    Field(min_length=7, max_length=7),
    expecting("seven numbers of 0 or more, from Monday to Sunday"),
]


class Revisions(Table):
    """With this table, `data` is a reporting triangle or a table of versions, or else the latest
    of some copies of a file. Its last periods are taken to be incomplete, as earlier ones were."""

    copies: Annotated[list[FileName], Field(max_length=10_000), Key.NUMBERED] | None = None
    known_on: Text | None = None
    reported_on: Text | None = None
    delay: Text | None = None
    as_of: Annotated[datetime.date, Field(strict=False)] | None = None
    max_delay: Annotated[int, Field(ge=1, le=1000), WHOLE] | None = None

    def problems(self) -> Problems:
        keys = ("copies", "known_on", "reported_on", "delay")
        if len(given := [key for key in keys if getattr(self, key) is not None]) > 1:
            yield given[1], f"give either {given[0]} or {given[1]}, not both"


class Observed(CaseFile):
    """A series of counts, and how a run would be reported as that series."""

    observe: Text = "infections"
    ages: AgeRange | None = None
    scale: Annotated[Scale, Key.VARIABLE | Key.SCALE] = Field(default=[1.0, 1.0])
    delay: Annotated[Delay | None, Key.VARIABLE, Inside(Key.VARIABLE)] = None
    noise: Noise | None = None
    dispersion: Annotated[float, Field(ge=1e-3, le=1e6), Key.VARIABLE] | None = None
    weight: Annotated[float, Field(ge=1e-12, le=1e12)] | None = None
    trend: Curve | None = None
    weekdays: Annotated[_Weekdays | None, Key.NUMBERED, Inside(Key.VARIABLE)] = None
    background: Annotated[Annotated[float, Field(ge=0, le=1e12)] | None, Key.VARIABLE] = None
    revisions: Revisions | None = None


class FurtherSeries(Observed):
    """Without `data`, it is in the file of `[fit]`, and takes its ways of reading from there."""

    data: Annotated[FileName | None, Key.TEXT] = None  # type: ignore[assignment]


class Fit(Observed):
    start: Annotated[datetime.date, Field(strict=False)] | None = None
    offset: Annotated[int, Field(ge=-MAX_DAYS, le=MAX_DAYS), WHOLE, Key.VARIABLE] | None = None
    holdout: WholeDays | None = None
    series: Annotated[dict[str, FurtherSeries], Field(max_length=63)] | None = None
    loss: Literal["rmse", "poisson", "negative_binomial", "python"] = "rmse"
    runs_per_point: Annotated[int, Field(ge=1, le=1_000_000), WHOLE] = 1
    method: Literal["pso", "abc", "filter"] = "pso"
    evaluations: Annotated[Positive, Key.STEERABLE] = 100_000
    pso: Swarm = Field(default_factory=Swarm)
    abc: Abc = Field(default_factory=Abc)
    filter: Filter | None = None
    parameters: Annotated[_Parameters, Key.KEYED_BY_PATH] = Field(default_factory=dict)

    @property
    def particles(self) -> int:
        """The particles of each filter."""
        return (self.filter or Filter()).particles

    def tables(self) -> dict[str, Observed]:
        """The table of each series by its dotted key, with the options of `[fit]` filled in."""
        tables: dict[str, Observed] = {"fit": self}
        for name, table in (self.series or {}).items():
            shared = (*CaseFile.model_fields, "revisions")
            lacking = [key for key in shared if getattr(table, key) is None]
            taken = {key: getattr(self, key) for key in lacking if table.data is None}
            if table.column or table.line_list:
                taken |= {"column": table.column, "line_list": table.line_list}
            tables[f"fit.series.{name}"] = table.model_copy(update=taken)
        return tables

    def problems(self) -> Problems:
        yield from super().problems()
        if self.start and (self.offset is not None or "fit.offset" in self.parameters):
            yield "start", "give either start or offset, not both"
        for name in self.series or ():
            if name == self.name or not is_plain_name(name):
                rule = "give it a name of its own, without dots or quotes"
                yield "series", f"{shown(name)} can't name a series: {rule}"
        if self.runs_per_point > 1 and self.method != "pso":
            name = "ABC" if self.method == "abc" else "a filter"
            rule = f"the data are one outbreak, so {name} compares them with single runs"
            yield "runs_per_point", rule
        if self.runs_per_point > self.evaluations:
            yield "runs_per_point", "is more than the whole of fit.evaluations"
