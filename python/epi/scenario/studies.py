"""The `[sweep]` and `[fit]` tables."""

import datetime
from fractions import Fraction
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from epi.scenario.fields import (
    MAX_DAYS,
    WHOLE,
    FileName,
    KeyProblemError,
    NonNegative,
    Positive,
    Table,
    expecting,
)

MAX_AXIS = 1_000_000
MAX_PARTICLES = 1_000_000


class Steps(Table):
    """`from`, `from + step`, ... up to and including `to`, by decimal arithmetic."""

    start: float = Field(alias="from")
    to: float
    step: Annotated[float, Field(gt=0)]

    @property
    def count(self) -> int:
        start, to, step = (Fraction(repr(x)) for x in (self.start, self.to, self.step))
        return (to - start) // step + 1

    def values(self) -> list[float]:
        start, step = Fraction(repr(self.start)), Fraction(repr(self.step))
        unit = start.denominator * step.denominator
        first, stride = int(start * unit), int(step * unit)
        return [(first + index * stride) / unit for index in range(self.count)]

    @model_validator(mode="after")
    def _has_a_sensible_length(self) -> Self:
        if self.to < self.start:
            raise KeyProblemError("to", f"must not be below `from`, which is {self.start}")
        if self.count > MAX_AXIS:
            raise KeyProblemError("step", f"gives more than the limit of {MAX_AXIS:,} values")
        return self


Axis = Annotated[
    Annotated[Steps, Tag("<steps>")]
    | Annotated[
        list[Any],
        Field(min_length=1, max_length=MAX_AXIS),
        expecting("a list of values, or { from = ..., to = ..., step = ... }"),
        Tag("<list>"),
    ],
    Discriminator(lambda axis: "<steps>" if isinstance(axis, dict | Steps) else "<list>"),
]


class Bounds(Table):
    min: float
    max: float
    speed: Annotated[float, Field(gt=0)] | None = None
    whole: bool = False

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min > self.max:
            raise ValueError("the lower bound is above the upper one")
        if self.whole and not (self.min.is_integer() and self.max.is_integer()):
            raise ValueError("the bounds of a whole number must be whole")
        return self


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


_Pair = Annotated[list[Annotated[float, Field(ge=0, le=1e9)]], Field(min_length=2, max_length=2)]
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
Rate = Annotated[float, Field(ge=0, le=100)]


class Swarm(Table):
    particles: Annotated[int, Field(ge=1, le=MAX_PARTICLES), WHOLE] = 200
    exploitation: Rate = 0.03
    exploration: Rate = 0.09
    randomness: Rate = 0.005
    patience: Positive = 350
    alpha: NonNegative = 0.05


class Fit(Table):
    data: FileName
    column: str
    time: str | None = None
    period_days: Annotated[int, Field(ge=1, le=MAX_DAYS), WHOLE] | None = None
    start: Annotated[datetime.date, Field(strict=False)] | None = None
    offset: Annotated[int, Field(ge=-MAX_DAYS, le=MAX_DAYS), WHOLE] | None = None
    observe: str = "infections"
    scale: Scale = Field(default=[1.0, 1.0])
    method: Literal["pso"] = "pso"
    evaluations: Positive = 100_000
    pso: Swarm = Swarm()
    parameters: Annotated[dict[str, Parameter], Field(min_length=1, max_length=64)]

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if self.start and (self.offset is not None or "fit.offset" in self.parameters):
            raise KeyProblemError("start", "give either start or offset, not both")
        return self
