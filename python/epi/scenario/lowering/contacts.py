"""From each kind of contacts to the kernel's description of who meets whom."""

from functools import singledispatch

import numpy as np

from epi.errors import InputError
from epi.scenario import files
from epi.scenario.keys import Data, find
from epi.scenario.lowering.context import Context
from epi.scenario.people import Ids
from epi.scenario.schema.contact_table import Contacts
from epi.scenario.schema.contacts import AgeMatrix, Complete, Degrees, File, Lattice, Random, Space
from epi.scenario.schema.fields import in_days

# The length of a side of the rectangle in which people move, in the kernel's units.
_SIDE = 2**31


@singledispatch
def lower_kind(table: Contacts, key: str, context: Context) -> Data:
    """Lower the layer at `key`. By default its keys go to the kernel's generator as they are."""
    return generated(table, context, _own_keys(key, context))


def generated(table: Contacts, context: Context, generator: Data) -> Data:
    """A layer whose network the kernel generates."""
    return {
        "kind": "generated",
        "generator": generator | {"kind": table.kind},
        "runs_per_network": context.settings.contacts.runs_per_network_of(table),
    }


def _own_keys(key: str, context: Context) -> Data:
    """The keys of a layer's table, without those that every kind has."""
    table = find(context.data, key.split("."))
    return {name: value for name, value in table.items() if name not in Contacts.model_fields}


@lower_kind.register
def _random(table: Random, key: str, context: Context) -> Data:
    return {
        "kind": "random",
        **_own_keys(key, context),
        "storage": context.settings.contacts.storage if table.storage == "auto" else table.storage,
        "runs_per_network": context.settings.contacts.runs_per_network_of(table),
    }


@lower_kind.register
def _complete(_table: Complete, _key: str, _context: Context) -> Data:
    return {"kind": "complete"}


@lower_kind.register
def _file(table: File, key: str, context: Context) -> Data:
    optional = {"network": context.add_network(context.people.edges[key]), "repeat": table.repeat}
    return {"kind": "file"} | {name: value for name, value in optional.items() if value}


@lower_kind.register
def _lattice(table: Lattice, key: str, context: Context) -> Data:
    return generated(table, context, _own_keys(key, context) | {"shape": [1, *table.shape][-3:]})


@lower_kind.register
def _age_matrix(table: AgeMatrix, key: str, context: Context) -> Data:
    from epi.readers.demography import read_matrix

    if (
        context.settings.contacts.runs_per_network_of(table)
        != context.settings.contacts.runs_per_network
    ):
        raise InputError(f"{key}.runs_per_network: it follows the ages; set it in [contacts]")
    found, rows = None, table.matrix
    if isinstance(rows, str):
        found, rows = read_matrix(files(context.scenario)[f"{key}.matrix"])
    if (starts := table.groups or found) is None:
        raise InputError(f"{key}.groups: missing. Give the first age of each row of the matrix")
    if {len(rows), *map(len, rows)} != {len(starts)}:
        raise InputError(
            f"{key}.matrix: it needs a row and a column for each of {len(starts)} groups"
        )
    return generated(table, context, {"matrix": rows, "starts": list(map(in_days, starts))})


@lower_kind.register
def _degrees(table: Degrees, key: str, context: Context) -> Data:
    if table.law:
        return generated(table, context, _own_keys(key, context))
    degrees = np.array(table.sequence or [], dtype=np.int64)
    if table.attribute:
        column = context.people.attribute(table.attribute, f"{key}.attribute")
        column = column.cast(int, strict=False)
        if column.has_nulls() or (column < 0).any():
            raise InputError(f"{key}.attribute: everyone needs a whole number of 0 or more in it")
        degrees = column.to_numpy()
    # The condition of Erdős and Gallai: the k with most contacts must be able to find them.
    rising = np.sort(np.minimum(degrees, len(degrees)))
    tops, below = np.arange(1, len(rising) + 1), np.append(0, np.cumsum(rising))
    small = np.minimum(np.searchsorted(rising, tops), len(rising) - tops)
    room = tops * (tops - 1) + below[small] + tops * (len(rising) - tops - small)
    if rising.sum() % 2 or (np.cumsum(rising[::-1]) > room).any():
        why = "they add up to an odd number" if rising.sum() % 2 else "the largest are too large"
        raise InputError(f"{key}: no network has these degrees, because {why}")
    return generated(table, context, {"sequence": context.add_array(degrees.astype(np.uint32))})


@lower_kind.register
def _space(table: Space, key: str, context: Context) -> Data:
    def units(attribute: str, side: float) -> Ids:
        places = context.people.attribute(attribute, f"{key}.positions").cast(float, strict=False)
        if places.has_nulls() or not places.is_between(0, side).all():
            raise InputError(f"{key}.positions: everyone's {attribute} must be from 0 to {side:g}")
        rounded: Ids = np.round(places.to_numpy() / side * _SIDE).astype(np.uint32)
        return rounded

    space = _own_keys(key, context)
    if table.positions:
        sides = zip(table.positions, (table.width, table.height), strict=True)
        space["positions"] = [context.add_array(units(*side)) for side in sides]
    return {"kind": "space", "space": space}
