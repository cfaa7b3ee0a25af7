"""`epi compare`."""

from pathlib import Path
from typing import Annotated

import typer

from epi.cli import options
from epi.errors import warn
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
    filtered: Annotated[
        bool,
        typer.Option(
            "--filter", help="Follow the scenario's case counts, and compare from their end."
        ),
    ] = False,
    changes: options.Changes = None,
    seed: options.Seed = None,
    runs: options.Runs = None,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
) -> None:
    """Report what each scenario averts, on the same random numbers."""
    from epi.api import to_compare
    from epi.executors import executing
    from epi.executors.driver import drive_in_folder
    from epi.reports.text import comparison_tables
    from epi.scenario import Scenario, files, settings
    from epi.scenario.comparison import read_posterior
    from epi.studies.filter_comparison import begin_comparison

    loaded = list(map(options.loaded, sources))
    anywhere = {name for one in loaded for name in settings(one).interventions or ()}

    def concerns(one: Scenario, change: str) -> bool:
        """A change to an intervention is for the scenarios that have it."""
        table, name, *_ = [*change.split("."), ""]
        elsewhere = anywhere - set(settings(one).interventions or ())
        return table != "interventions" or name not in elsewhere

    scenarios = []
    for one in loaded:
        own = [change for change in changes or () if concerns(one, change)]
        scenarios.append(options.scenario_from(one, own, seed=seed, runs=runs))
    scenario = to_compare(scenarios, posterior, filtered)
    if path := files(scenario).get("compare.posterior"):
        changed = {change.partition("=")[0].strip() for change in changes or ()}
        for key in changed & set(read_posterior(path).values):
            warn(f"--set {key} has no effect: it is drawn from the posterior")
    folder = options.folder_for(scenario, out, "compare")
    with progress(resumable=True) as meter, executing(jobs, cluster) as executor:
        result = drive_in_folder(begin_comparison, scenario, folder, executor, meter)
    count = plural(len(result.runs) // len(result.names), "run")
    since = "" if result.today is None else f", counted after day {result.today:,}"
    print(f"{count} of each scenario{since}, against {result.names[0]}; seed {result.seed}\n")
    for header, rows in comparison_tables(result.averted, result.ratios):
        print_table(header, rows, text=1 if header[1] else 2)
        print()
    print(f"The report is {folder / 'report.html'}")
