"""Where the people of a small network stand in a picture."""

import math

import numpy as np

from epi.batch import Edges, Floats
from epi.errors import InputError, choices, shown
from epi.scenario.people import People
from epi.scenario.schema.contact_table import Contacts
from epi.scenario.schema.contacts import Lattice

LAYOUTS = ("spring", "kamada_kawai", "spectral", "circle", "grid", "tree")
_USUAL = {"lattice": "grid", "small_world": "circle", "complete": "circle", "tree": "tree"}


def positions(layout: str | None, edges: Edges, people: People, contacts: Contacts) -> Floats:
    """Everyone's x and y. `layout` is one of `LAYOUTS`, or names two attributes, as in "x,y"."""
    import networkx as nx

    layout = layout or _USUAL.get(contacts.kind, "spring")
    if len(names := layout.split(",")) == 2:
        columns = [people.attribute(name, "--layout").cast(float, strict=False) for name in names]
        if not np.isfinite(places := np.column_stack(columns)).all():
            raise InputError(f"--layout {layout}: everyone needs a number in both")
        return places
    if layout not in LAYOUTS:
        known = choices(layout, LAYOUTS)
        raise InputError(f"--layout {shown(layout)}: {known}; or two attributes, as in x,y")
    if layout == "grid":
        width = (
            contacts.shape[-1] if isinstance(contacts, Lattice) else math.isqrt(edges.nodes - 1) + 1
        )
        rows, places = np.divmod(np.arange(edges.nodes, dtype=float), width)
        return np.column_stack([places, -rows])
    graph = nx.empty_graph(edges.nodes)
    graph.add_edges_from(
        zip(*(ends.tolist() for ends in edges.network.pairs()[:2] if ends is not None), strict=True)
    )
    if layout == "tree":
        levels = list(nx.bfs_layers(graph, [min(part) for part in nx.connected_components(graph)]))
        found = {
            person: ((place + 0.5) / len(level), -depth / len(levels))
            for depth, level in enumerate(levels)
            for place, person in enumerate(level)
        }
    elif layout == "spring":
        found = nx.spring_layout(graph, seed=0)
    else:
        found = getattr(nx, f"{layout.replace('circle', 'circular')}_layout")(graph)
    return np.array([found[person] for person in range(edges.nodes)], dtype=float)
