"""Objects from Python that stand for a scenario's files: graphs, and pandas and polars tables.

Each is written to a file in the user's cache, so that provenance, resuming and servers can treat
it like any other file.
"""

import datetime
import os
from collections.abc import Mapping
from typing import Any

from epi.scenario.schema import Key, properties

_PLAIN = (str, int, float, datetime.date, datetime.time, os.PathLike, type(None))
_MAX_DEPTH = 20


def with_files(table: Mapping[str, Any]) -> dict[str, Any]:
    """Return a scenario's tables, or changes to them, with a file for each such object."""
    return {name: _converted(value, str(name), 0) for name, value in table.items()}


def _converted(value: Any, key: str, depth: int) -> Any:
    if isinstance(value, _PLAIN) or depth > _MAX_DEPTH:
        return value
    # A sweep's values, and a comparison's changes, are those of the key that they are listed under.
    if key.startswith("compare.scenarios.") and key.count(".") > 2:
        key = key.split(".", 3)[3]
    if isinstance(value, Mapping):
        return {name: _converted(one, f"{key}.{name}", depth + 1) for name, one in value.items()}
    is_swept, declared = key.startswith("sweep."), properties(key)
    if is_swept and isinstance(value, list | tuple):
        return [_converted(one, key.removeprefix("sweep."), depth + 1) for one in value]
    if Key.GRAPH in declared and not isinstance(value, list):
        from epi.readers.networks.python_graphs import as_contacts

        return as_contacts(value)
    if isinstance(value, list | tuple):
        may_hold_files = Key.FILE in properties(f"{key}.1")
        return (
            [_converted(one, f"{key}.1", depth + 1) for one in value] if may_hold_files else value
        )
    libraries = {kind.__module__.partition(".")[0] for kind in type(value).__mro__}
    if Key.FILE in declared and libraries & {"pandas", "polars"}:
        from epi.readers.tables.python_tables import as_file

        return as_file(value, key)
    return value
