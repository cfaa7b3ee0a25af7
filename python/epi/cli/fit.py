"""`epi fit`."""

from epi.cli import options
from epi.terminal import print_table, progress


def fit(
    source: options.Source,
    out: options.Folder = None,
    changes: options.Changes = None,
    seed: options.Seed = None,
    jobs: options.Jobs = None,
) -> None:
    """Fit a scenario to its case counts.

    If stopped, the same command goes on. It may have new rates, bounds or a larger budget.
    """
    import numpy as np

    from epi.executors.driver import drive_in_folder
    from epi.executors.local import Threads
    from epi.studies.pso import SwarmFit

    scenario = options.scenario_from(source, changes, seed=seed)
    folder = options.folder_for(scenario, out, "fit")
    with progress(resumable=True) as meter:
        result = drive_in_folder(SwarmFit, scenario, folder, Threads(jobs, sliced=True), meter)
    print(
        f"Best loss {result.loss:.4f}, scale {result.scale:.3g}: "
        f"seed {result.seed}, run {result.run}\n"
    )
    print_table(["", ""], [[key, f"{value:.7g}"] for key, value in result.parameters.items()])
    print(
        f"\nThat is the luckiest of {result.evaluations:,} runs.\nFresh runs at those "
        f"parameters have a median loss of {np.median(result.fresh_losses):.4g}."
        f"\nThe report is {folder / 'report.html'}"
    )
