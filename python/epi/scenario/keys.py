"""Dotted keys, such as `disease.latent.poisson`, as paths into a scenario's tables."""

import datetime
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

from epi.errors import InputError, shown
from epi.scenario.schema.contacts import KINDS
from epi.scenario.schema.disease import DURATION_KEYS, Duration, timed_states

Data: TypeAlias = dict[str, Any]

# The keys whose values are the names of files.
_FILE_KEYS = (
    r"contacts\.(layers\.[^.]+\.)?(path|matrix)|population\.people|fit\.(series\.[^.]+\.)?data"
    r"|contacts\.groups\.[^.]+\.template"
    r"|ages\.(pyramid|life_table)(\.\d+)?(\.path)?|compare\.posterior"
)
# The keys that hold a law, besides those of the presets' durations.
_WAITS = ("duration", "delay", "maternal", "waning", "tracing_delay")
# The tables whose own keys are dotted, with the keys that one of their entries can have.
KEYED_BY_PATH = {
    "sweep": ("from", "to", "step", "log"),
    "fit.parameters": ("min", "max", "speed", "whole", "prior", "mean", "sd"),
}
# The laws that have keys of the same names.
_LAWS = (".uniform", ".normal", ".gamma", ".lognormal", ".power", ".negative_binomial")
_MAX_DEPTH = 20


def split(key: str) -> list[str]:
    """`sweep.disease.transmission.step` has three parts, whether or not the middle is quoted."""
    key = key.replace('"', "").strip()
    for table, own_keys in KEYED_BY_PATH.items():
        if key.startswith(f"{table}."):
            path = key.removeprefix(f"{table}.")
            entry, _, last = path.rpartition(".")
            is_own = last in own_keys and entry and not entry.endswith(_LAWS)
            return [*table.split("."), *([entry, last] if is_own else [path])]
    return key.split(".")


def find(data: Any, path: list[str]) -> Any:
    """None where there is nothing."""
    for part in path:
        data = data.get(part) if isinstance(data, dict) else None
    return data


def assign(data: Data, key: str, value: object) -> None:
    """Set a key, or remove it if the value is None. What the new value rules out goes too."""
    *tables, last = path = split(key)
    if not all(path) or len(path) > _MAX_DEPTH:
        raise InputError(f"{shown(key)} is not a key; keys look like disease.transmission")
    table = data
    for depth, part in enumerate(path):
        if value is None and part not in table:
            return
        holds_a_law = depth > 0 and path[depth - 1] in (*DURATION_KEYS.values(), *_WAITS)
        if holds_a_law and part in Duration.known_keys() and part not in table:
            table.clear()
        if depth == len(tables):
            break
        inner = table.setdefault(part, {})
        if part in _WAITS and isinstance(inner, int):
            inner = table[part] = {}
        if isinstance(inner, list) and tables[:-1] == ["fit", "parameters"] and len(inner) == 2:
            inner = table[part] = {"min": inner[0], "max": inner[1]}
        if not isinstance(inner, dict):
            raise InputError(f"{key}: {part} is {shown(inner)}, not a table with keys of its own")
        table = inner
    if value is None:
        del table[last]
        return
    table[last] = value
    if path[0] == "interventions" and last in ("above", "below"):
        table.pop("above" if last == "below" else "below", None)
    if path == ["contacts", "networks"]:
        data.pop("runs", None)
    if path[0] == "contacts" and last == "kind" and str(value) in KINDS:
        for other in set(table) - set(KINDS[str(value)].known_keys()):
            del table[other]
    if path == ["disease", "model"]:
        for state in set(DURATION_KEYS) - set(timed_states(str(value).upper())):
            table.pop(DURATION_KEYS[state], None)


def names_a_file(key: str) -> bool:
    return bool(re.fullmatch(_FILE_KEYS, key))


def file_names(data: Data) -> Iterator[tuple[str, Any, str | int]]:
    """Where the names of files stand: a key for each, the table or list, and the place in it."""

    def within(table: Any, key: str, shown_as: str) -> Iterator[tuple[str, Any, str | int]]:
        places: Any = table.keys() if isinstance(table, dict) else ()
        if isinstance(table, list) and key.startswith("ages."):
            places = range(len(table))
        for place in places:
            name = place if isinstance(place, str) else str(place + 1)
            if isinstance(table[place], str) and names_a_file(key + name):
                yield shown_as + name, table, place
            yield from within(table[place], f"{key}{name}.", f"{shown_as}{name}.")

    yield from within(data, "", "")
    for name, arm in (find(data, ["compare", "scenarios"]) or {}).items():
        yield from within(arm, "", f"compare.scenarios.{name}.")
    for key, swept in (data.get("sweep") or {}).items():
        for place, value in enumerate(swept if isinstance(swept, list) else ()):
            if isinstance(value, str) and names_a_file(key):
                yield f"sweep.{key}.{place + 1}", swept, place
            elif isinstance(value, dict):
                yield from within(value, f"{key}.", f"sweep.{key}.{place + 1}.")


def leaves(data: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Every value that is not a table, with its dotted key."""
    for key, value in data.items():
        if isinstance(value, Mapping):
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def join_paths(data: Data) -> None:
    """Without quotes, TOML reads a swept or fitted key as nested tables. Join those up again."""

    def entries(table: Data, prefix: str) -> Iterator[tuple[str, Any]]:
        for key, value in table.items():
            inner = value.values() if isinstance(value, dict) else ()
            if inner and all(isinstance(entry, dict | list) for entry in inner):
                yield from entries(value, f"{prefix}{key}.")
            else:
                yield f"{prefix}{key}", value

    for name in KEYED_BY_PATH:
        if isinstance(table := find(data, name.split(".")), dict):
            joined = dict(entries(table, ""))
            table.clear()
            table.update(joined)


def plain(value: Any, depth: int = 0) -> Any:
    """A deep copy made of what TOML can hold: numpy's numbers, tuples and paths are converted."""
    if depth > _MAX_DEPTH:
        raise InputError(f"tables or lists are nested more than {_MAX_DEPTH} deep")
    if type(value) in (int, float, bool):
        return value
    if isinstance(value, str):
        if not value.isascii() and re.search("[\ud800-\udfff]", value):
            raise InputError(f"{value!a} is not valid text")
        return str(value)
    if isinstance(value, Mapping):
        return {str(k): plain(v, depth + 1) for k, v in value.items() if v is not None}
    if isinstance(value, list | tuple | range):
        return [plain(item, depth + 1) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist(), depth + 1)
    if isinstance(value, datetime.date):
        return value.isoformat()
    return os.fspath(value) if isinstance(value, os.PathLike) else value
