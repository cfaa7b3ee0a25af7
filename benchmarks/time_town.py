"""Time a year in a town of 190,540 on one thread: Covasim's, or given a TRANSMISSION, epi's."""

import sys
import time

from workloads import report


def covasim() -> None:
    from covasim import Sim

    options = {"pop_type": "hybrid", "verbose": 0, "rand_seed": 1}
    Sim(pop_size=1000, n_days=50, **options).run()  # Numba compiles here.
    began = time.perf_counter()
    infections = Sim(pop_size=190_540, n_days=365, **options).run().results["cum_infections"][-1]
    report(seconds=time.perf_counter() - began, infections=float(infections))


def leganes(transmission: float) -> None:
    from epi import load, simulate

    waning = {"duration": {"geometric": 365}, "next": "S"}
    town = load("leganes").set({"disease.states.R": waning, "disease.transmission": transmission})
    began = time.perf_counter()
    infections = simulate(town, seed=1, jobs=1)["infections"].sum()
    report(seconds=time.perf_counter() - began, infections=float(infections))


if __name__ == "__main__":
    leganes(float(sys.argv[1])) if sys.argv[1:] else covasim()
