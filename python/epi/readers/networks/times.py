"""The times of a contact list, as days."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from epi.errors import InputError, shown
from epi.readers.cases.dates import meanings
from epi.readers.networks.grid import Grid
from epi.readers.networks.listing import Ids
from epi.readers.networks.options import setting
from epi.readers.tables.table import fold

_IN_A_DAY = {"seconds": 86_400, "minutes": 1440, "hours": 24, "days": 1}
_NAMES = {"t", "time", "timestamp", "datetime", "date", "fecha", "contacttime"}
_MOST_DAYS = 100_000
# From 1985 to 2100.
_UNIX_TIMES = (4.7e8, 4.1e9)
# Proximity sensors report every 20 seconds.
_SENSOR_STEP = 20
_DATE = r"^\d{4}-\d\d-\d\d|^\d\d?[/.]\d\d?[/.]\d{4}"


def is_time_name(name: str) -> bool:
    return fold(name) in _NAMES or _unit_named(name) is not None


def _unit_named(name: str) -> str | None:
    return next((unit for unit in _IN_A_DAY if fold(name) in (unit, unit[:-1])), None)


def looks_timed(grid: Grid) -> bool:
    """Whether the first column holds times, and the next two hold two different people."""
    cells = grid.column(0)
    if (grid.column(1) == grid.column(2)).sum() > len(grid) / 100:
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


def read_days(grid: Grid, place: int, name: str, unit: str | None, notes: list[str]) -> Ids:
    """A day starts at each whole number of days on the file's clock; the first in use is day 0."""
    cells = grid.column(place).fill_null("")
    dated = fold(name) in ("date", "fecha") and unit is None and len(cells[0]) == 8
    if dated or (meanings(cells[0]) and not cells[0].isdigit()):
        days = _dates(grid, cells)
    else:
        times = grid.numbers(place, "time")
        unit = unit or _unit_named(name)
        if unit is None and not _in_seconds(cells):
            raise InputError(
                f"{grid.path}: the times, such as {shown(cells[0])}, may be in any unit. "
                f"Give {setting('time_unit', 'seconds')}, or minutes, hours or days"
            )
        if unit is None:
            notes.append(
                f"Read the times as seconds; {setting('time_unit', 'days')} says otherwise."
            )
        days = np.floor(times / _IN_A_DAY[unit or "seconds"])
    if days.max() > days.min() + _MOST_DAYS:
        raise grid.problem(
            int(days.argmax()),
            f"the times span more than the limit of {_MOST_DAYS:,} days; check time_unit",
        )
    counted: Ids = (days - days.min()).astype(np.uint32)
    return counted


def _dates(grid: Grid, cells: pl.Series) -> NDArray[np.float64]:
    # Without their times of day, few are distinct.
    dates = cells.str.replace(r"[T ]\d\d?:\d\d.*", "")
    orders, read = {"dmy", "mdy", "ymd"}, {}
    for date in dates.unique(maintain_order=True):
        read[date] = meanings(date)
        if not (orders := orders & set(read[date])):
            problem = f"{shown(date)} is not a date like the others; write dates as 2009-06-14"
            raise grid.problem(dates.index_of(date) or 0, problem)
    for date, days in read.items():
        if len({days[order] for order in orders}) > 1:
            problem = f"no date shows the order of day and month in {shown(date)}"
            raise grid.problem(dates.index_of(date) or 0, f"{problem}; write dates as 2009-06-14")
    ordinals = {date: float(days[min(orders)]) for date, days in read.items()}
    return dates.replace_strict(ordinals, return_dtype=pl.Float64).to_numpy()
