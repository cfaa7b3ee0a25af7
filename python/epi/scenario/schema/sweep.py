"""The `[sweep]` table, which gives each swept key its steps, its range or a list of values."""

from fractions import Fraction
from typing import Annotated, Any

from pydantic import Discriminator, Field, Tag

from epi.scenario.schema.fields import Problems, Table, expecting

MAX_AXIS = 1_000_000


class _Interval(Table):
    start: float = Field(alias="from")
    to: float

    def problems(self) -> Problems:
        if self.to < self.start:
            yield "to", f"must not be below `from`, which is {self.start}"


class Steps(_Interval):
    """`from`, `from + step`, ... up to and including `to`, by decimal arithmetic."""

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

    def problems(self) -> Problems:
        yield from super().problems()
        if self.count > MAX_AXIS:
            yield "step", f"gives more than the limit of {MAX_AXIS:,} values"


class Range(_Interval):
    """Any value from `from` to `to`, as the design draws it: evenly, or evenly in its logarithm."""

    log: bool = False

    def problems(self) -> Problems:
        yield from super().problems()
        if self.log and self.start <= 0:
            yield "from", "must be above 0, with log = true"


def _form(axis: object) -> str:
    if isinstance(axis, Steps) or (isinstance(axis, dict) and "step" in axis):
        return "<steps>"
    return "<range>" if isinstance(axis, dict | Range) else "<list>"


_Axis = Annotated[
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
Sweep = Annotated[dict[str, _Axis], Field(min_length=1, max_length=64)]
