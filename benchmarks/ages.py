"""`rsv-valencia`, with its ages, beside the `endemic` workload: in fresh processes, by turns."""

import statistics
import sys
import time

import epi
from workloads import report, timed


def main() -> None:
    ratios = []
    for _ in range(3):
        plain = timed(sys.executable, "time_epi.py", "endemic", 1, 1460, 1, "auto")
        aged = timed(sys.executable, "ages.py", "once")
        ratios.append(aged["seconds"] / plain["seconds"])
        print(f"endemic {plain}; rsv-valencia {aged}", flush=True)
    print(f"The median ratio of their times is {statistics.median(ratios):.2f}")


def once() -> None:
    simulate, scenario = epi.simulate, epi.load("rsv-valencia")
    began = time.perf_counter()
    result = simulate(scenario, seed=1, jobs=1)
    report(seconds=time.perf_counter() - began, infections=float(result["infections"].sum()))


if __name__ == "__main__":
    once() if sys.argv[1:] else main()
