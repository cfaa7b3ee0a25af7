"""Answers questions about a dotted key from what the schema's fields declare."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from epi.scenario.schema.fields import OneOf, Table
from epi.scenario.schema.markers import INHERITED, Inside, Key
from epi.scenario.schema.settings import Settings


@dataclass(frozen=True, eq=False)
class Declaration:
    """What the schema says of one key, over all the kinds of table that can have it."""

    #: The types that the value may have, mixed with their markers.
    parts: list[Any]
    properties: Key
    #: The properties of every key inside this one.
    inherited: Key

    def fields(self) -> list[tuple[str, Any]]:
        """The keys that the value can have if it is a table, each with its pydantic field."""
        tables = (part for part in self.parts if isinstance(part, type) and issubclass(part, Table))
        return [pair for table in tables for pair in table.fields_by_key().items()]


_ROOT = Declaration([Settings], Key(0), Key(0))


def declaration(path: Sequence[str]) -> Declaration:
    """Look up a key by its parts. The items of a list go by their numbers, from 1."""
    found = _ROOT
    for name in path:
        found = _child(found, name)
    return found


def properties(key: str) -> Key:
    """The properties of a dotted key. An unknown key has only those that its tables pass on."""
    return declaration(key.split(".")).properties


@cache
def keys_with(wanted: Key, table: str = "") -> list[str]:
    """The dotted keys with a property, among those directly in `table` or at the top level."""
    path = table.split(".") if table else []
    keys = (".".join([*path, name]) for name, _ in declaration(path).fields())
    return [key for key in keys if wanted in properties(key)]


@lru_cache(maxsize=4096)
def _child(parent: Declaration, name: str) -> Declaration:
    containers = (dict, list) if name.isdigit() else (dict,)
    annotations = [get_args(part)[-1] for part in parent.parts if get_origin(part) in containers]
    for key, field in parent.fields():
        annotations += [field.annotation, *field.metadata] if key == name else []
    parts = [part for annotation in annotations for part in _flattened(annotation)]
    own = inherited = parent.inherited
    for part in parts:
        if isinstance(part, Inside):
            inherited |= part.properties
        elif isinstance(part, Key):
            own |= part
    return Declaration(parts, own, inherited | own & INHERITED)


def _flattened(annotation: Any) -> Iterator[Any]:
    """The types and markers that an annotation is made of."""
    if get_origin(annotation) in (Annotated, Union, UnionType):
        for part in get_args(annotation):
            yield from _flattened(part)
    else:
        yield from annotation.tables if isinstance(annotation, OneOf) else [annotation]
