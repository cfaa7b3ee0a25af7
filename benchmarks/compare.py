"""epi beside graph-tool, on one thread, network building included. Run it on a quiet machine.

Each timing is a fresh process. The two take turns, and the median of the rounds' ratios is given.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path
from statistics import mean, median

from workloads import WORKLOADS

ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"], "1")
# graph-tool runs a tenth of `endemic`, and its time is scaled up.
ENDEMIC_DAYS = 146
# By workload: epi's runs, graph-tool's runs, and each storage with the ratio to reach.
CONTESTS = {
    "epidemic": (1, 1, {"revealed": 80, "stored": 20}),
    "outbreak": (10_000, 5, {"revealed": 50_000}),
    "endemic": (1, 1, {"stored": 60}),
    "small-runs": (500, 500, {"stored": 4}),
}


def timed(python: str, script: str, *arguments: object) -> dict[str, float]:
    command = [python, str(Path(__file__).with_name(script)), *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | ONE_THREAD, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{done.stderr}")
    figures: dict[str, float] = json.loads(done.stdout.splitlines()[-1])
    return figures


def contest(name: str, rounds: int, peer_python: str) -> bool:
    """Prints a row for each storage, and says whether all met their targets on the same work."""
    runs, peer_runs, targets = CONTESTS[name]
    days = WORKLOADS[name].days
    peer_days = ENDEMIC_DAYS if name == "endemic" else days
    peer, ours = [], {storage: list[dict[str, float]]() for storage in targets}
    for seed in range(1, rounds + 1):
        peer.append(timed(peer_python, "time_graph_tool.py", name, peer_runs, peer_days, seed))
        for storage, timings in ours.items():
            timings.append(timed(sys.executable, "time_epi.py", name, runs, days, seed, storage))
    theirs = [
        p["build"] if name == "outbreak" else (p["build"] + p["simulate"] * days / peer_days) / runs
        for p in peer
    ]
    met = True
    for storage, timings in ours.items():
        seconds = [timing["seconds"] / runs for timing in timings]
        ratios = sorted(a / b for a, b in zip(theirs, seconds, strict=True))
        alike = timings
        if peer_days != days:
            alike = [timed(sys.executable, "time_epi.py", name, runs, peer_days, 1, storage)]
        infections = [mean(timing["infections"] for timing in side) for side in (alike, peer)]
        # Outbreaks vary as much as their mean, and graph-tool has time for only a few.
        agree = abs(infections[1] / infections[0] - 1) < (1 if name == "outbreak" else 0.05)
        reached = median(ratios) >= targets[storage]
        met &= agree and reached
        print(
            f"| `{name}`, {storage} | {median(seconds):.3g} | {median(theirs):.3g} "
            f"| {median(ratios):,.1f} ({ratios[0]:,.1f} to {ratios[-1]:,.1f}) "
            f"| {targets[storage]:,}{'' if reached else ' MISSED'} "
            f"| {infections[0]:,.0f} / {infections[1]:,.0f}{'' if agree else ' DIFFER'} "
            f"| {max(timing['peak_mb'] for timing in timings):.0f} |",
            flush=True,
        )
    return met


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", default=list(CONTESTS), help=", ".join(CONTESTS))
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--peer-python", default="/usr/bin/python3", help="one with graph-tool")
    options = parser.parse_args()
    print("| Workload | epi, s | graph-tool, s | Ratio (range) | Target | Infections | epi, MB |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    met = [contest(name, options.rounds, options.peer_python) for name in options.workloads]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
