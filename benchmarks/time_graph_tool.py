"""Time graph-tool's daily dynamics on one thread: WORKLOAD RUNS DAYS SEED."""

import sys
import time
from typing import Any

import graph_tool
import numpy as np
from graph_tool import dynamics

from workloads import WORKLOADS, Workload, random_edges, report, scale_free_edges

SUSCEPTIBLE, INFECTIOUS, RECOVERED = 0, 1, 2


def infections_in_a_run(graph: Any, load: Workload, days: int, rng: np.random.Generator) -> int:
    """The initial cases included."""
    states = graph.new_vertex_property("int32_t")
    states.a[rng.choice(load.people, load.initial, replace=False)] = INFECTIOUS
    rates = {"s": states, "beta": load.transmission, "gamma": 1 / load.infectious}
    if load.immune:
        model = dynamics.SIRSState(graph, mu=1 / load.immune, **rates)
        moves = model.iterate_sync(niter=days) + load.initial
        now = np.bincount(model.get_state().a, minlength=3)
        # An infection makes three moves, once those under way have run their course.
        return int(moves + 2 * now[INFECTIOUS] + now[RECOVERED]) // 3
    if load.latent:
        rates |= {"exposed": True, "epsilon": 1 / load.latent}
    model = dynamics.SIRState(graph, **rates)
    for day in range(0, days, 5):
        model.iterate_sync(niter=min(5, days - day))
        now = np.bincount(model.get_state().a, minlength=3)
        if now[SUSCEPTIBLE] + now[RECOVERED] == load.people:
            break  # It would go on sweeping after the end of the outbreak.
    return load.people - int(now[SUSCEPTIBLE])


def main(name: str, runs: int, days: int, seed: int) -> None:
    load, rng = WORKLOADS[name], np.random.default_rng(seed)
    graph_tool.seed_rng(seed)
    edges = None if load.mean_degree else np.array(scale_free_edges(load.people))

    began = time.perf_counter()
    graph = graph_tool.Graph(directed=False)
    graph.add_vertex(load.people)
    graph.add_edge_list(random_edges(load, load.mean_degree, rng) if load.mean_degree else edges)
    built = time.perf_counter()
    total = sum(infections_in_a_run(graph, load, days, rng) for _ in range(runs))
    report(build=built - began, simulate=time.perf_counter() - built, infections=total / runs)


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:5]))
