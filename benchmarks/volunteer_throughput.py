"""A real sweep on two trusted volunteers of one core each, beside two local threads."""

import argparse
import subprocess
import sys
import time

import epi
from local_site import running_site


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100, help="at each of the sweep's 9 points")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    scenario = epi.load("nueva-esparta").set({"runs": options.runs, "seed": 1})
    with running_site() as site:
        run = [sys.executable, "-m", "epi_volunteer", "run", str(site.invite(trusted=True))]
        run += ["--cores", "1", "--busy-above", "100", "--on-battery", "--state"]
        volunteers = [subprocess.Popen([*run, site.scratch / name]) for name in "ab"]
        try:
            epi.sweep(scenario, runs=1)
            time.sleep(2)
            for number in range(options.rounds):
                began = time.perf_counter()
                epi.sweep(scenario, jobs=2)
                local, began = time.perf_counter() - began, time.perf_counter()
                site.submit(f"round {number}", scenario)
                site.admin.wait(f"round {number}", None, lambda _: None)
                remote = time.perf_counter() - began
                print(
                    f"local {local:.1f} s, volunteers {remote:.1f} s: {local / remote:.0%}",
                    flush=True,
                )
        finally:
            for volunteer in volunteers:
                volunteer.terminate()
                volunteer.wait()


if __name__ == "__main__":
    main()
