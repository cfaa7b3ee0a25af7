"""`epi sweep`."""

from epi.cli import options
from epi.terminal import plural, print_table, progress

_MOST_ROWS = 20


def sweep(
    source: options.Source,
    out: options.Folder = None,
    changes: options.Changes = None,
    seed: options.Seed = None,
    runs: options.Runs = None,
    jobs: options.Jobs = None,
) -> None:
    """Run a scenario at every point of its sweep. If stopped, the same command goes on."""
    from epi.executors.driver import drive_in_folder
    from epi.executors.local import Threads
    from epi.studies.sweep import Sweep

    scenario = options.scenario_from(source, changes, seed=seed, runs=runs)
    folder = options.folder_for(scenario, out, "sweep")
    with progress(resumable=True) as meter:
        result = drive_in_folder(Sweep, scenario, folder, Threads(jobs, sliced=True), meter)
    points, keys = len(result.summary), list(scenario["sweep"])
    print(
        f"{plural(points, 'point')}, {plural(scenario['runs'], 'run')} each, seed {result.seed}\n"
    )
    if points <= _MOST_ROWS:
        means = ["total_infections_mean", "peak_mean", "peak_day_mean"]
        rows = [
            [str(row[key]) for key in keys] + [f"{row[mean]:,.1f}" for mean in means]
            for row in result.summary.iter_rows(named=True)
        ]
        print_table([*keys, "mean infections", "mean peak", "its day"], rows, text=len(keys))
        print()
    print(f"Wrote runs.csv, summary.csv and sweep.png in {folder}")
