"""Which form a table of what was known when has, going by the options and the header."""

import re
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from epi.errors import shown
from epi.readers.cases.options import CaseOptions
from epi.readers.cases.times import PLAIN_NAMES, is_time
from epi.readers.tables.table import Table, fold

Kind: TypeAlias = Literal["known_on", "reported_on", "delay", "wide"]

_NAMES: dict[Kind, str] = {
    "known_on": r"(asof|version|vintage|issue|release|snapshot)(date)?|knownon|datenstand",
    "reported_on": (
        r"(dateof|date|weekof)?(report(ed|ing)?|notification|notified)(on|date|week)?|meldedatum"
    ),
    "delay": r"(report(ing)?)?(delay|lag)\(?(in)?(days?|weeks?)?\)?",
}
# The heading of a delay is written as d3, delay_3, 3 days, +3, value_3d or, by R, as X3.
_DELAY = re.compile(r"(?:d|w|x|t|delay|lag|value|day|week)?\.?([>+]?)([0-9]{1,4})\+?([a-z]{0,5})")
_HEADER_ROWS = 50


@dataclass(frozen=True)
class Form:
    """`column` names the column that says when, or in a wide triangle that of the first delay."""

    kind: Kind
    column: str
    header: list[str]


def recognise(table: Table, options: CaseOptions, named: dict[Kind, str]) -> Form:
    """`named` has the column that the user has named, if any, under its option."""
    if len(named) > 1:
        raise table.error("give only one of --known-on, --reported-on and --delay")
    top: list[list[str]] = table[:_HEADER_ROWS].cells.to_list()
    rows = [row for row in top if len(row) > 1] or top
    for kind, name in named.items():
        holding = (row for row in rows if fold(name) in map(fold, row))
        return Form(kind, name, next(holding, rows[0]))
    for header in rows:
        if any(is_time(cell) and not _DELAY.fullmatch(fold(cell)) for cell in header):
            continue
        if form := _by_names(table, header, options):
            return form
    raise table.error(
        "no column says when a count became known. Name the dates of versions in --known-on, the "
        "dates of reports in --reported-on, or the delays in --delay; or head the columns of a "
        f"triangle d0, d1 and so on. The columns are: {', '.join(max(rows[:10], key=len)[:20])}"
    )


def _by_names(table: Table, header: list[str], options: CaseOptions) -> Form | None:
    delays = delay_columns(header)
    if len(delays) > 1 and not options.column:
        numbers = list(delays.values())
        first = header[next(iter(delays))]
        # Headings that are bare numbers could be years, or a row of data.
        if not first.isdigit() or (numbers[0] <= 1 and len(set(numbers)) == len(numbers)):
            return Form("wide", first, header)
    taken = {fold(options.time or ""), fold(options.column or "")}
    free = [name for name in header if fold(name) not in taken]
    for kind, pattern in _NAMES.items():
        found = [name for name in free if re.fullmatch(pattern, fold(name))]
        if len(found) > 1:
            flag = f"--{kind.replace('_', '-')}"
            raise table.error(f"name one of {' and '.join(map(shown, found))} in {flag}")
        if found:
            return Form(kind, found[0], header)
    # Beside a plain date, the hubs' reference date is the version's. Elsewhere it is the event's.
    if "date" in map(fold, header):
        for name in free:
            if fold(name) == "referencedate":
                return Form("known_on", name, header)
    return None


def delay_columns(header: list[str]) -> dict[int, int]:
    """Map the place of each column that is headed by a delay to that delay, from the shortest."""
    delays = {}
    for place, name in enumerate(header):
        match = _DELAY.fullmatch(fold(name))
        if match and re.fullmatch("(d|w|days?|weeks?)?", match[3]):
            delays[place] = int(match[2]) + (match[1] == ">")
    return dict(sorted(delays.items(), key=lambda column: column[1]))


def with_event_time(table: Table, form: Form, options: CaseOptions) -> CaseOptions:
    """Name the column of the events' times, since the case reader would find two of dates."""
    if options.time or form.kind in ("wide", "delay"):
        return options
    others = [name for name in form.header if fold(name) != fold(form.column)]
    if any(fold(name) in PLAIN_NAMES for name in others):
        return options
    rows = table.sample()
    dated = [
        name
        for place, name in enumerate(form.header)
        if name in others
        and 2 * sum(any(map(is_time, row[place : place + 1])) for row in rows) >= len(rows)
    ]
    return replace(options, time=dated[0]) if len(dated) == 1 else options
