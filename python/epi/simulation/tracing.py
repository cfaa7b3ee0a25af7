"""Everything about one run, written to a folder."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from epi.errors import InputError, warn
from epi.networks.export import save_table
from epi.output import check_writable, write_bytes, write_text
from epi.reports import plots, trace
from epi.results import PROVENANCE_FILE
from epi.scenario import inputs, settings, title
from epi.scenario.graphs import network_of
from epi.scenario.lowering import lower
from epi.simulation import Simulation, save_people
from epi.simulation.layouts import positions

TABLES = ("events", "tree", "rt", "generation_intervals")
MOST_ANIMATED = 3000
_MOST_FRAMES = 300


def write_trace(
    simulation: Simulation, folder: Path, at: Collection[int], animate: bool, layout: str | None
) -> list[str]:
    """Takes the simulation to its end. Returns the names of the files."""
    scenario, people = simulation.scenario, simulation._people
    given = settings(scenario)
    for day in at:
        if not 0 <= day <= given.days:
            raise InputError(f"--at {day}: the run has days 0 to {given.days:,}")
    names = [*(f"{name}.csv" for name in TABLES), *(f"people-{day}.csv" for day in sorted(set(at)))]
    names += ["trace.png", *["animation.gif"] * animate, PROVENANCE_FILE]
    if (folder / "study.sqlite").exists():
        raise InputError(f"{folder} holds a study, whose provenance this would replace")
    for name in names:
        check_writable(folder / name, inputs=inputs(scenario))
    if animate:
        if people.size > MOST_ANIMATED:
            raise InputError(f"--animate draws up to {MOST_ANIMATED:,} people, not {people.size:,}")
        edges = network_of(scenario, simulation.run).edges
        if revealed := lower(scenario).estimate().storage == "revealed":
            warn(
                'the network is revealed, so only its infections are drawn; try storage = "stored"'
            )
            layout = layout or "circle"
        places, ends = positions(layout, edges, people, given.contacts), edges.network.pairs()[:2]

    frames: list[tuple[int, NDArray[np.int8], bool]] = []
    snapshots, stride = {}, 1
    while True:
        if simulation.day in at:
            snapshots[simulation.day] = simulation.people
        still = len(frames) > 0 and simulation._session.is_over and frames[-1][2]
        if animate and not still and (simulation.day % stride == 0 or simulation.done):
            frames.append((simulation.day, simulation.states, simulation._session.is_over))
            if len(frames) > _MOST_FRAMES:
                frames, stride = frames[::2], 2 * stride
        if not simulation.step():
            break
    if late := sorted(set(at) - set(snapshots)):
        warn(f"the run ended on day {simulation.day}, so --at {late[0]} shows that day")
    for day in at:
        save_people(snapshots.get(day, simulation.people), folder / f"people-{day}.csv")
    tables = {name: getattr(simulation, name) for name in TABLES}
    for name, table in tables.items():
        save_table(table, folder / f"{name}.csv")
    heading = f"{title(scenario)}, seed {simulation.seed}, run {simulation.run}"
    _, tree, rt, intervals = tables.values()
    plots.draw(trace.chains, folder / "trace.png", tree, rt, intervals, heading)
    if animate:
        infections = simulation._log()[1]
        cuts = np.searchsorted(infections[:, 0], [day for day, *_ in frames], side="right")
        pairs = np.split(infections[:, 1:3], cuts)
        shown = [(day, states, some) for (day, states, _), some in zip(frames, pairs, strict=False)]
        drawn = (ends[0][:0], ends[1][:0]) if revealed else ends
        write_bytes(
            folder / "animation.gif", trace.animation(places, drawn, simulation.state_names, shown)
        )
    write_text(folder / PROVENANCE_FILE, scenario.to_toml())
    return names
