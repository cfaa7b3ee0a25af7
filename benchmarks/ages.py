"""`rsv-valencia`, with its ages, beside the `endemic` workload: in fresh processes, by turns."""

import json
import statistics
import subprocess
import sys
import time
from pathlib import Path

import epi
from workloads import report


def main() -> None:
    commands = {
        "endemic": [
            str(Path(__file__).with_name("time_epi.py")),
            "endemic",
            "1",
            "1460",
            "1",
            "auto",
        ],
        "rsv-valencia": [__file__, "once"],
    }
    ratios = []
    for _ in range(3):
        found = [
            json.loads(subprocess.check_output([sys.executable, *c])) for c in commands.values()
        ]
        ratios.append(found[1]["seconds"] / found[0]["seconds"])
        lines = (
            f"{n} {x['seconds']:.2f} s, {x['peak_mb']:.0f} MB"
            for n, x in zip(commands, found, strict=True)
        )
        print("; ".join(lines))
    print(f"Median ratio {statistics.median(ratios):.2f}")


def once() -> None:
    simulate, scenario = epi.simulate, epi.load("rsv-valencia")
    began = time.perf_counter()
    simulate(scenario, seed=1, jobs=1)
    report(seconds=time.perf_counter() - began)


if __name__ == "__main__":
    once() if sys.argv[1:] == ["once"] else main()
