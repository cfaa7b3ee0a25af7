"""The times of a contact list, as days."""

import numpy as np
import polars as pl

from epi.errors import shown
from epi.readers.networks.listing import Ids
from epi.readers.networks.options import setting
from epi.readers.tables.dates import date_meanings, read_timestamps
from epi.readers.tables.numbers import read_floats
from epi.readers.tables.table import Table, fold

_IN_A_DAY = {"seconds": 86_400, "minutes": 1440, "hours": 24, "days": 1}
_NAMES = {"t", "time", "timestamp", "datetime", "date", "fecha", "contacttime"}
_MOST_DAYS = 100_000
# Numbers in this range are taken for Unix times, from 1985 to 2100.
_UNIX_TIMES = (4.7e8, 4.1e9)
# Proximity sensors report every 20 seconds.
_SENSOR_STEP = 20
_DATE = r"^\d{4}-\d\d-\d\d|^\d\d?[/.]\d\d?[/.]\d{4}"


def is_time_name(name: str) -> bool:
    return fold(name) in _NAMES or _unit_named(name) is not None


def _unit_named(name: str) -> str | None:
    return next((unit for unit in _IN_A_DAY if fold(name) in (unit, unit[:-1])), None)


def looks_timed(table: Table) -> bool:
    """Whether the first column holds times, and the next two hold two different people."""
    cells = table.text(0)
    if (table.text(1) == table.text(2)).sum() > len(table) / 100:
        return False
    return cells.str.contains(_DATE).all() or _in_seconds(cells)


def _in_seconds(cells: pl.Series) -> bool:
    whole = cells.cast(pl.Float64, strict=False).cast(pl.Int64, strict=False)
    if whole.null_count() > len(whole) / 100:
        return False
    times = whole.drop_nulls().unique().to_numpy()
    if _UNIX_TIMES[0] < times.min() and times.max() < _UNIX_TIMES[1]:
        return True
    # A few round numbers may be anything.
    return len(times) >= 10 and np.gcd.reduce(times - times.min()) == _SENSOR_STEP


def read_days(table: Table, place: int, unit: str | None, notes: list[str]) -> Ids:
    """A day starts at each whole number of days on the file's clock; the first in use is day 0."""
    cells, name = table.column(place), "".join(table.header[place : place + 1])
    dated = fold(name) in ("date", "fecha") and unit is None and len(cells[0]) == 8
    if dated or (date_meanings(cells[0]) and not cells[0].isdigit()):
        days = read_timestamps(table, place).to_numpy()
    else:
        times = read_floats(table, place, "time")
        unit = unit or _unit_named(name)
        if unit is None and not _in_seconds(cells):
            raise table.error(
                f"the times, such as {shown(cells[0])}, may be in any unit. "
                f"Give {setting('time_unit', 'seconds')}, or minutes, hours or days"
            )
        if unit is None:
            notes.append(
                f"Read the times as seconds; {setting('time_unit', 'days')} says otherwise."
            )
        days = np.floor(times / _IN_A_DAY[unit or "seconds"])
    if days.max() > days.min() + _MOST_DAYS:
        raise table.row_problem(
            int(days.argmax()),
            f"the times span more than the limit of {_MOST_DAYS:,} days; check time_unit",
        )
    counted: Ids = (days - days.min()).astype(np.uint32)
    return counted
