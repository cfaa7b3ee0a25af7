"""`epi.nowcast`, which needs no scenario and makes no runs."""

import datetime
import os
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from epi.delays import estimate_together
from epi.errors import InputError, first_unknown, shown, warn
from epi.forks import require_polars
from epi.output import check_writable
from epi.readers.cases.options import CaseOptions
from epi.readers.versions import Versions, as_date, read_copies, read_versions_by
from epi.readers.versions.copies import Copies, File
from epi.results.nowcast import FILES, NowcastResult

_WHEN = ("known_on", "reported_on", "delay")
_OPTIONS = (*_WHEN, *(field.name for field in fields(CaseOptions) if field.name != "notes"))


def nowcast(
    data: File | Copies,
    *,
    as_of: datetime.date | str | None = None,
    by: str | None = None,
    max_delay: int | None = None,
    out: str | os.PathLike[str] | None = None,
    **options: Any,
) -> NowcastResult:
    """Estimate what the latest counts will come to, from how earlier ones were revised.

    `data` is a file with a reporting triangle or with versions of a series. It can also be copies
    of a case file: a list of files with dates in their names, or a mapping from dates to files.
    Nothing later than `as_of` is used. `by` names a column of places or groups, which each get a
    nowcast and learn from each other. A count is taken for final after `max_delay` periods. With
    `out`, the result is saved in that folder. `options` are those of a case file, such as `column`
    and `where`; and `known_on`, `reported_on` or `delay` names the column that says when.

        epi.nowcast("triangle.csv", as_of="2021-12-01").bands
    """
    require_polars()
    if unknown := first_unknown(options, _OPTIONS):
        raise InputError(f"nowcast has no option {unknown}")
    options = {key: value for key, value in options.items() if value is not None}
    date = None if as_of is None else as_date(as_of)
    given = [data] if isinstance(data, str | os.PathLike) else data
    copies = given if isinstance(given, Mapping) else list(given)
    paths = [Path(file) for file in (copies.values() if isinstance(copies, Mapping) else copies)]
    for name in () if out is None else FILES:
        check_writable(Path(out or ".") / name, inputs=paths)
    if len(paths) == 1 and not isinstance(copies, Mapping):
        series = _from_table(paths[0], by, date, options)
    elif by or any(key in options for key in _WHEN):
        raise InputError(
            "--by, --known-on, --reported-on and --delay are for one table, not for copies of a "
            "file. Choose a series of the copies with --where"
        )
    else:
        versions = read_copies(copies, **options)
        series = {options.get("column", "cases"): versions.as_of(date) if date else versions}
    latest = max(one.dates[-1] for one in series.values())
    notes = list(dict.fromkeys(note for one in series.values() for note in one.calendar.notes))
    if date and latest < date:
        notes.append(f"The latest version by {date} is that of {latest}.")
    result = NowcastResult(estimate_together(series, max_delay), latest, notes)
    if out is not None:
        result.save(out)
    return result


def _from_table(
    path: Path, by: str | None, date: datetime.date | None, options: dict[str, Any]
) -> dict[str, Versions]:
    """A series that can't be used is left out with a warning, unless no other is left."""
    failures: dict[str, InputError] = {}
    series = {}
    for label, versions in read_versions_by(path, by, failures=failures, **options).items():
        try:
            name = label if by else options.get("column", "cases")
            series[name] = versions.as_of(date) if date else versions
        except InputError as error:
            failures[label] = InputError(f"{path}: {error}")
    if not series:
        raise next(iter(failures.values()))
    for label, problem in failures.items():
        warn(f"left out {shown(label)}: {problem}")
    return series
