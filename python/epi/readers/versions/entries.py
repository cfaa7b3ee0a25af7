"""The rows of a table as entries: counts, each with its period and the day it became known."""

import datetime
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from epi.batch import Floats
from epi.errors import shown
from epi.readers.cases import Cases, months, periods
from epi.readers.cases.counts import read_counts
from epi.readers.cases.layout import find_columns
from epi.readers.cases.options import CaseOptions
from epi.readers.cases.series import in_periods
from epi.readers.cases.times import read_times
from epi.readers.tables.numbers import parse_whole
from epi.readers.tables.selection import find_column
from epi.readers.tables.table import Table, fold
from epi.readers.versions.forms import Form, delay_columns
from epi.readers.versions.versions import Integers, first_day

_LAST_DAY = datetime.date(9000, 1, 1).toordinal()


@dataclass(frozen=True)
class Entries:
    """Each array has an item for each entry. A row of a wide triangle has one for each delay."""

    table: Table
    # The file's own periods, before `period_days` joins any.
    calendar: Cases
    rows: Integers
    periods: Integers
    known_on: Integers
    counts: Floats
    # The column of counts, and those that say when.
    count_place: int
    time_places: list[int]
    is_line_list: bool
    # The period after the last one that the option `last` allows.
    end: int | None

    def select(self, kept: Integers) -> "Entries":
        return replace(
            self,
            rows=self.rows[kept],
            periods=self.periods[kept],
            known_on=self.known_on[kept],
            counts=self.counts[kept],
        )


