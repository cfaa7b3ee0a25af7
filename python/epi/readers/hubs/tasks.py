"""A hub's `tasks.json`, which says what a file of forecasts may and must have.

The format is the hubverse's. Only the tasks that take quantiles at some horizons are kept.
"""

import datetime
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from epi.errors import InputError, choices, shown
from epi.readers.tables.text import read_text

_MOST_BYTES = 20_000_000
_MOST_HORIZON = 1000
_DATE_COLUMNS = ("reference_date", "origin_date", "forecast_date")
_FILLED = {"target", "horizon", "location", "target_end_date"}


@dataclass(frozen=True)
class Task:
    """What a hub asks for one target. A set that is None stands for a column that it lacks."""

    target: str
    #: The columns that identify a forecast, in the hub's order.
    columns: tuple[str, ...]
    date_column: str
    #: The value of each column that epi has nothing to put in. None leaves it empty.
    constants: dict[str, str | None]
    dates: frozenset[datetime.date]
    end_dates: frozenset[datetime.date] | None
    horizons: tuple[int, ...]
    locations: frozenset[str] | None
    required_locations: frozenset[str]
    levels: tuple[float, ...]
    #: The least and the greatest whole number that a value may be.
    bounds: tuple[float, float]
    #: The unit of the horizons, such as "week", or "" if the hub doesn't say.
    unit: str
    #: What else the hub requires of the same file, in words.
    also_required: tuple[str, ...]


def read_tasks(path: Path, target: str | None) -> list[Task]:
    """Return the tasks of a target. It needs no name if it is the only one with quantiles."""
    try:
        config = json.loads(read_text(path, limit=_MOST_BYTES).text)
        offered = [
            (name, task, one_round["model_tasks"])
            for one_round in config["rounds"]
            for task in one_round["model_tasks"]
            if "quantile" in task["output_type"] and _values(task["task_ids"].get("horizon"))
            for name in _targets(task)
        ]
        names = list(dict.fromkeys(name for name, _, _ in offered))
        if not names:
            raise InputError(f"{path}: no task takes quantiles at some horizons")
        if target is None and len(names) > 1:
            raise InputError(f"{path}: name one in forecast.target: {', '.join(names[:20])}")
        if target is not None and target not in names:
            problem = f"no task takes quantiles of {shown(target)} at some horizons"
            raise InputError(f"{path}: {problem}. {choices(target, names)}")
        return [_task(path, *own) for own in offered if target in (None, own[0])]
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except KeyError as error:
        raise InputError(f"{path}: not a hub's tasks.json, as it lacks {error}") from None
    except (TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(f"{path}: not a hub's tasks.json: {str(error)[:100]}") from None


def _values(entry: Any, kinds: tuple[str, ...] = ("required", "optional")) -> list[Any]:
    lists = [(entry or {}).get(kind) or [] for kind in kinds]
    if not all(isinstance(values, list) for values in lists):
        raise TypeError("required and optional values must be lists")
    return [value for values in lists for value in values]


def _targets(task: Any) -> list[str]:
    named = _values(task["task_ids"].get("target"))
    return list(map(str, named or [one["target_id"] for one in task["target_metadata"]]))


def _task(path: Path, target: str, task: Any, siblings: list[Any]) -> Task:
    ids, quantile = task["task_ids"], task["output_type"]["quantile"]
    date_column = next((name for name in _DATE_COLUMNS if _values(ids.get(name))), None)
    if date_column is None:
        raise InputError(f"{path}: {shown(target)} has no {' or '.join(_DATE_COLUMNS)}")
    columns = tuple(dict.fromkeys(name for one in (task, *siblings) for name in one["task_ids"]))
    constants = {}
    for name in columns:
        values = _values(ids.get(name))
        if name == date_column or (name in _FILLED and values):
            continue
        if len(values) > 1:
            raise InputError(f"{path}: {shown(target)} is forecast by {name}, which epi can't do")
        constants[name] = str(values[0]) if values else None
    horizons = _values(ids["horizon"])
    if not all(type(one) is int and abs(one) <= _MOST_HORIZON for one in horizons):
        raise ValueError(f"horizons must be whole numbers of at most {_MOST_HORIZON:,}")
    levels = sorted(set(map(float, _values(quantile["output_type_id"]))))
    if not levels or not all(0 < level < 1 for level in levels):
        raise ValueError("the levels of quantiles must lie between 0 and 1")
    low = max(math.ceil(quantile["value"].get("minimum", 0)), 0)
    high = math.floor(quantile["value"].get("maximum", 2**53))
    if high <= max(low, 1):
        raise InputError(f"{path}: {shown(target)} is at most {high}, and epi forecasts counts")
    units = [one.get("time_unit") for one in task.get("target_metadata") or ()]
    return Task(
        target=target,
        columns=columns,
        date_column=date_column,
        constants=constants,
        dates=_dates(ids[date_column]),
        end_dates=_dates(ids.get("target_end_date")) or None,
        horizons=tuple(sorted(set(horizons))),
        locations=frozenset(map(str, _values(ids.get("location")))) or None,
        required_locations=frozenset(map(str, _values(ids.get("location"), ("required",)))),
        levels=tuple(levels),
        bounds=(float(low), float(high)),
        unit=str(units[0] or "") if units else "",
        also_required=tuple(_also_required(target, task, siblings)),
    )


def _dates(entry: Any) -> frozenset[datetime.date]:
    return frozenset(map(datetime.date.fromisoformat, _values(entry)))


def _also_required(target: str, task: Any, siblings: list[Any]) -> Iterator[str]:
    for kind, output in task["output_type"].items():
        # Before version 4 of the format, an output was required by its parameters or its values.
        earlier = output.get("output_type_id_params", {}).get("is_required")
        earlier = earlier or _values(output.get("output_type_id"), ("required",))
        if kind != "quantile" and output.get("is_required", earlier):
            yield f"the output type {shown(kind)}"
    for one in siblings:
        for name in _values(one["task_ids"].get("target"), ("required",)):
            if name != target:
                yield f"the target {shown(name)}"
