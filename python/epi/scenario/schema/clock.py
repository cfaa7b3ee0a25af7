"""The keys `step_minutes` and `output_minutes`, which divide a day into steps and rows."""

from typing import Annotated, Any

from pydantic import AfterValidator, Field

from epi.scenario.schema.fields import MAX_DAYS, WHOLE

MINUTES_A_DAY = 1440
MAX_STEPS = 10_000_000


def _divisor_of_a_day(minutes: int) -> int:
    if MINUTES_A_DAY % minutes:
        raise ValueError(f"must divide the {MINUTES_A_DAY:,} minutes of a day, as 1, 15 and 60 do")
    return minutes


Minutes = Annotated[int, Field(ge=1, le=MINUTES_A_DAY), WHOLE, AfterValidator(_divisor_of_a_day)]


def most_days(step_minutes: int) -> int:
    return min(MAX_DAYS, MAX_STEPS * step_minutes // MINUTES_A_DAY)


def as_days(steps: Any, per_day: int) -> Any:
    """Convert a number, an array or a column of steps to days. Steps of a day stay integers."""
    return steps if per_day == 1 else steps / per_day
