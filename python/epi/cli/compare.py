"""`epi compare`."""

from pathlib import Path
from typing import Annotated

import typer

from epi.cli import options
from epi.terminal import plural, print_table, progress


def compare(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="SCENARIO...",
            help="One scenario, with interventions or a compare table; or several, baseline first.",
        ),
    ],
    out: options.Folder = None,
    posterior: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="Draw parameters from a fit's folder or posterior.csv."),
    ] = None,
    changes: options.Changes = None,
    seed: options.Seed = None,
    runs: options.Runs = None,
    jobs: options.Jobs = None,
) -> None:
    """Run scenarios on the same random numbers, and report what each averts."""
    from epi.api import to_compare
    from epi.executors.driver import drive_in_folder
    from epi.executors.local import Threads
    from epi.results.comparison import text_tables
    from epi.studies.comparison import Comparison

    scenarios = [options.scenario_from(one, changes, seed=seed, runs=runs) for one in sources]
    scenario = to_compare(scenarios, posterior)
    folder = options.folder_for(scenario, out, "compare")
    with progress(resumable=True) as meter:
        result = drive_in_folder(Comparison, scenario, folder, Threads(jobs, sliced=True), meter)
    count = plural(result.scenario["runs"], "run")
    print(f"{count} of each scenario, against {result.names[0]}; seed {result.seed}\n")
    for header, rows in text_tables(result):
        print_table(header, rows, text=1 if header[1] else 2)
        print()
    print(f"The report is {folder / 'report.html'}")
