"""What an infection costs beside its reads from memory; two threads; how soon commands answer."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np

import epi
from time_epi import scenario_data
from workloads import WORKLOADS


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def read_cost(size: float) -> float:
    """Nanoseconds for a read at random from this many bytes, with nothing waiting on it."""
    cells = np.ones(int(size) // 4 + 1, np.uint32)
    places = np.random.default_rng(1).integers(len(cells), size=2_000_000)
    take = partial(cells.take, places, out=np.ones(len(places), np.uint32), mode="wrap")
    return median(seconds(take) for _ in range(5)) / len(places) * 1e9


def infections(folder: Path) -> None:
    print("| Workload | Building, ns an edge | ns an infection | Reads at random | Their ns |")
    print("|---|--:|--:|--:|--:|")
    for name, storage, runs in [
        *(("epidemic", storage, 1) for storage in ("revealed", "stored")),
        *(("outbreak", "revealed", 2000), ("endemic", "stored", 1), ("small-runs", "stored", 100)),
    ]:
        load = WORKLOADS[name]
        whole = epi.Scenario(scenario_data(load, load.days, storage, folder), folder)
        run = partial(epi.simulate, runs=runs, seed=1, jobs=1)
        count, degree = run(whole)["infections"].sum() + runs * load.initial, load.mean_degree or 6
        rounds = [
            [seconds(partial(run, one)) for one in (whole.set({"days": 0}), whole)]
            for _ in range(7)
        ]
        building, running = median(a for a, _ in rounds), median(b - a for a, b in rounds)
        # A source reads its row's ends, and for each success a neighbour and that person's state.
        successes = degree * load.transmission * load.infectious
        reads: list[tuple[float, float]] = [
            (successes, load.people),
            *[(1, 4 * load.people)] * 2 * bool(load.immune),
        ]
        if storage == "stored":
            reads += [(1, 8 * load.people), (successes, 4 * degree * load.people)]
        is_built, edges = storage == "stored" and load.mean_degree, degree * load.people / 2
        print(
            f"| `{name}`, {storage} | {round(building / edges * 1e9) if is_built else ''} "
            f"| {running / count * 1e9:.0f} | {sum(number for number, _ in reads):.1f} "
            f"| {sum(number * read_cost(size) for number, size in reads):.0f} |",
            flush=True,
        )


def threads(folder: Path) -> None:
    for name, storage, runs in (("epidemic", "revealed", 20), ("small-runs", "stored", 1000)):
        load = WORKLOADS[name]
        scenario = epi.Scenario(scenario_data(load, min(load.days, 195), storage, folder), folder)
        run = [partial(epi.simulate, scenario, runs=runs, seed=1, jobs=jobs) for jobs in (1, 2)]
        ratios = sorted(seconds(run[0]) / seconds(run[1]) for _ in range(9))
        print(f"Two threads, {name}: {median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})")


def commands(folder: Path) -> None:
    data = scenario_data(WORKLOADS["epidemic"], 100, "auto", folder) | {
        "population": {"size": 1000}
    }
    (folder / "small.toml").write_text(epi.Scenario(data).to_toml())
    for arguments in (["--help"], ["run", "small.toml", "--out", "runs.csv"]):
        command = [str(Path(sys.executable).with_name("epi")), *arguments]
        run = partial(subprocess.run, command, cwd=folder, capture_output=True, check=True)
        times = sorted(seconds(run) for _ in range(15))
        print(
            f"epi {' '.join(arguments)}: {median(times):.2f} s ({times[0]:.2f} to {times[-1]:.2f})"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for measure in (infections, threads, commands):
            measure(Path(scratch))
