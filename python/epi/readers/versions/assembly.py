"""From the entries of one series to its `Versions`."""

import datetime
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from epi.batch import Floats
from epi.errors import InputError, warn
from epi.readers.cases.options import CaseOptions
from epi.readers.cases.repeats import by_time
from epi.readers.cases.row_times import Times
from epi.readers.tables.options import option
from epi.readers.versions.entries import Entries, last_days
from epi.readers.versions.forms import Kind
from epi.readers.versions.versions import (
    Integers,
    Versions,
    first_day,
    from_the_future,
    periods_ended,
)

# Every date's ordinal is below this, so a period and a date make one number.
_DAYS = 4_000_000
# Fewer pairs of reports than this could all rise by chance.
_ENOUGH_PAIRS = 30


def version_dates(entries: Entries, kind: Kind) -> Integers:
    """The dates of a file's versions, which all of its series share."""
    counted = entries.known_on[~np.isnan(entries.counts)]
    if not len(counted):
        raise entries.table.error("the table has no counts")
    if kind == "known_on":
        return np.unique(entries.known_on[entries.known_on <= counted.max()])
    today = int(counted.max())
    ends = last_days(entries.calendar, np.arange(max(periods_ended(entries.calendar, today), 0)))
    if not len(ends) and (entries.known_on >= first_day(entries.calendar, 0)).all():
        raise entries.table.error(f"no period had ended by the last report, of {_date(today)}")
    if not len(ends) or np.isin(counted, ends).all():
        return np.union1d(ends, [today])
    return np.arange(ends[0], today + 1)


def period_count(entries: Entries, kind: Kind, today: int) -> int:
    """In a long triangle, a period without a row is one of which nothing has been reported yet."""
    listed = int(entries.periods.max()) + 1
    if kind in ("known_on", "wide"):
        return listed
    ended = periods_ended(entries.calendar, today)
    return max(listed, min(ended, entries.end or ended))


def assemble(
    entries: Entries, kind: Kind, dates: Integers, width: int, options: CaseOptions
) -> Versions:
    """`dates` are those of the versions, and `width` is the number of periods."""
    _refuse_the_future(entries, kind)
    if kind == "wide":
        entries = _known_cells(entries, int(dates[-1]), options)
    entries = entries.select(np.flatnonzero(entries.known_on <= dates[-1]))
    if np.isnan(entries.counts).all():
        raise entries.table.error("the series has no counts")
    entries = _without_repeats(entries, kind, options)
    cells = np.searchsorted(dates, entries.known_on), entries.periods
    ended = last_days(entries.calendar, np.arange(width)) <= dates[:, None]
    if kind == "known_on" or options.cumulative:
        counts, listed = _latest(entries, cells, ended.shape)
    else:
        counts = np.zeros(ended.shape)
        np.add.at(counts, cells, entries.counts)
        counts = np.cumsum(counts, axis=0)
        _refuse_negatives(entries, counts, dates)
        _warn_of_totals(entries)
    if kind == "wide":
        listed = np.broadcast_to(np.isin(np.arange(width), entries.periods), ended.shape)
    elif kind != "known_on":
        listed = np.ones(ended.shape, dtype=bool)
    listed = listed & ended
    kept = listed.any(axis=1)
    counts, listed, dates = counts[kept], listed[kept], dates[kept]
    if not len(dates):
        raise entries.table.error("the series has no period that has ended")
    spans = np.column_stack([listed.argmax(axis=1), width - listed[:, ::-1].argmax(axis=1)])
    inside = (spans[:, :1] <= np.arange(width)) & (np.arange(width) < spans[:, 1:])
    if not options.empty and len(gaps := np.argwhere(inside & ~listed)):
        raise _gap(entries, int(gaps[0, 1]), int(dates[gaps[0, 0]]) if kind == "known_on" else None)
    counts[~listed] = np.nan
    if options.empty == "zero":
        counts[inside & ~listed] = 0.0
    return Versions(dates, counts, spans, entries.calendar)


def _date(day: int) -> datetime.date:
    return datetime.date.fromordinal(day)


def _refuse_the_future(entries: Entries, kind: Kind) -> None:
    """A report may come while its period lasts. A version's count must be of a whole period."""
    calendar = entries.calendar
    if kind == "known_on":
        earliest = last_days(calendar, entries.periods)
    else:
        earliest = last_days(calendar, entries.periods - 1) + 1
    early = np.flatnonzero((entries.known_on < earliest) & ~np.isnan(entries.counts))
    if len(early):
        at = early[0]
        period, known_on = int(entries.periods[at]), int(entries.known_on[at])
        problem = from_the_future(calendar, period, known_on)
        if kind != "known_on":
            problem = (
                f"the report of {_date(known_on)} comes before its event, of "
                f"{_date(first_day(calendar, period))}. Correct one of the two dates"
            )
        raise entries.table.row_problem(int(entries.rows[at]), problem)


