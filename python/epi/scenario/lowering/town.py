"""From a town's groups, leisure and family to the kernel's generators of those layers."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from epi.batch import Edges
from epi.errors import InputError
from epi.scenario import files
from epi.scenario.keys import Data
from epi.scenario.lowering.contacts import generated, lower_kind
from epi.scenario.lowering.context import Context
from epi.scenario.schema.network_file import NetworkFile
from epi.scenario.schema.town import Family, Groups, Leisure, TownLayer

if TYPE_CHECKING:
    from epi.readers.networks import LabelledNetwork


def _town_layer(table: TownLayer, context: Context, part: Data) -> Data:
    """Every layer needs the sizes of all the groups, because they say who belongs together."""
    groups = context.data["contacts"]["groups"]
    kinds = [
        {"people": len(ids), "members": groups[name]["members"]}
        for name, ids in context.people.occupations.items()
    ]
    return generated(table, context, {"kind": "town", "kinds": kinds, "part": part})


@lower_kind.register
def _family(table: Family, _key: str, context: Context) -> Data:
    members = context.data["contacts"]["family"]["members"]
    return _town_layer(table, context, {"family": {"members": members}})


@lower_kind.register
def _leisure(table: Leisure, key: str, context: Context) -> Data:
    names, ties = list(context.people.occupations), []
    for strength in ("weak", "strong"):
        own = context.data["contacts"]["leisure"][strength]
        given = {(a, b): x for a, row in own.get("shares", {}).items() for b, x in row.items()}
        # A share that is given for two occupations holds both ways, unless the other has its own.
        shares = [
            [given.get((a, b), given.get((b, a), own["share"])) for b in names] for a in names
        ]
        ties.append({"key": f"{key}.{strength}", "chance": own["chance"], "shares": shares})
    return _town_layer(table, context, {"leisure": ties})


@lower_kind.register
def _groups(table: Groups, key: str, context: Context) -> Data:
    own = {"kind": list(context.people.occupations).index(key.rpartition(".")[2])}
    own |= {name: context.data["contacts"][name] for name in ("threshold", "exponent")}
    if path := files(context.scenario).get(f"{key}.template"):
        try:
            own["template"] = context.add_network(_in_order(NetworkFile(path="-").read(path)))
        except InputError as error:
            raise InputError(f"{key}.template: {error}") from None
    return _town_layer(table, context, {"groups": own})


@lru_cache(maxsize=8)
def _in_order(graph: "LabelledNetwork") -> Edges:
    """A template's nodes are scaled into a group by their places, so numbers go by value."""
    edges, numbers = graph.edges, graph.labels.cast(int, strict=False)
    if numbers.has_nulls():
        return edges
    places = np.argsort(np.argsort(numbers.to_numpy(), kind="stable")).astype(np.uint32)
    return Edges(edges.nodes, places[edges.sources], places[edges.targets])
