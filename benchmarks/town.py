"""`leganes` by the minute on one thread, and how the building of its town grows with the people.

Given a Python that has Covasim, it also takes turns with that, at as many infections.
"""

import argparse
import json
import statistics
import subprocess
import time

import epi

_COVASIM = """
import json, time
import covasim
options = {"pop_type": "hybrid", "verbose": 0, "rand_seed": 1}
covasim.Sim(pop_size=1000, n_days=50, **options).run()  # Numba compiles here.
began = time.perf_counter()
results = covasim.Sim(pop_size=190_540, n_days=365, **options).run().results
print(json.dumps([time.perf_counter() - began, int(results["cum_infections"][-1])]))
"""


def timed(scenario: epi.Scenario, seed: int = 1) -> tuple[float, int]:
    began = time.perf_counter()
    result = epi.simulate(scenario, seed=seed, jobs=1)
    return time.perf_counter() - began, int(result["infections"].sum())


def against_covasim(town: epi.Scenario, python: str, rounds: int) -> None:
    # Covasim has more infections than people, so immunity must wane here too.
    town = town.set({"disease.states.R": {"duration": {"geometric": 365}, "next": "S"}})
    transmission = 0.2
    for _ in range(rounds):
        output = subprocess.check_output([python, "-c", _COVASIM], text=True)
        seconds, infections = json.loads(output.splitlines()[-1])
        while (own := timed(town.set({"disease.transmission": transmission})))[1] < infections:
            transmission *= 1.05
        print(
            f"Covasim {seconds:.1f} s for {infections:,} infections; epi {own[0]:.2f} s for "
            f"{own[1]:,}, at transmission {transmission:.3f}: {seconds / own[0]:.0f} times"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--covasim", metavar="PYTHON")
    parser.add_argument("--rounds", type=int, default=3)
    options, town = parser.parse_args(), epi.load("leganes")
    times = [timed(town, seed)[0] for seed in range(9)]
    print(f"A year: {statistics.median(times):.2f} s ({min(times):.2f} to {max(times):.2f})")
    for factor in (0.2, 2, 20):
        keys = (f"contacts.leisure.{strength}.chance" for strength in ("weak", "strong"))
        size = round(town["population.size"] * factor)
        changes = {key: town[key] / factor for key in keys} | {"population.size": size, "days": 0}
        print(f"Building {size:,} people: {timed(town.set(changes))[0]:.2f} s", flush=True)
    if options.covasim:
        against_covasim(town, options.covasim, options.rounds)


if __name__ == "__main__":
    main()