def _known_cells(entries: Entries, today: int, options: CaseOptions) -> Entries:
    """Check that only the future of a wide triangle is empty."""
    holes = np.isnan(entries.counts) & (entries.known_on <= today)
    if holes.any() and not options.empty:
        at = np.flatnonzero(holes)[entries.rows[holes].argmin()]
        latest = np.flatnonzero((entries.known_on == today) & ~np.isnan(entries.counts))
        source = (
            f", as on line {entries.table.lines[int(entries.rows[latest[0]])]}"
            if len(latest)
            else ""
        )
        raise entries.table.row_problem(
            int(entries.rows[at]),
            f"the cell for the reports of {_date(int(entries.known_on[at]))} is empty, though the "
            f"triangle goes on to {_date(today)}{source}. If an empty cell means none, give "
            f"{option('empty', 'zero')}",
        )
    future = entries.counts[entries.known_on > last_days(entries.calendar, entries.periods).max()]
    if len(future) > 2 and (future == 0).all() and not options.cumulative:
        warn(
            f"{entries.table.path}: every cell after the last row's date is 0. If those are not "
            "known yet, leave them empty, or give that date in --as-of"
        )
    if options.empty != "zero":
        return entries
    if options.cumulative:
        return entries.select(np.flatnonzero(~holes))
    return replace(entries, counts=np.where(holes, 0.0, entries.counts))


def _without_repeats(entries: Entries, kind: Kind, options: CaseOptions) -> Entries:
    """Add up the entries of one period and day, or refuse them, by the case reader's rules."""
    keys = entries.periods * _DAYS + entries.known_on
    distinct, firsts = np.unique(keys, return_index=True)
    if len(distinct) == len(keys):
        return entries.select(firsts)
    table = replace(entries.table, frame=entries.table.frame[entries.rows])
    counts = [None if np.isnan(count) else count for count in entries.counts.tolist()]
    times = Times(keys.tolist(), True, entries.time_places)
    if kind == "wide" and not options.repeats:
        # The other delays would be named as the columns that tell the rows apart.
        table = replace(table, header=table.header[: entries.count_place + 1])
    rules = replace(options, line_list=entries.is_line_list, cumulative=False)
    sums = by_time(table, entries.count_place, times, counts, rules)
    return replace(entries.select(firsts), counts=np.array(list(sums.values()), dtype=np.float64))


def _latest(
    entries: Entries, cells: tuple[Integers, Integers], shape: tuple[int, ...]
) -> tuple[Floats, NDArray[np.bool_]]:
    """Return each version's counts, and which periods have had a row by then.

    A count stands until a later row replaces it, since archives often keep only the changes.
    """
    source = np.full(shape, -1)
    # The entries of a period are in order of date, so the greatest index is the latest.
    np.maximum.at(source, cells, np.arange(len(entries.counts)))
    source = np.maximum.accumulate(source, axis=0)
    return np.where(source >= 0, entries.counts[source], 0.0), source >= 0


def _refuse_negatives(entries: Entries, counts: Floats, dates: Integers) -> None:
    if len(negative := np.argwhere(counts < 0)):
        version, period = negative[0].tolist()
        at = np.flatnonzero((entries.periods == period) & (entries.known_on <= dates[version]))[-1]
        raise entries.table.row_problem(
            int(entries.rows[at]),
            f"the reports for {_date(first_day(entries.calendar, period))} add up to "
            f"{counts[version, period]:,.10g} by {_date(int(dates[version]))}, which is below zero",
        )


def _warn_of_totals(entries: Entries) -> None:
    """New reports thin out as the delay grows, so counts that seldom fall are running totals."""
    changes = np.diff(entries.counts)[np.diff(entries.periods) == 0]
    rises, falls = int((changes > 0).sum()), int((changes < 0).sum())
    if rises >= _ENOUGH_PAIRS and rises > 5 * falls and not entries.is_line_list:
        warn(
            f"{entries.table.path}: the counts of a period seldom fall from one report to the "
            f"next. If each is the total so far, give {option('cumulative')}"
        )


def _gap(entries: Entries, period: int, version: int | None) -> InputError:
    where = f"the version of {_date(version)}" if version else "the triangle"
    first, after = (first_day(entries.calendar, period + at) for at in (0, 1))
    when = f"{_date(first)}" + (f" to {_date(after - 1)}" if after - first > 1 else "")
    return entries.table.error(
        f"{where} has a gap: there is no row for {when}. Add one, or say what it means with "
        f"{option('empty', 'missing', 'zero')}"
    )
