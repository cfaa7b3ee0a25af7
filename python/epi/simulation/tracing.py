"""Everything about one run, written to a folder."""

from collections.abc import Collection
from pathlib import Path

import polars as pl

from epi.errors import InputError, warn
from epi.machine import require_memory
from epi.networks.export import save_table
from epi.output import check_writable, write_bytes, write_text
from epi.reports import plots, trace
from epi.results import PROVENANCE_FILE
from epi.scenario import inputs, settings, title
from epi.simulation import Simulation, save_people
from epi.simulation.batches import MeanPositions, batch_means
from epi.simulation.frames import Frames

TABLES = ("events", "tree", "rt", "generation_intervals")


def write_trace(
    simulation: Simulation,
    folder: Path,
    at: Collection[float],
    batch: int | None,
    animate: bool,
    layout: str | None,
) -> list[str]:
    """Take the simulation to its end, write its files, and return their names."""
    simulation._require_people()
    scenario = simulation.scenario
    given = settings(scenario)
    per_day, last = given.steps_per_day, given.days * given.steps_per_day
    for day in at:
        if not 0 <= day <= given.days:
            raise InputError(f"--at {day:g}: the run has days 0 to {given.days:,}")
        if per_day == 1 and day % 1:
            raise InputError(f"--at {day:g}: steps are whole days; see step_minutes")
    if batch is not None and batch < 1:
        raise InputError(f"--batch {batch}: must be at least one step")
    batch = batch and min(batch, max(last, 1))
    due = {f"people-{day:.10g}.csv": round(day * per_day) for day in sorted(at)}
    means = MeanPositions(batch) if batch and given.space else None
    names = [*(f"{name}.csv" for name in TABLES), *due, *["batches.csv"] * bool(batch)]
    names += [*["positions.csv"] * bool(means), "trace.png", *["animation.gif"] * animate]
    names.append(PROVENANCE_FILE)
    if (folder / "study.sqlite").exists():
        raise InputError(f"{folder} holds a study, whose provenance this would replace")
    for name in names:
        check_writable(folder / name, inputs=inputs(scenario))
    if means and batch and not given.until:
        rows = simulation._people.size * -(-last // batch)
        require_memory(150.0 * rows, f"keeping {rows:,} positions", "Raise --batch, or lower days")
    frames = Frames(simulation, layout) if animate else None
    snapshots: dict[str, pl.DataFrame] = {}

    while True:
        step = simulation._stepped.steps
        snapshots |= {name: simulation._people_to_save() for name in due if due[name] == step}
        if frames:
            frames.see()
        stride = 1 if means else frames.stride if frames else last + 1
        stops = [stride - step % stride, *(later - step for later in due.values() if later > step)]
        if not simulation.step(min(stops) / per_day):
            break
        if means:
            means.see(simulation)
    if late := [name for name in due if name not in snapshots]:
        warn(f"the run ended on day {simulation.day:g}, so {late[0]} shows that day")
        snapshots |= dict.fromkeys(late, simulation._people_to_save())
    for name in due:
        save_people(snapshots.pop(name), folder / name)
    tables = {name: getattr(simulation, name) for name in TABLES}
    _, tree, rt, intervals = tables.values()
    tables |= {"batches": batch_means(simulation, batch)} if batch else {}
    tables |= {"positions": means.table()} if means else {}
    for name, table in tables.items():
        save_table(table, folder / f"{name}.csv")
    heading = f"{title(scenario)}, seed {simulation.seed}, run {simulation.run}"
    plots.draw(trace.chains, folder / "trace.png", tree, rt, intervals, heading)
    if frames:
        write_bytes(folder / "animation.gif", frames.gif())
    write_text(folder / PROVENANCE_FILE, scenario.to_toml())
    return names
