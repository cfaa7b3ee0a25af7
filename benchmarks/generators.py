"""The time for each edge of each generator, as the people grow tenfold at a time."""

import time
from collections.abc import Sequence
from typing import Any

import epi
from epi.machine import free_memory
from epi.scenario import settings
from epi.scenario.lowering import lower
from epi.scenario.lowering.layers import layer_names

SIZES = (30_000, 300_000, 3_000_000)
KINDS: dict[str, dict[str, Any]] = {
    **{
        kind: {"mean_degree": 10}
        for kind in ("random", "gnm", "small_world", "scale_free", "geometric")
    },
    "degrees": {"law": {"poisson": 10}},
    "blocks": {"block_size": 100, "within": 7, "between": 3},
    "households": {"kind": "blocks", "block_size": 4, "within": 3},
    "age_matrix": {"groups": [0, 20, 65], "matrix": [[7, 4, 1], [2, 7, 1], [1, 3, 3]]},
    **{kind: {} for kind in ("lattice", "star", "path", "tree")},
}


def network(name: str, size: int) -> epi.Scenario:
    shape = {"shape": [size // 100, 10, 10]} if name == "lattice" else {"size": size}
    changes = {"sweep": None, "contacts": {"kind": name} | KINDS[name] | shape}
    ages = {"ages": {"aging": False}} if name == "age_matrix" else {}
    return epi.load("topologies").set(changes | ages)


def town(size: int) -> epi.Scenario:
    """`leganes` at another size, with as many ties for each person."""
    base = epi.load("leganes")
    keys = (f"contacts.leisure.{strength}.chance" for strength in ("weak", "strong"))
    chances = {key: base[key] * base["population.size"] / size for key in keys}
    # Risks would have every edge weighed, which a run doesn't do.
    return base.set(chances | {"population.size": size, "contacts.high_risk": 1})


def cost(scenario: epi.Scenario, layers: Sequence[int] = (0,)) -> str:
    """The least processor time of three builds, each in fresh buffers."""
    plan, costs = lower(scenario).parsed, []
    for run in range(3):
        began = time.process_time()
        edges = sum(plan.network(layer, (1, run), free_memory()).edges for layer in layers)
        costs.append((time.process_time() - began) / edges)
    return f"{min(costs) * 1e9:.0f}"


def main() -> None:
    for name in KINDS:
        costs = (cost(network(name, size)) for size in SIZES)
        print(f"{name}: {', '.join(costs)} ns an edge", flush=True)
    names = layer_names(settings(epi.load("leganes")).contacts)
    parts = {name: [layer] for layer, name in enumerate(names)}
    for name, layers in (parts | {"all layers": list(range(len(names)))}).items():
        costs = (cost(town(size), layers) for size in SIZES)
        print(f"town, {name}: {', '.join(costs)} ns an edge", flush=True)


if __name__ == "__main__":
    main()
