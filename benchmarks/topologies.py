"""The `topologies` experiment on each graph, with the means that Sabino (2017) drew findings from.

Give it network files to run those too. The times are of `epi.sweep`, without files or plots.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import polars as pl

import epi

GIVEN_UP = [
    {"name": "binary tree 2,729,409", "kind": "tree", "size": 2_729_409},
    {"name": "scale-free 525,825", "kind": "scale_free", "mean_degree": 6, "size": 525_825},
]


def experiment(contacts: dict[str, Any], runs: int) -> None:
    contacts = contacts | {"runs_per_network": 10**6}
    scenario = epi.load("topologies").set({"contacts": contacts, "sweep.contacts": None})
    people, began = len(epi.Simulation(scenario, record=False).states), time.perf_counter()
    table = epi.sweep(scenario, runs=runs, seed=1).runs
    seconds = time.perf_counter() - began
    print(f"{contacts['name']}: {len(table):,} runs in {seconds:.1f} s")
    seeded = pl.col("initial.I").str.strip_suffix("%").cast(int)
    measures = {
        "infected %": 100 * pl.col("total_infections") / people + seeded,
        "peak %": 100 * pl.col("peak") / people,
        "peak round": pl.col("peak_day"),
        "rounds": pl.col("last_day") + 1,
    }
    for key in ("disease.transmission", "disease.infectious.fixed"):
        part = (
            table.filter(seeded == 1)
            .group_by(key)
            .agg(**{n: x.mean() for n, x in measures.items()})
        )
        spans = (f"{name} {min(part[name]):.1f} to {max(part[name]):.1f}" for name in measures)
        print(f"  from 1%, by {key}: {', '.join(spans)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--large-runs", type=int, default=1, help="at each point of the largest")
    options = parser.parse_args()
    for path in options.files:
        experiment({"name": path.name, "kind": "file", "path": path.absolute()}, 50)
    for contacts in epi.load("topologies")["sweep.contacts"]:
        experiment(contacts, 50)
    for contacts in GIVEN_UP if options.large_runs else ():
        experiment(contacts, options.large_runs)


if __name__ == "__main__":
    main()
