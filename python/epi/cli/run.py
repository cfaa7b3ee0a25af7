"""`epi run`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from epi.cli import options
from epi.terminal import plural, print_table, progress, time_in_words

if TYPE_CHECKING:
    from epi.results.runs import Result


def run(
    source: options.Source,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write every day to a .csv or .parquet.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the runs in a .png, .svg or .pdf.")
    ] = None,
    changes: options.Changes = None,
    seed: options.Seed = None,
    runs: options.Runs = None,
    jobs: options.Jobs = None,
) -> None:
    """Simulate a scenario, and summarise its runs."""
    from epi.executors.driver import drive
    from epi.executors.local import Threads
    from epi.output import check_writable
    from epi.results.runs import PLOT_SUFFIXES, TABLE_SUFFIXES, provenance_beside
    from epi.scenario import inputs, naming
    from epi.studies.runs import Runs

    scenario = options.scenario_from(source, changes, seed=seed, runs=runs)
    for path, suffixes in ((out, TABLE_SUFFIXES), (plot, PLOT_SUFFIXES)):
        if path:
            check_writable(path, suffixes, inputs(scenario))
    if out:
        check_writable(provenance_beside(out), inputs=inputs(scenario))
    executor = Threads(jobs, sliced=False)
    with naming(scenario):
        study = Runs(scenario)
    began = time.perf_counter()
    with progress() as meter:
        result = drive(study, executor, meter)
    seconds, edges = time.perf_counter() - began, study.plan.edges
    if out:
        result.save(out)
    if plot:
        result.plot(plot)
    network = f" with {plural(edges.network.edges, 'edge')}" if edges else ""
    print(
        f"{plural(study.total, 'run')} of {plural(scenario['days'], 'day')} among "
        f"{study.estimate.people:,} people{network}, seed {result.seed}, "
        f"in {time_in_words(seconds)}\n"
    )
    _summarise(result)
    if written := [str(path) for path in (out, plot) if path]:
        print(f"\nWrote {' and '.join(written)}")


def _summarise(result: "Result") -> None:
    import numpy as np

    from epi.scenario import settings

    states = settings(result.scenario).disease.states
    names = [name for name, state in states.items() if state.infectiousness] if states else ["I"]
    infectious = sum((result[name] for name in names), np.zeros_like(result["infections"]))
    measures = {
        "Infections": result["infections"].sum(axis=1),
        "Most infectious at once": infectious.max(axis=1),
        "Day of that peak": infectious.argmax(axis=1),
    } | {f"{state} on the last day": result[state][:, -1] for state in result.states}
    if len(infectious) == 1:
        print_table(["", ""], [[name, f"{values[0]:,}"] for name, values in measures.items()])
        return
    rows = [
        [name, f"{values.mean():,.1f}"]
        + [f"{quantile:,.0f}" for quantile in np.quantile(values, [0.5, 0.025, 0.975])]
        for name, values in measures.items()
    ]
    print_table(["", "mean", "median", "2.5%", "97.5%"], rows)
