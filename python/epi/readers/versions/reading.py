"""Reading one table that says what was known when."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from epi.errors import InputError, shown
from epi.readers.cases.options import CaseOptions
from epi.readers.cases.series import read_case_table
from epi.readers.tables.options import option
from epi.readers.tables.selection import find_column
from epi.readers.versions.assembly import assemble, period_count, version_dates
from epi.readers.versions.entries import Entries, read_entries
from epi.readers.versions.forms import Form, Kind, delay_columns, recognise, with_event_time
from epi.readers.versions.versions import MOST_COUNTS, Integers, Versions

_READ_AS = {
    "known_on": "Took each row for a period's whole count, as known on the date in {}.",
    "reported_on": "Took each row for {cases} on the date in {}.",
    "delay": "Took each row for {cases} after the delay in {}.",
    "wide": "Took the columns from {} on for {cases} after each delay.",
}


def read_versions(
    path: str | os.PathLike[str], column: str | None = None, **given: Any
) -> Versions:
    """Read one series. The options are those of `read_versions_by`."""
    return read_versions_by(path, None, column, **given)[""]


def read_versions_by(
    path: str | os.PathLike[str],
    by: str | None,
    column: str | None = None,
    *,
    known_on: str | None = None,
    reported_on: str | None = None,
    delay: str | None = None,
    failures: dict[str, InputError] | None = None,
    **given: Any,
) -> dict[str, Versions]:
    """Read a series for each value of the column `by`, in the order of those values.

    `known_on`, `reported_on` or `delay` names the column that says when a count became known, if
    its heading does not. `given` has the other fields of `CaseOptions`. If `failures` is given, a
    series with a gap, a repeated row or a count from the future goes there, and the rest are read.
    """
    options = CaseOptions(column, **given)
    if options.period_days is not None and options.period_days < 1:
        raise InputError(f"{option('period_days')} must be 1 or more")
    table = read_case_table(Path(path), options)
    named: dict[Kind, str | None] = {"known_on": known_on, "reported_on": reported_on}
    named["delay"] = delay
    form = recognise(table, options, {kind: name for kind, name in named.items() if name})
    if form.kind == "known_on" and (options.cumulative or options.line_list):
        raise table.error(
            "a table of versions must have each period's own count. For running totals or line "
            "lists, give a copy of the file for each version"
        )
    if options.prevalence and form.kind != "known_on":
        raise table.error(f"a triangle has new cases; leave out {option('prevalence')}")
    entries = read_entries(table, form, with_event_time(table, form, options))
    if entries.is_line_list and (form.kind == "known_on" or options.cumulative):
        raise table.error(f"name the column of counts in {option('column')}")
    cases = "all cases reported" if options.cumulative else "the cases newly reported"
    options.notes.append(_READ_AS[form.kind].format(shown(form.column), cases=cases))
    dates, groups = version_dates(entries, form.kind), _groups(entries, by)
    width = period_count(entries, form.kind, int(dates[-1]))
    if len(groups) * len(dates) * width > MOST_COUNTS:
        raise table.error(
            f"{len(groups):,} series of {width:,} periods in {len(dates):,} versions are more than "
            f"the limit of {MOST_COUNTS:,} counts. Look for a mistyped date, or keep fewer with "
            f"{option('first')} or {option('where')}"
        )
    size, found = _periods_to_join(entries, options), {}
    for label, members in groups.items():
        own = replace(options, notes=list(options.notes))
        try:
            versions = assemble(entries.select(members), form.kind, dates, width, own)
            versions = replace(
                versions,
                calendar=replace(versions.calendar, notes=tuple(own.notes)),
                max_delay=_max_delay(entries, form),
            )
            found[label] = _joined(entries, versions, size)
        except InputError as error:
            problem = InputError(f"{error} (for {by} = {shown(label)})") if by else error
            if failures is None:
                raise problem from None
            failures[label] = problem
    return found


def _groups(entries: Entries, by: str | None) -> dict[str, Integers]:
    """Find the entries of each series."""
    if by is None:
        return {"": np.arange(len(entries.rows))}
    place = find_column(entries.table, by, "--by")
    if place in (entries.count_place, *entries.time_places):
        raise entries.table.error(f"--by needs a column of labels, which {shown(by)} is not")
    labels = entries.table.column(place).gather(entries.rows).to_frame("label")
    groups = labels.with_row_index("entry").group_by("label").agg("entry").sort("label")
    return {
        label: members.to_numpy().astype(np.int64)
        for label, members in zip(groups["label"], groups["entry"], strict=True)
    }


def _max_delay(entries: Entries, form: Form) -> int | None:
    if form.kind != "wide":
        return None
    delays = list(delay_columns(entries.table.header).values())
    return len(delays) - (delays[0] == 0)


def _periods_to_join(entries: Entries, options: CaseOptions) -> int:
    calendar, asked = entries.calendar, options.period_days
    if asked and calendar.period_months:
        raise entries.table.error(f"the times are months; leave out {option('period_days')}")
    if asked and asked % calendar.period_days:
        raise entries.table.error(
            f"give {option('period_days')} as a multiple of {calendar.period_days}"
        )
    return asked // calendar.period_days if asked else 1


def _joined(entries: Entries, versions: Versions, size: int) -> Versions:
    """Join every `size` periods into one, and leave out those that a version has only in part."""
    if size == 1:
        return versions
    spans = np.column_stack([-(-versions.spans[:, 0] // size), versions.spans[:, 1] // size])
    kept, width = spans[:, 0] < spans[:, 1], versions.counts.shape[1] // size
    calendar = replace(versions.calendar, period_days=versions.calendar.period_days * size)
    if not kept.any():
        raise entries.table.error(f"there are no counts for a whole period of {calendar.period}")
    parts = versions.counts[kept, : width * size].reshape(-1, width, size)
    counts = np.cumsum(parts, axis=2)[:, :, -1] / (size if calendar.prevalence else 1)
    max_delay = versions.max_delay and -(-versions.max_delay // size)
    return Versions(versions.known_on[kept], counts, spans[kept], calendar, max_delay)
