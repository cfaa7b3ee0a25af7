"""From a town's layers, and from people in space, to the kernel's."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from epi.batch import Edges
from epi.errors import InputError
from epi.scenario import Scenario, files
from epi.scenario.community import Community, Ids
from epi.scenario.keys import Data
from epi.scenario.lowering.inputs import Gathering
from epi.scenario.schema.contacts import Space
from epi.scenario.schema.network_file import NetworkFile
from epi.scenario.schema.town import Town

if TYPE_CHECKING:
    from epi.readers.networks import LabelledNetwork

# A side of the rectangle, in the kernel's units.
_SIDE = 2**31


def town_layer(
    scenario: Scenario, town: Town, data: Data, key: str, size: int, inputs: Gathering
) -> Data:
    """`data` is the town's table in full."""
    people, name = town.people(size), key.rpartition(".")[2]
    part: Data
    if name == "family":
        part = {"family": {"members": data["family"]["members"]}}
    elif name == "leisure":
        part = {"leisure": [_ties(data, one, list(people)) for one in ("weak", "strong")]}
    else:
        own = {"kind": list(people).index(name)} | {k: data[k] for k in ("threshold", "exponent")}
        if path := files(scenario).get(f"{key}.template"):
            try:
                own["template"] = inputs.network(_in_order(NetworkFile(path="-").read(path)))
            except InputError as error:
                raise InputError(f"{key}.template: {error}") from None
        part = {"groups": own}
    kinds = [{"people": len(ids), "members": town.groups[n].members} for n, ids in people.items()]
    return {
        "kind": "generated",
        "generator": {"kind": "town", "kinds": kinds, "part": part},
        "runs_per_network": town.runs_per_network,
    }


def _ties(data: Data, strength: str, names: list[str]) -> Data:
    """A share that is given for two kinds holds both ways, unless the other way has its own."""
    own = data["leisure"][strength]
    given = {(a, b): x for a, row in own.get("shares", {}).items() for b, x in row.items()}
    shares = [[given.get((a, b), given.get((b, a), own["share"])) for b in names] for a in names]
    return {"key": f"contacts.leisure.{strength}", "chance": own["chance"], "shares": shares}


@lru_cache(maxsize=8)
def _in_order(graph: "LabelledNetwork") -> Edges:
    """A template's nodes are scaled into a group by their places, so numbers go by value."""
    edges, numbers = graph.edges, graph.labels.cast(int, strict=False)
    if numbers.has_nulls():
        return edges
    places = np.argsort(np.argsort(numbers.to_numpy(), kind="stable")).astype(np.uint32)
    return Edges(edges.nodes, places[edges.sources], places[edges.targets])


def space_layer(table: Space, data: Data, key: str, people: Community, inputs: Gathering) -> Data:
    space = {
        name: data[name]
        for name in ("width", "height", "radius", "speed", "turns", "speed_changes")
    }

    def units(attribute: str, side: float) -> Ids:
        places = people.attribute(attribute, f"{key}.positions").cast(float, strict=False)
        if places.has_nulls() or not places.is_between(0, side).all():
            raise InputError(f"{key}.positions: everyone's {attribute} must be from 0 to {side:g}")
        rounded: Ids = np.round(places.to_numpy() / side * _SIDE).astype(np.uint32)
        return rounded

    if table.positions:
        sides = zip(table.positions, (table.width, table.height), strict=True)
        space["positions"] = [inputs.array(units(*side)) for side in sides]
    return {"kind": "space", "space": space}
