"""The `[design]` table."""

from typing import Annotated, Literal

from pydantic import Field

from epi.scenario.schema.fields import WHOLE, Problems, Table

MAX_POINTS = 100_000_000


class Design(Table):
    """How a sweep draws from its ranges, and what it does with the runs."""

    method: Literal["grid", "latin", "sobol"] = "grid"
    points: Annotated[int, Field(ge=1, le=MAX_POINTS), WHOLE] | None = None
    sensitivity: bool = False
    rank: bool = False

    def problems(self) -> Problems:
        if self.method == "grid" and self.points:
            yield "points", 'only method = "latin" or "sobol" draws points'
        if self.method != "grid" and not self.points:
            yield "points", "missing: say how many to draw, such as 256"
        if self.sensitivity and self.method != "sobol":
            yield "sensitivity", 'needs method = "sobol"'
        if self.sensitivity and self.points and (self.points.bit_count() > 1 or self.points < 8):
            power = max(1 << self.points.bit_length(), 8)
            yield "points", f"sensitivity needs a power of two, such as {power}"
