"""`leganes` by the minute on one thread, and how the building of its town grows with the people."""

import statistics
import time

import epi


def timed(scenario: epi.Scenario, seed: int = 1) -> tuple[float, int]:
    began = time.perf_counter()
    result = epi.simulate(scenario, seed=seed, jobs=1)
    return time.perf_counter() - began, int(result["infections"].sum())


def main() -> None:
    town = epi.load("leganes")
    times = [timed(town, seed)[0] for seed in range(9)]
    print(f"A year: {statistics.median(times):.2f} s ({min(times):.2f} to {max(times):.2f})")
    for factor in (0.2, 2, 20):
        keys = (f"contacts.leisure.{strength}.chance" for strength in ("weak", "strong"))
        size = round(town["population.size"] * factor)
        changes = {key: town[key] / factor for key in keys} | {"population.size": size, "days": 0}
        print(f"Building {size:,} people: {timed(town.set(changes))[0]:.2f} s", flush=True)


if __name__ == "__main__":
    main()
