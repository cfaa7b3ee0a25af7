"""The times of a contact list, as days."""

from dataclasses import replace

import numpy as np
import polars as pl

from epi.errors import shown
from epi.readers.networks.listing import Ids
from epi.readers.networks.options import setting
from epi.readers.tables.dates import date_meanings, read_timestamps, without_times_of_day
from epi.readers.tables.numbers import read_floats
from epi.readers.tables.pieces import OnlyWholeError, refuse_commas
from epi.readers.tables.table import Table, fold

_IN_A_DAY = {"seconds": 86_400, "minutes": 1440, "hours": 24, "days": 1}
_NAMES = {"t", "time", "timestamp", "datetime", "date", "fecha", "contacttime"}
_MOST_DAYS = 100_000
# Numbers in this range are taken for Unix times, from 1985 to 2100.
_UNIX_TIMES = (4.7e8, 4.1e9)
# Proximity sensors report every 20 seconds.
_SENSOR_STEP = 20
_FEWEST_STEPS = 10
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
    return len(times) >= _FEWEST_STEPS and np.gcd.reduce(times - times.min()) == _SENSOR_STEP


def read_days(table: Table, place: int, unit: str | None, notes: list[str]) -> Ids:
    """A day starts at each whole number of days on the file's clock; the first in use is day 0."""
    cells, name = table.column(place), "".join(table.header[place : place + 1])
    if _are_dates(cells[0], name, unit):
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


def _are_dates(first: str, name: str, unit: str | None) -> bool:
    dated = fold(name) in ("date", "fecha") and unit is None and len(first) == 8
    return dated or bool(date_meanings(first) and not first.isdigit())


class Calendar:
    """The days of a list that comes in pieces.

    It keeps the few rows that decide how `read_days` reads all the others, or what it refuses, and
    has each piece read below those.
    """

    def __init__(self, head: Table, place: int, unit: str | None) -> None:
        self._place, self._unit, name = place, unit, head.header[place : place + 1]
        self._has_dates = _are_dates(head[:1].column(place)[0], "".join(name), unit)
        none = pl.DataFrame(schema={"line": pl.Int64, "time": pl.String})
        self._kept = Table(head.path, none, header=name)

    def add(self, piece: Table) -> None:
        table = self._below_the_kept(piece)
        choose = _first_of_each_date if self._has_dates else _deciding_numbers
        self._kept = table.filter(choose(table.column(0)))
        if len(self._kept) > 2 * _MOST_DAYS:
            raise OnlyWholeError

    def span(self) -> int:
        """Count the days from the first to the last, once every piece has been added."""
        return int(read_days(self._kept, 0, self._unit, []).max()) + 1

    def days(self, piece: Table) -> Ids:
        return read_days(self._below_the_kept(piece), 0, self._unit, [])[len(self._kept) :]

    def _below_the_kept(self, piece: Table) -> Table:
        rows = pl.DataFrame({"line": piece.lines, "time": piece.column(self._place)})
        return replace(self._kept, frame=pl.concat([self._kept.frame, rows]))


def _first_of_each_date(cells: pl.Series) -> pl.Series:
    return without_times_of_day(cells).is_first_distinct()


def _deciding_numbers(cells: pl.Series) -> pl.Series:
    refuse_commas(cells)
    times, kept = cells.cast(pl.Float64, strict=False).to_numpy(), np.zeros(len(cells), np.bool_)
    kept[0] = True
    if not (is_number := np.isfinite(times)).all():
        kept[is_number.argmin()] = True
        return pl.Series(kept)
    if np.abs(times).max() >= 2**62:
        raise OnlyWholeError
    # These are the earliest, the latest, and the first of the last day in each unit.
    kept[[times.argmin(), times.argmax()]] = True
    kept[[np.floor(times / length).argmax() for length in _IN_A_DAY.values()]] = True
    # These show whether the times come in a sensor's steps.
    whole = times.astype(np.int64)
    kept[pl.Series(whole).arg_unique().sort().head(_FEWEST_STEPS).to_numpy()] = True
    kept[1:] |= np.diff(np.gcd.accumulate(whole - whole[0])) != 0
    return pl.Series(kept)
