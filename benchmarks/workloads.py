"""The benchmark's workloads, and how a contestant reports on one. Needs only numpy."""

import json
import os
import random
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

ONE_THREAD = dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS", "NUMBA_NUM_THREADS"], "1"
)


@dataclass(frozen=True)
class Workload:
    """Durations are geometric, with these means in days; 0 leaves the state out."""

    people: int
    # Of a random network. None is the scale-free network of `scale_free_edges`.
    mean_degree: float | None
    transmission: float
    latent: float
    infectious: float
    immune: float
    initial: int
    days: int


WORKLOADS = {
    "epidemic": Workload(450_138, 21, 0.015, 5, 7, 0, initial=10, days=195),
    "outbreak": Workload(450_138, 21, 0.006, 5, 7, 0, initial=4, days=195),
    "endemic": Workload(1_000_000, 54, 0.00267, 0, 10, 200, initial=10_000, days=1460),
    "small-runs": Workload(5242, None, 0.1, 0, 5, 0, initial=52, days=1000),
}


def scale_free_edges(people: int) -> list[tuple[int, int]]:
    """Preferential attachment: each newcomer links to three people, chosen by their degree."""
    choose, edges = random.Random(1).choice, [(3, founder) for founder in range(3)]
    for newcomer in range(4, people):
        chosen: set[int] = set()
        while len(chosen) < 3:
            chosen.add(choose(choose(edges)))
        edges += [(newcomer, other) for other in sorted(chosen)]
    return edges


def random_edges(load: Workload, mean_degree: float, rng: np.random.Generator) -> Any:
    """G(n, p) by geometric skips, row by row: far quicker than the peers' own generators."""
    starts = np.arange(load.people) * np.arange(-1, load.people - 1) // 2
    pairs, chance = load.people * (load.people - 1) // 2, mean_degree / (load.people - 1)
    places = np.cumsum(rng.geometric(chance, round(1.01 * pairs * chance))) - 1
    places = places[places < pairs]
    rows = np.repeat(
        np.arange(load.people), np.diff(np.searchsorted(places, np.append(starts, pairs)))
    )
    return np.column_stack([rows, places - starts[rows]])


def report(**figures: float) -> None:
    """One line of JSON, with this process's peak memory. Linux only."""
    peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    print(json.dumps(figures | {"peak_mb": int(peak) * 1024 / 1e6}))


def timed(python: str, script: str, *arguments: object) -> dict[str, float]:
    """What a script of this folder reports, in a fresh process."""
    command = [python, str(Path(__file__).with_name(script)), *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | ONE_THREAD, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{done.stderr}")
    figures: dict[str, float] = json.loads(done.stdout.splitlines()[-1])
    return figures
