"""Time epi on one thread: WORKLOAD RUNS DAYS SEED STORAGE. Imports are not timed."""

import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from epi import Scenario, simulate
from workloads import WORKLOADS, report, scale_free_edges


def main(name: str, runs: int, days: int, seed: int, storage: str, folder: Path) -> None:
    load = WORKLOADS[name]
    means = {"latent": load.latent, "infectious": load.infectious, "immune": load.immune}
    disease: dict[str, Any] = {key: {"geometric": mean} for key, mean in means.items() if mean}
    disease["model"] = "SEIR" if load.latent else "SIRS" if load.immune else "SIR"
    disease["transmission"] = load.transmission
    contacts = {"kind": "random", "mean_degree": load.mean_degree, "storage": storage}
    if load.mean_degree is None:
        import epi.readers.networks  # noqa: F401

        lines = (f"{a} {b}\n" for a, b in scale_free_edges(load.people))
        (folder / "edges.txt").write_text("".join(lines))
        contacts = {"kind": "file", "path": "edges.txt"}
    data = {"days": days, "population": {"size": load.people}, "initial": {"I": load.initial}}

    began = time.perf_counter()
    scenario = Scenario(data | {"contacts": contacts, "disease": disease}, folder)
    result = simulate(scenario, runs=runs, seed=seed, jobs=1)
    seconds = time.perf_counter() - began
    report(seconds=seconds, infections=load.initial + result["infections"].sum() / runs)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        runs, days, seed = map(int, sys.argv[2:5])
        main(sys.argv[1], runs, days, seed, sys.argv[5], Path(scratch))
