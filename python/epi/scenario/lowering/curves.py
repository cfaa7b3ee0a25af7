"""From a curve's table to the kernel's, which lists its points and numbers its days."""

import datetime
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from epi import corrections
from epi.errors import InputError, warn
from epi.readers.tables.text import stamp
from epi.scenario import Scenario, files, settings
from epi.scenario.keys import Data
from epi.scenario.schema.curve import Curve
from epi.scenario.schema.fields import MAX_DAYS

if TYPE_CHECKING:
    from epi.readers.curves import Points


def lower_curve(scenario: Scenario, key: str, curve: Curve, own: Data) -> Data:
    """`own` is the curve's table, in which a varied number refers to its column."""
    days: Sequence[int | datetime.date]
    if curve.file:
        path = files(scenario)[f"{key}.file"]
        points = _read(path, stamp(path), curve.model_dump_json(exclude={"between"}))
        days, source = points.days, "file"
        own = {"values": points.values, "between": curve.between}
    elif curve.days and curve.has_dates:
        days, source = curve.days, "days"
    else:
        return own
    given = settings(scenario)
    if not (isinstance(days[0], int) or given.day_zero):
        raise InputError(f"{key}.{source}: its dates need `start`, the date of day 0")
    numbers = [given.day_number(day) for day in days]
    if curve.file and (numbers[0] > given.days or numbers[-1] < 0):
        warn(
            f"{key}.file: its values, from {days[0]} to {days[-1]}, all lie outside the run, so "
            "the curve is flat"
        )
    return own | {"days": [min(max(day, -MAX_DAYS), MAX_DAYS) for day in numbers]}


@corrections.cached(16)
def _read(path: Path, _stamp: object, table: str) -> "Points":
    """A sweep lowers many scenarios with the same file. `table` is the curve as JSON."""
    from epi.readers.curves import read_curve

    return read_curve(path, **Curve.model_validate_json(table).ways_of_reading)
