"""What each feature of the model costs, as a multiple of the plain model's time.

A new feature adds its row to `FEATURES`.
"""

import argparse
import time
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

import epi
from epi.reports import plots

ROUNDS, SECONDS_A_TURN = 7, 0.15
# The first infects most people, and the second a few dozen.
EPIDEMIC, OUTBREAK = 0.04, 0.01
LATENT, INFECTIOUS = {"poisson": 3}, {"poisson": 5}
PLAIN = {
    "days": 250,
    "population": {"size": 200_000},
    "contacts": {"kind": "random", "mean_degree": 12},
    "disease": {"model": "SEIR", "transmission": 0, "latent": LATENT, "infectious": INFECTIOUS},
    "initial": {"I": 20},
}
WITH_HOSPITAL = {
    "S": {"on_infection": "E"},
    "E": {"duration": LATENT, "next": "I"},
    "I": {"infectiousness": 1, "duration": INFECTIOUS, "next": {"H": 0.05, "R": "rest"}},
    "H": {"duration": {"poisson": 8}, "next": {"D": 0.1, "R": "rest"}},
    "R": {},
    "D": {"dead": True},
}


def acting(kind: str, **keys: Any) -> dict[str, Any]:
    return {"interventions.measure": {"kind": kind, **keys}}


FEATURES: dict[str, dict[str, Any]] = {
    "A hospital branch": {"disease": {"transmission": 0, "states": WITH_HOSPITAL}},
    "A season": acting("seasonal", amplitude=0.2),
    "A closure": acting("transmission", factor=0.9, start=20),
    "A rise": acting("transmission", factor=1.1, start=20),
    "A curve": acting("transmission", factor={"days": [10, 40, 80], "values": [1, 0.9, 1]}),
    "Drift": {"disease.drift.sd": 0.05},
    "A vaccine": acting("vaccination", coverage=0.1, efficacy=0.8),
    "Testing and tracing": acting("testing", chance=0.1, delay=2, tracing=0.3),
    "Ages": {"ages.aging": False, "disease.groups.old": {"ages": [65], "susceptibility": 0.8}},
    "Households and a random layer": {
        "contacts": {
            "layers": {
                "home": {"kind": "blocks", "block_size": 4, "within": 3},
                "other": {"kind": "random", "mean_degree": 9},
            }
        }
    },
    "A small world": {"contacts": {"kind": "small_world", "mean_degree": 12, "rewiring": 0.5}},
}


class Cost(NamedTuple):
    """Processor seconds on one thread, networks included."""

    a_run: float
    an_infection: float


def cost(scenario: epi.Scenario, runs: int) -> Cost:
    began = time.process_time()
    result = epi.simulate(scenario, runs=runs, seed=1, jobs=1)
    seconds = time.process_time() - began
    return Cost(seconds / runs, seconds / int(result["infections"].sum()))


def by_turns(changes: dict[str, Any], transmission: float) -> list[tuple[Cost, Cost]]:
    """Time the plain model and the changed one in turn, so that the machine's moods hit both."""
    both = [epi.Scenario(PLAIN), epi.Scenario(PLAIN).set(changes)]
    both = [scenario.set({"disease.transmission": transmission}) for scenario in both]
    runs = [max(2, min(3000, int(SECONDS_A_TURN / cost(one, 5).a_run))) for one in both]
    plain, changed = zip(both, runs, strict=True)
    return [(cost(*plain), cost(*changed)) for _ in range(ROUNDS)]


def draw(rows: dict[str, tuple[float, float, float]], path: Path) -> None:
    def chart(figure: Figure) -> None:
        figure.set_size_inches(10, 1 + 0.3 * len(rows))
        titles = ("An infection of a large epidemic", "A small outbreak", "The same, revealed")
        panels, columns = figure.subplots(1, 3, sharey=True), np.transpose([*rows.values()])
        for axes, title, ratios in zip(panels, titles, columns, strict=True):
            bars = axes.barh([*rows], np.fmax(ratios, 1) - 1, left=1, color=plots.BLUE)
            axes.bar_label(bars, list(map(rounded, ratios)), padding=3)
            most = np.nanmax(ratios if axes is panels[0] else columns[1])
            axes.set(title=title, xscale="log", xlim=(1, most**1.25))
            axes.set_xlabel("times the plain model's")
            axes.grid(False, axis="y")
            axes.xaxis.set_major_formatter("{x:,.0f}")
            axes.minorticks_off()
        panels[0].invert_yaxis()

    plots.draw(chart, path)


def rounded(ratio: float) -> str:
    if np.isnan(ratio):
        return "refused"
    return f"{ratio:.1f}" if ratio < 10 else f"{float(f'{ratio:.2g}'):,.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chart", type=Path)
    chart, rows = parser.parse_args().chart, {}
    print("| Feature | An infection | A small outbreak | Revealed |\n|---|--:|--:|--:|")
    for name, changes in FEATURES.items():
        large, small = by_turns(changes, EPIDEMIC), by_turns(changes, OUTBREAK)
        try:
            revealed = by_turns(changes | {"population.revealed": True}, OUTBREAK)
        except epi.InputError:
            revealed = []
        rows[name] = (
            median(own.an_infection / plain.an_infection for plain, own in large),
            median(own.a_run / plain.a_run for plain, own in small),
            median([own.a_run / plain.a_run for plain, own in revealed] or [np.nan]),
        )
        print(f"| {name} | {' | '.join(map(rounded, rows[name]))} |", flush=True)
    infection = median(plain.an_infection for plain, _ in large)
    outbreak = median(plain.a_run for plain, _ in small)
    print(f"The plain model: {infection * 1e9:.0f} ns, and {outbreak * 1e6:.0f} µs")
    if chart:
        draw(rows, chart)


if __name__ == "__main__":
    main()
