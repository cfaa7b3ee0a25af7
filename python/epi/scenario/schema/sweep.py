"""The `[sweep]` and `[design]` tables."""

from fractions import Fraction
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from epi.scenario.schema.fields import WHOLE, KeyProblemError, Table, expecting

MAX_AXIS = 1_000_000
MAX_POINTS = 100_000_000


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


class Range(Table):
    """Any value from `from` to `to`, as the design draws it: evenly, or evenly in its logarithm."""

    start: float = Field(alias="from")
    to: float
    log: bool = False

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.to < self.start:
            raise KeyProblemError("to", f"must not be below `from`, which is {self.start}")
        if self.log and self.start <= 0:
            raise KeyProblemError("from", "must be above 0, with log = true")
        return self


def _form(axis: object) -> str:
    if isinstance(axis, dict):
        return "<steps>" if "step" in axis else "<range>"
    if isinstance(axis, Steps | Range):
        return "<steps>" if isinstance(axis, Steps) else "<range>"
    return "<list>"


Axis = Annotated[
    Annotated[Steps, Tag("<steps>")]
    | Annotated[Range, Tag("<range>")]
    | Annotated[
        list[Any],
        Field(min_length=1, max_length=MAX_AXIS),
        expecting("a list of values, or { from = ..., to = ..., step = ... }"),
        Tag("<list>"),
    ],
    Discriminator(_form),
]


class Design(Table):
    """How a sweep draws from its ranges, and what it does with the runs."""

    method: Literal["grid", "latin", "sobol"] = "grid"
    points: Annotated[int, Field(ge=1, le=MAX_POINTS), WHOLE] | None = None
    sensitivity: bool = False
    rank: bool = False

    @model_validator(mode="after")
    def _holds_together(self) -> Self:
        if self.method == "grid" and self.points:
            raise KeyProblemError("points", 'only method = "latin" or "sobol" draws points')
        if self.method != "grid" and not self.points:
            raise KeyProblemError("points", "missing: say how many to draw, such as 256")
        if self.sensitivity and self.method != "sobol":
            raise KeyProblemError("sensitivity", 'needs method = "sobol"')
        if self.sensitivity and self.points and (self.points.bit_count() > 1 or self.points < 8):
            power = max(1 << self.points.bit_length(), 8)
            raise KeyProblemError("points", f"sensitivity needs a power of two, such as {power}")
        return self
