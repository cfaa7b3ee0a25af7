"""`epi trace`."""

from typing import Annotated

import typer

from epi.cli import options
from epi.terminal import plural, progress


def trace(
    source: options.Source,
    out: options.Folder = None,
    run: Annotated[int | None, typer.Option(help="Its number. By default, the first.")] = None,
    at: Annotated[
        list[float] | None,
        typer.Option(metavar="DAY", help="Write each person's state on this day. Repeatable."),
    ] = None,
    batch: Annotated[
        int | None,
        typer.Option(metavar="STEPS", help="Average the counts, Rt and positions over this many."),
    ] = None,
    animate: Annotated[
        bool, typer.Option("--animate", help="Draw a small network, or people who move, in a GIF.")
    ] = False,
    layout: Annotated[
        str | None,
        typer.Option(
            help="spring, kamada_kawai, spectral, circle, grid, tree; or attributes: x,y."
        ),
    ] = None,
    changes: options.Changes = None,
    seed: options.Seed = None,
) -> None:
    """Look into one run: its events, who infected whom, and Rt."""
    from epi.simulation import Simulation
    from epi.simulation.tracing import write_trace

    scenario = options.scenario_from(source, changes, seed=seed)
    folder = options.folder_for(scenario, out, "trace")
    with progress():
        simulation = Simulation(scenario, run=run)
        names = write_trace(simulation, folder, at or (), batch, animate or bool(layout), layout)
    tree = simulation.tree
    print(
        f"Run {simulation.run} of seed {simulation.seed}: {plural(len(tree), 'case')} in "
        f"{plural(tree['generation'].n_unique(), 'generation')}, "
        f"over {plural(round(simulation.day), 'day')}."
        f"\nWrote in {folder}: {', '.join(names)}"
    )
