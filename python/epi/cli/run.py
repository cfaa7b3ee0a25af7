"""`epi run`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from epi.cli import options
from epi.terminal import plural, print_table, progress, time_in_words


def run(
    source: options.Source,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write every day to a .csv or .parquet.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the runs in a .png, .svg or .pdf.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a page about the runs, in .html.")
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
    from epi.results.runs import (
        PLOT_SUFFIXES,
        REPORT_SUFFIXES,
        TABLE_SUFFIXES,
        ages_beside,
        provenance_beside,
        summary_of,
    )
    from epi.results.variance import variance_rows
    from epi.scenario import inputs, naming
    from epi.scenario.community import community
    from epi.studies.runs import begin_runs

    scenario = options.scenario_from(source, changes, seed=seed, runs=runs)
    for path, suffixes in ((out, TABLE_SUFFIXES), (plot, PLOT_SUFFIXES), (report, REPORT_SUFFIXES)):
        if path:
            check_writable(path, suffixes, inputs(scenario))
    if out:
        for beside in (provenance_beside(out), ages_beside(out)):
            check_writable(beside, inputs=inputs(scenario))
    executor = Threads(jobs, sliced=False)
    began = time.perf_counter()
    with progress() as meter:
        with naming(scenario):
            study = begin_runs(scenario, executor.evaluate)
        result = drive(study, executor, meter)
    seconds, given = time.perf_counter() - began, community(scenario).edges.values()
    # A replay has an edge for each day of a pair's contact, which is not a count to show.
    edges = sum(one.network.edges for one in given if one.days is None)
    if out:
        result.save(out)
    if plot:
        result.plot(plot)
    if report:
        result.report(report)
    network = f" with {plural(edges, 'edge')}" if edges else ""
    print(
        f"{plural(study.total, 'run')} of {plural(result.days, 'day')} among "
        f"{study.estimate.people:,} people{network}, seed {result.seed}, "
        f"in {time_in_words(seconds)}\n"
    )
    print_table(*summary_of(result))
    if result.variance is not None:
        print()
        print_table(*variance_rows(result.variance))
    if written := [str(path) for path in (out, plot, report) if path]:
        print(f"\nWrote {' and '.join(written)}")