def read_entries(table: Table, form: Form, options: CaseOptions) -> Entries:
    if form.kind == "wide":
        options = replace(options, column=form.column)
    # Here `period_days` only joins periods, so it must not make the rows count as consecutive.
    timed = replace(options, period_days=None, cumulative=False)
    data, chosen, place, at = find_columns(table, timed)
    when = find_column(data, form.column, f"--{form.kind.replace('_', '-')}")
    if at is None or at == when:
        raise data.error("name the column with the dates of the events in --time")
    if when == place and form.kind != "wide":
        raise data.error(f"{shown(form.column)} can't hold both the counts and when they came")
    is_list = options.column is None
    times = read_times(data, chosen, at, replace(timed, line_list=is_list))
    if not times.dated:
        raise data.error(f"the times in {shown(data.header[at])} must be dates, weeks or months")
    first, last = periods.window(data.path, times, options)
    kept = [first <= day <= last for day in times.days]
    step = times.unit if is_list else periods.step_within(data.path, times, kept, options)
    if not all(kept):
        chosen = chosen.filter(pl.Series(kept))
        times = replace(times, days=[day for day in times.days if first <= day <= last])
    periods.refuse_stray_dates(chosen, times, options)
    days = np.array(times.days)
    edges: dict[int, float | None] = dict.fromkeys([int(days.min()), int(days.max())], 0.0)
    calendar = replace(in_periods(chosen, times, edges, first, step, timed), counts=[])
    rows, numbers, places = np.arange(len(chosen)), (days - days.min()) // step, [place]
    if form.kind == "wide":
        columns = delay_columns(data.header)
        places, delays = list(columns), _wide_delays(data, columns, calendar)
        rows, numbers = np.tile(rows, len(places)), np.tile(numbers, len(places))
        known_on = last_days(calendar, numbers + np.repeat(delays, len(chosen)))
    elif form.kind == "delay":
        known_on = _after_delays(chosen, when, calendar, numbers, options)
    else:
        known_on = _dates(data, chosen, when, timed)
        if form.kind == "reported_on" and _name_periods(calendar, known_on, days):
            known_on = last_days(calendar, (known_on - days.min()) // step)
    if known_on.max() > _LAST_DAY:
        raise chosen.row_problem(int(rows[known_on.argmax()]), "the report is after the year 9000")
    time_places = [*times.places, *([] if form.kind == "wide" else [when])]
    counts = _counts(data, chosen, places, time_places, form, options)
    end = None if options.last is None else int(last - days.min()) // step + 1
    return Entries(
        chosen, calendar, rows, numbers, known_on, counts, place, time_places, is_list, end
    )


def last_days(calendar: Cases, numbers: Integers) -> Integers:
    """The ordinal of the last day of each of these periods."""
    if not calendar.period_months:
        return first_day(calendar, 0) + (numbers + 1) * calendar.period_days - 1
    distinct, places = np.unique(numbers, return_inverse=True)
    return np.array([first_day(calendar, one + 1) - 1 for one in distinct.tolist()])[places]


def _name_periods(calendar: Cases, reports: Integers, events: Integers) -> bool:
    """Whether the dates of reports stand for whole periods, in the way that the events' dates do.

    A report dated on the Monday that names its week may have come on any day of that week.
    """
    if calendar.period_months:
        return False
    return bool(((reports - events) % calendar.period_days == 0).all())


def _dates(data: Table, chosen: Table, place: int, options: CaseOptions) -> Integers:
    """Read a column of dates. A week or a month stands for its last day."""
    times = read_times(data, chosen, place, replace(options, line_list=True))
    if not times.dated:
        raise data.error(f"{shown(data.header[place])} must hold dates. Name delays in --delay")
    if times.in_months:
        ends = {one: months.first_date(min(one + times.unit, 12 * 9999)) for one in set(times.days)}
        return np.array([ends[month].toordinal() - 1 for month in times.days])
    return np.array(times.days, dtype=np.int64) + (times.unit - 1)


def _wide_delays(data: Table, columns: dict[int, int], calendar: Cases) -> Integers:
    """Return the delay of each column, in periods. The headings count periods or days."""
    delays = np.array(list(columns.values()))
    if (delays % calendar.period_days == 0).all():
        delays //= calendar.period_days
    if len(breaks := np.flatnonzero(np.diff(delays) != 1)):
        before, after = (data.header[list(columns)[breaks[0] + at]] for at in (0, 1))
        raise data.error(
            f"the column {shown(after)} follows {shown(before)}, but a triangle needs one column "
            f"for each delay of {calendar.period}"
        )
    return delays


def _after_delays(
    chosen: Table, place: int, calendar: Cases, numbers: Integers, options: CaseOptions
) -> Integers:
    """Return the day of each report. A delay counts from the end of the event's period."""
    values = {}
    for cell, line in chosen.first_lines(place).items():
        if (delay := parse_whole(cell)) is None or not 0 <= delay < periods.MAX_PERIODS:
            rule = "it must be a whole number from 0 to 100,000"
            raise chosen.problem(line, f"{shown(cell)} is not a delay: {rule}")
        values[cell] = delay
    delays = np.array([values[cell] for cell in chosen.column(place)], dtype=np.int64)
    name = fold(chosen.header[place])
    if "week" in name:
        return last_days(calendar, numbers) + 7 * delays
    in_days = "day" in name or bool((delays % calendar.period_days == 0).all())
    if calendar.period_days > 1 and "day" not in name:
        options.notes.append(
            f"Took the delays for {'days' if in_days else f'periods of {calendar.period}'}. A "
            "column called delay_days or delay_weeks says which."
        )
    if in_days:
        return last_days(calendar, numbers) + delays
    return last_days(calendar, numbers + delays)


def _counts(
    data: Table,
    chosen: Table,
    places: list[int],
    time_places: list[int],
    form: Form,
    options: CaseOptions,
) -> Floats:
    """Read the columns end to end, so that all of them have the same decimal mark."""
    lines, cells = pl.concat([chosen.lines] * len(places)), pl.concat(map(chosen.column, places))
    stacked = replace(chosen, frame=pl.DataFrame({"line": lines, "0": cells}), text_row=None)
    others = (c for row in data.sample() for at, c in enumerate(row) if at not in time_places)
    column = (cell for place in places for cell in data.distinct(place))
    if form.kind != "known_on":
        # A negative report takes back earlier ones. In a wide triangle, an empty cell is zero
        # only if it lies in the past, which `assembly` decides.
        empty = None if form.kind == "wide" else options.empty
        options = replace(options, falls="lower", empty=empty)
    return np.array(read_counts(stacked, 0, column, others, options), dtype=np.float64)
