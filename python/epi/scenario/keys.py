"""Dotted keys, such as `disease.latent.poisson`, as paths into a scenario's tables."""

import datetime
import os
import re
from collections.abc import Iterator, Mapping
from collections.abc import Set as AbstractSet
from typing import Any, TypeAlias

from epi.errors import InputError, shown
from epi.scenario.schema.lookup import declaration, keys_with, properties
from epi.scenario.schema.markers import Key, RulesOut

Data: TypeAlias = dict[str, Any]

_MAX_DEPTH = 20


def keyed_by_path() -> list[str]:
    """The tables whose own keys are dotted keys of the scenario."""
    return [*keys_with(Key.KEYED_BY_PATH), *keys_with(Key.KEYED_BY_PATH, "fit")]


def split(key: str) -> list[str]:
    """Split a key at its dots, but not within a swept or fitted key, whether or not it is quoted.

    `sweep.disease.transmission.step` gives `["sweep", "disease.transmission", "step"]`.
    """
    key = key.replace('"', "").strip()
    for table in keyed_by_path():
        if key.startswith(f"{table}."):
            head, rest = table.split("."), key.removeprefix(f"{table}.")
            entry, _, last = rest.rpartition(".")
            is_own = entry and last in dict(declaration([*head, entry]).fields())
            is_own = is_own and Key.LAW_PARAMETERS not in properties(entry)
            return [*head, entry, last] if is_own else [*head, rest]
    return key.split(".")


def find(data: Any, path: list[str]) -> Any:
    """The value at `path` in nested tables, or None if there is none."""
    for part in path:
        if isinstance(data, list):
            data = _numbered(data)
        data = data.get(part) if isinstance(data, dict) else None
    return data


def _numbered(items: list[Any]) -> Data:
    return {str(number): item for number, item in enumerate(items, start=1)}


def assign(data: Data, key: str, value: object) -> None:
    """Set a key, or remove it if the value is None. What the new value rules out goes too."""
    *tables, last = path = split(key)
    if not all(path) or len(path) > _MAX_DEPTH:
        raise InputError(f"{shown(key)} is not a key; keys look like disease.transmission")
    # `within` is the path from the top of the scenario, or of a table of changes to it.
    within: list[str] = []
    table = data
    for depth, part in enumerate(path):
        if value is None and part not in table:
            return
        outer = declaration(within)
        if Key.LAW in outer.properties and part in dict(outer.fields()) and part not in table:
            table.clear()
        if depth == len(tables):
            break
        within = [part] if Key.CHANGES in outer.properties else [*within, part]
        inner, declared = table.setdefault(part, {}), declaration(within).properties
        if Key.LAW in declared and isinstance(inner, int):
            inner = table[part] = {}
        if Key.BOUNDS in declared and isinstance(inner, list) and len(inner) == 2:
            inner = table[part] = {"min": inner[0], "max": inner[1]}
        if Key.NUMBERED in declared and isinstance(inner, list) and depth + 1 == len(tables):
            if value is None or last not in _numbered(inner):
                rule = f"the items of {part} are numbered from 1 to {len(inner)}, and need values"
                raise InputError(f"{key}: {rule}")
            inner[int(last) - 1] = value
            return
        if not isinstance(inner, dict):
            raise InputError(f"{key}: {part} is {shown(inner)}, not a table with keys of its own")
        table = inner
    if value is None:
        del table[last]
        return
    table[last] = value
    for rule in declaration(path).parts:
        for other in rule.keys(value, table) if isinstance(rule, RulesOut) else ():
            (data if rule.at_top else table).pop(other, None)


def file_names(data: Data) -> Iterator[tuple[str, Any, str | int]]:
    """Find the names of files: yield each one's key, the table or list with it, and its place."""
    yield from _file_names(data, "", "")
    for name, changes in (find(data, ["compare", "scenarios"]) or {}).items():
        yield from _file_names(changes, "", f"compare.scenarios.{name}.")
    for key, swept in (data.get("sweep") or {}).items():
        is_file = Key.FILE in properties(key)
        for place, value in enumerate(swept if isinstance(swept, list) else ()):
            if isinstance(value, str) and is_file:
                yield f"sweep.{key}.{place + 1}", swept, place
            elif isinstance(value, dict):
                yield from _file_names(value, f"{key}.", f"sweep.{key}.{place + 1}.")


def _file_names(table: Any, prefix: str, shown_as: str) -> Iterator[tuple[str, Any, str | int]]:
    for place in table if isinstance(table, dict) else range(len(table)):
        name, value = place if isinstance(place, str) else str(place + 1), table[place]
        if isinstance(value, str) and Key.FILE in properties(prefix + name):
            yield shown_as + name, table, place
        has_files = isinstance(value, list) and Key.FILE in properties(f"{prefix}{name}.1")
        if has_files or isinstance(value, dict):
            yield from _file_names(value, f"{prefix}{name}.", f"{shown_as}{name}.")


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

    for name in keyed_by_path():
        if isinstance(table := find(data, name.split(".")), dict):
            joined = dict(entries(table, ""))
            table.clear()
            table.update(joined)


def plain(value: Any, depth: int = 0) -> Any:
    """A deep copy made of what TOML can hold: arrays, series, dates and paths are converted."""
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
    if isinstance(value, AbstractSet):
        return sorted(plain(list(value), depth), key=str)
    if getattr(getattr(value, "dtype", None), "kind", "") == "M" and not hasattr(value, "index"):
        # numpy would turn nanoseconds into a bare number.
        value = value.astype("datetime64[us]")
    if as_list := getattr(value, "tolist", getattr(value, "to_list", None)):
        return plain(as_list(), depth + 1)
    if isinstance(value, datetime.datetime) and str(value)[10:19] == " 00:00:00":
        value = value.date()
    if isinstance(value, datetime.date):
        return value.isoformat()
    return os.fspath(value) if isinstance(value, os.PathLike) else value
