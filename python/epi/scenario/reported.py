"""A series whose file says what was known when, and how complete its last counts are."""

from collections.abc import Mapping
from pathlib import Path, PureWindowsPath

from epi.delays import Completeness, estimate
from epi.errors import InputError
from epi.readers.versions import Versions, read_copies, read_versions_by
from epi.readers.versions.copies import by_date
from epi.scenario.schema.fit import Observed, Revisions


def read_revised(
    key: str,
    table: Observed,
    path: Path,
    files: Mapping[str, Path],
    by: str | None = None,
    failures: dict[str, InputError] | None = None,
) -> dict[str, Versions]:
    """Read the versions of the series at `key`, up to its `as_of`.

    `files` are the scenario's. `by` and `failures` are as for `read_versions_by`.
    """
    revisions, options = table.revisions or Revisions(), table.options
    if revisions.copies is None:
        when = revisions.model_dump(include={"known_on", "reported_on", "delay"})
        found = read_versions_by(path, by, failures=failures, **when, **options)
    elif by:
        raise InputError(f"{key}.revisions.copies: copies give one series, and not many locations")
    else:
        # On a server the files have other names, so the dates come from those in the scenario.
        paths = {_portable(table.data or str(path)): path}
        for number, name in enumerate(revisions.copies, start=1):
            paths[_portable(name)] = files[f"{key}.revisions.copies.{number}"]
        dated = {date: paths[name] for date, name in by_date(list(paths)).items()}
        found = {"": read_copies(dated, **options)}
    if not revisions.as_of:
        return found
    known = {}
    for label, versions in found.items():
        try:
            known[label] = versions.as_of(revisions.as_of)
        except InputError as error:
            problem = InputError(f"{key}.revisions.as_of: {error}")
            if failures is None:
                raise problem from None
            failures[label] = problem
    return known


def _portable(name: str) -> Path:
    return Path(PureWindowsPath(name).as_posix())


def completeness(key: str, table: Observed, path: Path, files: Mapping[str, Path]) -> Completeness:
    assert table.revisions
    return estimate(read_revised(key, table, path, files)[""], table.revisions.max_delay)
