"""`covid-space` against people, area and steps, on one thread and two, and beside NumPy and a tree.

Each run has a fresh process, and starts with one in a thousand incubating.
"""

import json
import math
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import epi

# People; their area, as a multiple of what the example gives each; and steps of an hour.
CASES = [
    (10_000, 1, 240),
    (100_000, 1, 240),
    (1_000_000, 1, 240),
    (4_000_000, 1, 240),
    (1_000_000, 0.25, 240),
    (1_000_000, 16, 240),
    (100_000, 1, 960),
    (100_000, 1, 2400),
]


def scenario_for(people: int, area: float, steps: int) -> epi.Scenario:
    example = epi.load("covid-space")
    side = example["contacts.width"] * math.sqrt(area * people / example["population.size"])
    changes = {"population.size": people, "contacts.width": side, "contacts.height": side}
    return example.set(changes | {"days": steps // 24, "until": None, "initial.E": "0.1%"})


def baseline(scenario: epi.Scenario) -> int:
    """The same movement and infection. Everyone is infectious for the mean 19.5 days."""
    from scipy.spatial import cKDTree

    rng, people, space = np.random.default_rng(1), scenario["population.size"], scenario["contacts"]
    side, fastest = space["width"], 2 * space["speed"] / 24
    daily = (scenario["disease.transmission"], space["turns"], space["speed_changes"])
    chance, turns, changes = (1 - (1 - chance) ** (1 / 24) for chance in daily)
    places, speeds = rng.uniform(0, side, (people, 2)), rng.uniform(0, fastest, people)
    headings = rng.uniform(0, 2 * np.pi, people)
    directions = np.column_stack([np.cos(headings), np.sin(headings)])
    ends = np.where(np.arange(people) < people // 1000, 468, -1)
    for step in range(24 * scenario["days"]):
        healthy, ill = np.flatnonzero(ends < 0), cKDTree(places[ends > step])
        near = ill.query_ball_point(places[healthy], space["radius"], return_length=True)
        exposed = np.flatnonzero(near)
        ends[healthy[exposed[rng.random(len(exposed)) >= (1 - chance) ** near[exposed]]]] = (
            step + 469
        )
        places += directions * speeds[:, None]
        directions[(places < 0) | (places > side)] *= -1
        places = side - abs(side - abs(places))
        turning, changing = (np.flatnonzero(rng.random(people) < x) for x in (turns, changes))
        headings = rng.uniform(0, 2 * np.pi, len(turning))
        directions[turning] = np.column_stack([np.cos(headings), np.sin(headings)])
        speeds[changing] = rng.uniform(0, fastest, len(changing))
    return int((ends >= 0).sum() - people // 1000)


def once(people: int, area: float, steps: int, jobs: int) -> None:
    """No jobs stands for the baseline."""
    scenario, simulate, began = scenario_for(people, area, steps), epi.simulate, time.perf_counter()
    found = (
        simulate(scenario, seed=1, jobs=jobs)["infections"].sum() if jobs else baseline(scenario)
    )
    rate = people * steps / (time.perf_counter() - began) / 1e6
    peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    print(json.dumps([rate, int(found), int(peak) / 1000]))


def main() -> None:
    for case in CASES:
        line = "{:,} people, area x {}, {:,} steps:".format(*case)
        for jobs in (1, 2, 0) if case == (100_000, 1, 240) else (1, 2):
            command = [sys.executable, __file__, json.dumps([*case, jobs])]
            rate, infections, peak = json.loads(subprocess.check_output(command))
            line += (
                f" {jobs or 'baseline'}: {rate:.1f} M/s, {infections:,} infected, {peak:.0f} MB;"
            )
        print(line, flush=True)


if __name__ == "__main__":
    once(*json.loads(sys.argv[1])) if sys.argv[1:] else main()
