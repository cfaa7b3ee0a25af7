"""The peak memory of `epi sweep`, as its runs grow tenfold at a time."""

import os
import subprocess
import sys
import tempfile
import time

SWEEP = (
    '{ "disease.transmission" = { from = 0.001, to = 0.005 }, "initial.I" = { from = 1, to = 4 } }'
)


def main() -> None:
    for points in (10_000, 100_000, 1_000_000, 3_000_000):
        changes = [f"sweep={SWEEP}", "design.method=latin", f"design.points={points}", "days=30"]
        with tempfile.TemporaryDirectory() as folder:
            command = [
                sys.executable,
                "-m",
                "epi",
                "sweep",
                "nueva-esparta",
                "--runs=1",
                "--seed=1",
            ]
            command += [f"--out={folder}", *(f"--set={change}" for change in changes)]
            began = time.perf_counter()
            process = subprocess.Popen(
                command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
            )
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"the sweep of {points:,} runs failed")
        seconds = time.perf_counter() - began
        print(f"{points:,} runs: {usage.ru_maxrss / 1024:.0f} MB, {seconds:.0f} s")


if __name__ == "__main__":
    main()
