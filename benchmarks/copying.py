"""Time the copy of a small outbreak on a revealed network, among ever more people."""

import timeit

import epi

DISEASE = {"model": "SIR", "transmission": 0.02, "infectious": {"poisson": 5}}


def microseconds_to_copy(people: int) -> tuple[int, float]:
    """Return the cases so far on day 20, and the least time that `Simulation.copy` took."""
    contacts = {"kind": "random", "mean_degree": 12, "storage": "revealed"}
    data = {"days": 200, "population": {"size": people}, "initial": {"I": 10}}
    scenario = epi.Scenario(data | {"contacts": contacts, "disease": DISEASE})
    run = epi.Simulation(scenario, seed=1, record=False)
    run.step(20)
    seconds = min(timeit.repeat(run.copy, number=1000, repeat=5)) / 1000
    return people - run.counts["S"], seconds * 1e6


if __name__ == "__main__":
    for size in (10**4, 10**6, 10**8):
        cases, time = microseconds_to_copy(size)
        print(f"{size:>11,} people, {cases:>4} cases: {time:.1f} µs")
