"""A scenario's contacts as one network, to look at."""

import numpy as np

from epi.batch import Edges, Estimate, refusing
from epi.errors import InputError, choices, shown
from epi.machine import free_memory
from epi.readers.networks import LabelledNetwork
from epi.scenario import Scenario, settings
from epi.scenario.lowering import lower
from epi.scenario.lowering.layers import layer_names
from epi.scenario.people import people_of
from epi.scenario.schema import Settings


def network_of(scenario: Scenario, run: int = 0, layer: str | None = None) -> LabelledNetwork:
    """As at the start of a run: one layer, or all together. The scenario needs a seed."""
    people, plan = people_of(scenario), lower(scenario)
    names = layer_names(settings(scenario).contacts)
    if layer is not None and layer not in names:
        raise InputError(f"there is no layer {shown(layer)}. {choices(layer, names)}")
    keys = dict(zip(names, sorted(settings(scenario).contacts.tables()), strict=True))
    parts: list[Edges] = []
    notes: list[str] = []
    for number, name in enumerate(names):
        if layer in (None, name) and keys[name] in people.edges:
            parts.append(people.edges[keys[name]])
            notes += people.read[keys[name]].notes
        elif layer in (None, name):
            if settings(scenario).contacts.tables()[keys[name]].kind == "space":
                raise InputError(
                    f"{keys[name]}: people who move have no network; `epi trace` gives their places"
                )
            with refusing():
                network = plan.parsed.network(number, (scenario["seed"], run), free_memory())
            parts.append(Edges(people.size, *network.pairs()))
    if remedy := how_to_store(plan.estimate(), settings(scenario), layer):
        notes.append(f"A run reveals edges of its own. With {remedy} it would use these.")
    edges = parts[0]
    if len(parts) > 1:
        sources, targets = (
            np.concatenate([getattr(e, end) for e in parts]) for end in ("sources", "targets")
        )
        edges = Edges(people.size, sources, targets)
        notes.append(f"The {len(parts)} layers are merged, without weights, directions or days.")
    return LabelledNetwork(
        labels=people.names(np.arange(people.size)),
        edges=edges,
        self_loops=sum(
            people.read[k].self_loops
            for n, k in keys.items()
            if k in people.read and layer in (None, n)
        ),
        attributes=people.attributes,
        notes=tuple(notes),
    )


def how_to_store(estimate: Estimate, given: Settings, layer: str | None = None) -> str | None:
    """The settings with which a run would use the edges of `network_of`, unless it already does."""
    by_name = zip(layer_names(given.contacts), estimate.storages, strict=True)
    storages = {storage for name, storage in by_name if layer in (None, name)}
    remedies = ['storage = "stored"'] * ("revealed" in storages)
    if given.population.revealed and storages & {"revealed", "touched"}:
        remedies.append("population.revealed = false")
    return " and ".join(remedies) or None
