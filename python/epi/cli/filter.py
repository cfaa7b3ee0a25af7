"""`epi filter`."""

import math
from typing import TYPE_CHECKING, Annotated

import typer

from epi.cli import options
from epi.errors import InputError
from epi.terminal import print_notes, progress

if TYPE_CHECKING:
    from epi.results.filter import FilterResult


def filter(
    source: options.Source,
    out: options.Folder = None,
    changes: options.Changes = None,
    seed: options.Seed = None,
    runs: Annotated[
        int | None, typer.Option(help="The number of independent filters. By default, 4.")
    ] = None,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
    mpi: Annotated[bool, typer.Option("--mpi", hidden=True)] = False,
) -> None:
    """Follow the case counts with a particle filter: the likelihood, the hidden states and Rt.

    It takes the scenario's own values. If stopped, the same command goes on.
    """
    from epi.executors import executing
    from epi.executors.driver import drive_in_folder
    from epi.studies.filter import Filters

    if mpi:
        raise InputError(
            "--mpi can't split a filter, which copies whole runs at every count. Start it without "
            "mpiexec: its filters share the cores, or with --cluster the workers of Dask"
        )
    scenario = options.scenario_from(source, changes, seed=seed, **{"fit.filter.runs": runs})
    folder = options.folder_for(scenario, out, "filter")
    with progress(resumable=True) as meter, executing(jobs, cluster) as executor:
        result = drive_in_folder(Filters, scenario, folder, executor, meter)
    report = f"The report is {folder / 'report.html'}"
    if result.log_likelihood == -math.inf:
        raise InputError(f"the filter failed. {result.notes[0]} {report}")
    _print(result)
    print(report)


def _print(result: "FilterResult") -> None:
    error = "" if result.standard_error is None else f" ± {result.standard_error:.2f}"
    print(f"Log-likelihood {result.log_likelihood:,.2f}{error}, seed {result.seed}")
    for row in result.rt.drop_nulls("median").tail(1).to_dicts():
        when = row["date"] or f"day {row['day']:,}"
        band = f"{row['low_95']:.2f} to {row['high_95']:.2f}"
        print(f"Rt in the seven days to {when}: {row['median']:.2f} (95% band {band})")
    print()
    print_notes(result.notes)
