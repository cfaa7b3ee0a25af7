"""Versions of a series that are kept as copies of its file."""

import datetime
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from epi.errors import InputError
from epi.readers.cases import read_cases
from epi.readers.tables.options import option
from epi.readers.versions.versions import (
    MOST_COUNTS,
    Versions,
    as_date,
    first_day,
    from_the_future,
    periods_ended,
)

File: TypeAlias = str | os.PathLike[str]
Copies: TypeAlias = Iterable[File] | Mapping[Any, File]

_DATE = re.compile(r"(?<![0-9])((?:19|20)[0-9]{2})([-_.]?)([01][0-9])\2([0-3][0-9])(?![0-9])")


def read_copies(files: Copies, column: str | None = None, **given: Any) -> Versions:
    """Read each file as `read_cases` does, with the same options.

    `files` maps each version's date to its file, or lists files that have the date in their names.
    """
    if given.get("period_days") is not None and given["period_days"] < 1:
        raise InputError(f"{option('period_days')} must be 1 or more")
    dated = by_date(files)
    copies = [read_cases(path, column, **given) for path in dated.values()]
    for path, cases in zip(dated.values(), copies, strict=True):
        if not cases.first_date:
            raise InputError(f"{path}: the times must be dates, weeks or months")
    earliest = min(copies, key=lambda cases: first_day(cases, 0))
    calendar = replace(earliest, counts=[], pooled=frozenset(), notes=copies[-1].notes)
    spans = []
    for (date, path), cases in zip(dated.items(), copies, strict=True):
        first = periods_ended(calendar, first_day(cases, 0) - 1)
        if cases.period != calendar.period or first_day(calendar, first) != first_day(cases, 0):
            raise InputError(
                f"{path}: its periods, of {cases.period} from {cases.first_date}, don't line up "
                f"with another copy's, of {calendar.period} from {calendar.first_date}"
            )
        ended = max(periods_ended(cases, date.toordinal()), 0)
        for period in range(ended, len(cases.counts)):
            if cases.counts[period] is not None:
                raise InputError(f"{path}: {from_the_future(cases, period, date.toordinal())}")
        spans.append((first, first + min(ended, len(cases.counts))))
    width = max(end for _, end in spans)
    if len(copies) * width > MOST_COUNTS:
        raise InputError(f"the copies have more than the limit of {MOST_COUNTS:,} counts")
    counts = np.full((len(copies), width), np.nan)
    for row, cases, (first, end) in zip(counts, copies, spans, strict=True):
        row[first:end] = np.array(cases.counts[: end - first], dtype=np.float64)
        # A count that covers several periods says nothing of the delays of one.
        row[[first + at + 1 for at in cases.pooled]] = np.nan
    known_on = np.array([date.toordinal() for date in dated])
    return Versions(known_on, counts, np.array(spans), calendar)


def by_date(files: Copies) -> dict[datetime.date, Path]:
    if isinstance(files, Mapping):
        pairs = [(as_date(date), Path(file)) for date, file in files.items()]
    else:
        pairs = [(_date_in_name(Path(file)), Path(file)) for file in files]
    dated: dict[datetime.date, Path] = {}
    for date, path in sorted(pairs):
        if dated.setdefault(date, path) != path:
            raise InputError(f"{dated[date]} and {path} are both of {date}; give only one of them")
    if not dated:
        raise InputError("there is no file to read")
    return dated


def _date_in_name(path: Path) -> datetime.date:
    """The date is in the file's name, or else in its folder's."""
    for name in (path.name, path.parent.name):
        dates = {f"{year}-{month}-{day}" for year, _, month, day in _DATE.findall(name)}
        if len(dates) > 1:
            raise InputError(f"{path}: the name has several dates; keep only that of the version")
        if dates:
            try:
                return as_date(dates.pop())
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
    raise InputError(f"{path}: each copy needs its date in its name, as in cases-2021-12-01.csv")
