"""The volunteer in Chromium beside the native client, each on one core and with its own server.

They take turns on the same studies. A time runs from submitting a study to its last result.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median

from playwright.sync_api import sync_playwright

import epi
from local_site import Site, running_site
from time_epi import scenario_data
from workloads import WORKLOADS


@contextmanager
def native(site: Site, *, vectors: bool) -> Iterator[None]:
    run = [sys.executable, "-m", "epi_volunteer", "run", str(site.invite(trusted=True))]
    run += ["--cores", "1", "--busy-above", "100", "--on-battery", "--state", f"{site.scratch}/own"]
    environment = os.environ | {"EPI_NO_VECTORS": "" if vectors else "1"}
    with subprocess.Popen(run, env=environment, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.terminate()


@contextmanager
def in_chromium(site: Site) -> Iterator[None]:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page()
        page.goto(str(site.invite(trusted=True)))
        page.get_by_label("Cores").select_option("1")
        page.get_by_role("button", name="Start").click()
        yield


def studies(folder: Path) -> dict[str, tuple[epi.Scenario, str]]:
    def sweep(name: str, storage: str, runs: int) -> tuple[epi.Scenario, str]:
        load = WORKLOADS[name]
        data = scenario_data(load, load.days, storage, folder)
        swept = {"sweep": {"disease.transmission": [load.transmission]}, "runs": runs, "seed": 1}
        return epi.Scenario(data | swept, folder), "sweep"

    fit = epi.load("nueva-esparta").set({"seed": 1, "fit.evaluations": 60_000})
    return {
        "`epidemic`, revealed": sweep("epidemic", "revealed", 60),
        "`epidemic`, stored": sweep("epidemic", "stored", 12),
        "`small-runs`": sweep("small-runs", "stored", 5000),
        "The fit of `nueva-esparta`": (fit, "fit"),
    }


def seconds_for(site: Site, name: str, scenario: epi.Scenario, kind: str) -> float:
    site.submit(name, scenario, kind)
    began = time.perf_counter()
    while site.admin.call("projects/study", name=name)["state"] != "complete":
        time.sleep(0.05)
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    with ExitStack() as stack:
        sites = [stack.enter_context(running_site()) for _ in range(3)]
        stack.enter_context(in_chromium(sites[0]))
        stack.enter_context(native(sites[1], vectors=False))
        stack.enter_context(native(sites[2], vectors=True))
        for site in sites:
            seconds_for(site, "warming up", epi.load("nueva-esparta").set({"runs": 1}), "sweep")
        print("| Study | Browser, s | Its speed against no vectors | Against vectors |")
        print("|---|--:|--:|--:|")
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        for label, study in studies(folder).items():
            times = [
                [seconds_for(site, f"{label} {number}", *study) for site in sites]
                for number in range(rounds)
            ]
            cells = [label, f"{median(own[0] for own in times):.1f}"]
            for other in (1, 2):
                shares = sorted(own[other] / own[0] for own in times)
                cells.append(f"{median(shares):.0%} ({shares[0]:.0%} to {shares[-1]:.0%})")
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
