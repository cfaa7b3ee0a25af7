"""The time for each edge of each generator, as the people grow tenfold at a time."""

import time
from typing import Any

import epi
from epi.machine import free_memory
from epi.scenario.lowering import lower

KINDS: dict[str, dict[str, Any]] = {
    **{
        kind: {"mean_degree": 10}
        for kind in ("random", "gnm", "small_world", "scale_free", "geometric")
    },
    "degrees": {"law": {"poisson": 10}},
    "blocks": {"block_size": 100, "within": 7, "between": 3},
    **{kind: {} for kind in ("lattice", "star", "path", "tree")},
}


def main() -> None:
    base = epi.load("topologies").set({"sweep": None})
    for kind, keys in KINDS.items():
        costs = []
        for size in (30_000, 300_000, 3_000_000):
            shape = {"shape": [size // 100, 10, 10]} if kind == "lattice" else {"size": size}
            plan = lower(base.set({"contacts": {"kind": kind} | keys | shape})).parsed
            began = time.perf_counter()
            edges = plan.network(0, (1, 0), free_memory()).edges
            costs.append(f"{(time.perf_counter() - began) / edges * 1e9:.0f}")
        print(f"{kind}: {', '.join(costs)} ns an edge")


if __name__ == "__main__":
    main()
