"""From a curve's table to the kernel's, whose days are numbers."""

from epi.errors import InputError
from epi.scenario.keys import Data
from epi.scenario.schema import Settings
from epi.scenario.schema.curve import Curve
from epi.scenario.schema.fields import MAX_DAYS


def lower_curve(given: Settings, key: str, curve: Curve, own: Data) -> Data:
    """`own` is the curve's table, in which a varied number refers to its column."""
    if not curve.has_dates:
        return own
    if not given.day_zero:
        raise InputError(f"{key}.days: its dates need `start`, the date of day 0")
    days = (given.day_number(day) for day in curve.days)
    return own | {"days": [min(max(day, -MAX_DAYS), MAX_DAYS) for day in days]}
