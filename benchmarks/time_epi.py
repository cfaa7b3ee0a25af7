"""Time epi on one thread: WORKLOAD RUNS DAYS SEED STORAGE. Imports are not timed."""

import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from epi import Scenario, simulate
from workloads import WORKLOADS, Workload, report, scale_free_edges


def scenario_data(load: Workload, days: int, storage: str, folder: Path) -> dict[str, Any]:
    means = {"latent": load.latent, "infectious": load.infectious, "immune": load.immune}
    disease: dict[str, Any] = {key: {"geometric": mean} for key, mean in means.items() if mean}
    disease["model"] = "SEIR" if load.latent else "SIRS" if load.immune else "SIR"
    disease["transmission"] = load.transmission
    contacts = {"kind": "random", "mean_degree": load.mean_degree, "storage": storage}
    if load.mean_degree is None:
        lines = (f"{a} {b}\n" for a, b in scale_free_edges(load.people))
        (folder / "edges.txt").write_text("".join(lines))
        contacts = {"kind": "file", "path": "edges.txt"}
    data = {"days": days, "population": {"size": load.people}, "initial": {"I": load.initial}}
    return data | {"contacts": contacts, "disease": disease}


def main(name: str, runs: int, days: int, seed: int, storage: str, folder: Path) -> None:
    load = WORKLOADS[name]
    # epi imports what it needs on first use, so a run among 100 people comes first.
    simulate(
        Scenario(scenario_data(replace(load, people=100, initial=1), 1, storage, folder), folder)
    )
    data = scenario_data(load, days, storage, folder)

    began = time.perf_counter()
    result = simulate(Scenario(data, folder), runs=runs, seed=seed, jobs=1)
    seconds = time.perf_counter() - began
    report(seconds=seconds, infections=load.initial + result["infections"].sum() / runs)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        runs, days, seed = map(int, sys.argv[2:5])
        main(sys.argv[1], runs, days, seed, sys.argv[5], Path(scratch))
