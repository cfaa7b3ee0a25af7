"""`epi fit`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from epi.cli import options, sisifo
from epi.legacy import is_legacy
from epi.terminal import plural, print_notes, print_table, progress

if TYPE_CHECKING:
    from epi.results.fit import FitResult
    from epi.results.posterior import PosteriorResult


def fit(
    source: options.Source,
    out: options.Folder = None,
    changes: options.Changes = None,
    seed: options.Seed = None,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
    time_limit: Annotated[
        float,
        typer.Option(
            min=0.1, metavar="SECONDS", help="With Sísifo settings: for another solver's run."
        ),
    ] = 3600,
    watchdog: Annotated[
        float,
        typer.Option(
            min=0, metavar="SECONDS", help="The same, between its signs of life. 0 is no limit."
        ),
    ] = 60,
) -> None:
    """Fit a scenario to its case counts.

    ABC or filters give a posterior, and a swarm the closest run. It also takes Sísifo settings.
    If stopped, the same command goes on. It may have a larger budget; a swarm, new rates or bounds.
    """
    if is_legacy(source):
        sisifo.refuse_options({"--set": changes}, "the settings of a Sísifo fit")
        given = {"seed": seed, "jobs": jobs, "cluster": cluster, "limits": (time_limit, watchdog)}
        sisifo.fit_settings(Path(source), out, **given)
        return
    from epi.executors import executing
    from epi.executors.driver import drive_in_folder
    from epi.results.posterior import PosteriorResult
    from epi.studies.kinds import begin_fit

    scenario = options.scenario_from(source, changes, seed=seed)
    folder = options.folder_for(scenario, out, "fit")
    with progress(resumable=True) as meter, executing(jobs, cluster) as executor:
        result = drive_in_folder(begin_fit, scenario, folder, executor, meter)
    _print_posterior(result) if isinstance(result, PosteriorResult) else _print_best(result)
    print(f"The report is {folder / 'report.html'}")


def _print_posterior(result: "PosteriorResult") -> None:
    made = f"Accepted {len(result.posterior):,} of {result.evaluations:,} runs"
    made += f", within a loss of {result.tolerance:.4g}"
    if result.scenario["fit.method"] == "filter":
        particles = plural(result.scenario["fit.filter.particles"], "particle")
        made = f"{plural(result.evaluations, 'filter')} of {particles}"
    print(
        f"{made}. Effective sample size {result.effective_sample_size:,.0f}, seed {result.seed}\n"
    )
    rows = result.intervals.select("parameter", "median", "low_95", "high_95").rows()
    print_table(
        ["", "median", "2.5%", "97.5%"], [[key, *(f"{x:.4g}" for x in row)] for key, *row in rows]
    )
    print()
    print_notes(result.notes)


def _print_best(result: "FitResult") -> None:
    import numpy as np

    print(
        f"Best loss {result.loss:.4f}, scale {result.scale:.3g}: "
        f"seed {result.seed}, run {result.run}\n"
    )
    print_table(["", ""], [[key, f"{value:.7g}"] for key, value in result.parameters.items()])
    print(
        f"\nThat is the luckiest of {result.evaluations:,} runs.\nFresh runs at those "
        f"parameters have a median loss of {np.median(result.fresh_losses):.4g}.\n"
        'For an estimate with intervals, use method = "abc" or "filter".'
    )
