"""Time epiworldpy, Starsim or EoN on one thread: PEER WORKLOAD RUNS SEED. For SIR and SEIR."""

import gc
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from workloads import WORKLOADS, Workload, random_edges, report, scale_free_edges

# Makes a run, and gives its infections with the initial cases.
Run = Callable[[], float]
# Two of them can't stop at extinction. Nearly every small run is over by then.
_ENOUGH_DAYS = 80


def epiworldpy(load: Workload, edges: Any, rng: np.random.Generator) -> Run:
    from epiworldpy import UpdateFun, epimodels

    rates = [load.transmission, *[load.latent] * bool(load.latent), 1 / load.infectious]
    kind = epimodels.ModelSEIR if load.latent else epimodels.ModelSIR
    model = kind("flu", (load.initial + 0.5) / load.people, *rates)
    if load.latent:
        # Its exposed would otherwise transmit, and be the first cases.
        model.set_state_function(0, UpdateFun.susceptible(exclude=[1]))
        model.initial_states([1.0, 0.0])
    model.agents_from_edgelist(*edges.T.tolist(), load.people, False)
    model.verbose_off()

    def run() -> float:
        model.run(load.days, int(rng.integers(2**31)))
        return load.people - float(model.get_db().get_today_total()["counts"][0])

    return run


def starsim(load: Workload, edges: Any, rng: np.random.Generator) -> Run:
    import starsim as ss
    from scipy import stats

    ss.options(crn=False, verbose=0)
    fixed = type("Fixed", (ss.Network,), {"step": lambda _: None})

    def run() -> float:
        # Its cases don't transmit on their first day, so the first stay has one more.
        means = {"dur_exp": load.latent, "dur_inf": load.infectious}
        laws = {
            name: ss.Dist(dist=stats.geom, p=1 / mean, loc=int(at == 0))
            for at, (name, mean) in enumerate(one for one in means.items() if one[1])
        }
        chances = {"init_prev": load.initial / load.people, "p_death": 0}
        laws |= {name: ss.bernoulli(p=chance) for name, chance in chances.items()}
        disease = (ss.SEIR if load.latent else ss.SIR)(
            beta=ss.probperday(load.transmission), **laws
        )
        network = fixed(p1=edges[:, 0], p2=edges[:, 1], beta=np.ones(len(edges), np.float32))
        times = {"start": ss.days(0), "dt": ss.days(1), "dur": ss.days(load.days)}
        parts = {"n_agents": load.people, "diseases": disease, "networks": network}
        sim = ss.Sim(**parts, **times, rand_seed=int(rng.integers(2**31)), copy_inputs=False).run()
        return load.people - float(sim.diseases[0].results.n_susceptible[-1])

    return run


def eon(load: Workload, edges: Any, rng: np.random.Generator) -> Run:
    """In continuous time, at the rate that gives an edge the same chance over a whole stay."""
    import EoN
    import networkx

    graph, rate = networkx.empty_graph(load.people), load.transmission / (1 - load.transmission)
    graph.add_edges_from(edges.tolist())

    def times(_: int, targets: list[int]) -> tuple[dict[int, float], float]:
        onset, stay = rng.exponential([load.latent, load.infectious])
        waits = zip(targets, rng.exponential(1 / rate, len(targets)).tolist(), strict=True)
        return {target: onset + wait for target, wait in waits if wait < stay}, onset + stay

    def run() -> float:
        cases = rng.choice(load.people, load.initial, replace=False).tolist()
        given = {"initial_infecteds": cases, "tmax": load.days, "rng": rng}
        if load.latent:
            counts = EoN.fast_nonMarkov_SIR(graph, trans_and_rec_time_fxn=times, **given)
        else:
            counts = EoN.fast_SIR(graph, rate, 1 / load.infectious, **given)
        return load.people - float(counts[1][-1])

    return run


def main(peer: str, name: str, runs: int, seed: int) -> None:
    prepare = {"epiworldpy": epiworldpy, "Starsim": starsim, "EoN": eon}[peer]
    load, rng = WORKLOADS[name], np.random.default_rng(seed)
    load = load if load.mean_degree or peer == "EoN" else replace(load, days=_ENOUGH_DAYS)
    # Imports and compiling are not timed.
    prepare(replace(load, people=500, initial=50, days=5), np.array(scale_free_edges(500)), rng)()
    edges = None if load.mean_degree else np.array(scale_free_edges(load.people))
    gc.disable()

    began = time.perf_counter()
    run = prepare(
        load, random_edges(load, load.mean_degree, rng) if load.mean_degree else edges, rng
    )
    built = time.perf_counter()
    total = sum(run() for _ in range(runs))
    report(build=built - began, simulate=time.perf_counter() - built, infections=total / runs)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], *map(int, sys.argv[3:5]))
