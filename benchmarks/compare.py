"""epi beside its peers, on one thread, network building included. Run it on a quiet machine.

Each timing is a fresh process. They take turns, and the median of the rounds' ratios is given.
"""

import argparse
import sys
from pathlib import Path
from statistics import mean, median
from typing import NamedTuple

from workloads import WORKLOADS, timed

# graph-tool runs a tenth of `endemic`, and its time is scaled up.
ENDEMIC_DAYS = 146
# By workload: epi's runs, graph-tool's runs, and each storage with the ratio to reach.
CONTESTS = {
    "epidemic": (1, 1, {"revealed": 300, "stored": 50}),
    "outbreak": (10_000, 5, {"revealed": 200_000}),
    "endemic": (1, 1, {"stored": 200}),
    "small-runs": (500, 500, {"stored": 15}),
}
# Their runs. They would take ten minutes and more for `endemic`.
OTHERS = {
    "epidemic": {"epiworldpy": 1, "Starsim": 1, "EoN": 1},
    "small-runs": {"epiworldpy": 200, "Starsim": 20, "EoN": 20},
}
Figures = dict[str, float]


class Row(NamedTuple):
    label: str
    peer: str
    ratio: float
    is_met: bool


def row(
    label: str,
    peer: str,
    seconds: list[tuple[float, float]],
    infections: list[float],
    target: int | None,
) -> Row:
    """`seconds` has epi's and the peer's in each round."""
    ratios = sorted(theirs / ours for ours, theirs in seconds)
    # Outbreaks vary as much as their mean, and graph-tool has time for only a few.
    agree = abs(infections[1] / infections[0] - 1) < (1 if "outbreak" in label else 0.05)
    reached = median(ratios) >= (target or 0)
    ours, theirs = map(median, zip(*seconds, strict=True))
    print(
        f"| {label} | {peer} | {ours:.3g} | {theirs:.3g} "
        f"| {median(ratios):,.1f} ({ratios[0]:,.1f} to {ratios[-1]:,.1f}) "
        f"| {f'{target:,}' if target else ''}{'' if reached else ' MISSED'} "
        f"| {infections[0]:,.0f} / {infections[1]:,.0f}{'' if agree else ' DIFFER'} |",
        flush=True,
    )
    return Row(label, peer, median(ratios), agree and reached)


def against_graph_tool(name: str, rounds: int, python: str) -> list[Row]:
    (runs, peer_runs, targets), days = CONTESTS[name], WORKLOADS[name].days
    peer_days = ENDEMIC_DAYS if name == "endemic" else days
    peer, ours = [], {storage: list[Figures]() for storage in targets}
    for seed in range(1, rounds + 1):
        peer.append(timed(python, "time_graph_tool.py", name, peer_runs, peer_days, seed))
        for storage, timings in ours.items():
            timings.append(timed(sys.executable, "time_epi.py", name, runs, days, seed, storage))
    theirs = [
        p["build"] if name == "outbreak" else (p["build"] + p["simulate"] * days / peer_days) / runs
        for p in peer
    ]
    rows = []
    for storage, timings in ours.items():
        alike = timings
        if peer_days != days:
            alike = [timed(sys.executable, "time_epi.py", name, runs, peer_days, 1, storage)]
        seconds = [
            (own["seconds"] / runs, other) for own, other in zip(timings, theirs, strict=True)
        ]
        infections = [mean(timing["infections"] for timing in side) for side in (alike, peer)]
        rows.append(row(f"{name}, {storage}", "graph-tool", seconds, infections, targets[storage]))
    return rows


def against_another(name: str, peer: str, python: str) -> Row:
    """One round, with epi before and after."""
    (runs, _, targets), peer_runs = CONTESTS[name], OTHERS[name][peer]
    own = ("time_epi.py", name, runs, WORKLOADS[name].days, 1, storage := next(iter(targets)))
    before = timed(sys.executable, *own)
    theirs = timed(python, "time_others.py", peer, name, peer_runs, 1)
    each = theirs["build"] / runs + theirs["simulate"] / peer_runs
    seconds = [(ours["seconds"] / runs, each) for ours in (before, timed(sys.executable, *own))]
    return row(
        f"{name}, {storage}", peer, seconds, [before["infections"], theirs["infections"]], None
    )


def against_covasim(python: str) -> Row:
    """Covasim has more infections than people, so immunity must wane in `leganes` too."""
    theirs, transmission = timed(python, "time_town.py"), 0.26
    while (ours := timed(sys.executable, "time_town.py", transmission))[
        "infections"
    ] < 0.96 * theirs["infections"]:
        transmission *= 1.02
    figures = [(ours["seconds"], theirs["seconds"])], [ours["infections"], theirs["infections"]]
    return row("town", "Covasim", *figures, 20)


def draw(rows: list[Row], path: Path) -> None:
    from matplotlib.figure import Figure

    from epi.reports import plots

    def chart(figure: Figure) -> None:
        figure.set_size_inches(7.5, 1 + 0.3 * len(rows))
        axes, shown = figure.subplots(), sorted(rows, key=lambda one: one.label, reverse=True)
        ratios = [one.ratio for one in shown]
        bars = axes.barh([f"{one.label}: {one.peer}" for one in shown], ratios, color=plots.BLUE)
        axes.bar_label(bars, [f"{ratio:,.0f}" for ratio in ratios], padding=3)
        axes.set(xscale="log", xlim=(1, 8 * max(ratios)), xlabel="times faster, on one thread")
        axes.grid(False, axis="y")
        axes.xaxis.set_major_formatter("{x:,.0f}")

    plots.draw(chart, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "workloads", nargs="*", default=[*CONTESTS, "town"], help=", ".join(CONTESTS) + ", town"
    )
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--peer-python", default="/usr/bin/python3", help="one with graph-tool")
    parser.add_argument("--others", metavar="PYTHON", help="one with those of peers.txt")
    parser.add_argument("--chart", type=Path)
    options, rows = parser.parse_args(), []
    print("| Workload | Peer | epi, s | Peer, s | Ratio (range) | Aim | Infections |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for name in options.workloads:
        if name != "town":
            rows += against_graph_tool(name, options.rounds, options.peer_python)
        if options.others:
            rows += [against_another(name, peer, options.others) for peer in OTHERS.get(name, ())]
            rows += [against_covasim(options.others)] if name == "town" else []
    if options.chart:
        draw(rows, options.chart)
    sys.exit(not all(one.is_met for one in rows))


if __name__ == "__main__":
    main()
