"""`epi sweep`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from epi.cli import options
from epi.errors import warn
from epi.terminal import plural, print_table, progress

if TYPE_CHECKING:
    import polars as pl

_MOST_ROWS = 20


def sweep(
    source: options.Source,
    out: options.Folder = None,
    networks: Annotated[
        list[Path] | None,
        typer.Option(
            "--network", metavar="FILE", help="Sweep over these files' contacts. Repeatable."
        ),
    ] = None,
    changes: options.Changes = None,
    seed: options.Seed = None,
    runs: options.Runs = None,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
) -> None:
    """Run a scenario at every point of its sweep. If stopped, the same command goes on."""
    from epi.executors import executing
    from epi.executors.driver import drive_in_folder
    from epi.studies.sweep import Sweep

    scenario = options.scenario_from(source, changes, seed=seed, runs=runs)
    if networks:
        tables = [{"kind": "file", "path": path.absolute(), "name": path.name} for path in networks]
        scenario = scenario.set(
            {"contacts": tables[0], "sweep.contacts": tables, "population.size": None}
        )
    elif "contacts" in scenario.to_dict().get("sweep", {}) and any(
        change.startswith("contacts") for change in changes or ()
    ):
        warn("the sweep replaces [contacts]. Give --network FILE, or --set sweep.contacts=")
    folder = options.folder_for(scenario, out, "sweep")
    with progress(resumable=True) as meter, executing(jobs, cluster) as executor:
        result = drive_in_folder(Sweep, scenario, folder, executor, meter)
    points, keys = result.points, list(scenario["sweep"])
    print(
        f"{plural(points, 'point')}, {plural(scenario['runs'], 'run')} each, seed {result.seed}\n"
    )
    means = {"total_infections_mean": "mean infections", "peak_mean": "mean peak"}
    if result.ranking is not None:
        _print(result.ranking.head(10), keys, means | {"loss_mean": "mean loss"})
    elif points <= _MOST_ROWS:
        _print(result.summary, keys, means | {"peak_day_mean": "its day"})
    if result.sensitivity is not None:
        table = result.sensitivity.filter(measure="total_infections").head(_MOST_ROWS)
        indices = {"first_order": "Sobol index of infections", "total_order": "with interactions"}
        _print(table, [*table.columns[: table.columns.index("measure")], "key"], indices)
    print(
        f"Wrote runs.csv, summary.csv and plots in {folder}. The report is {folder / 'report.html'}"
    )


def _print(table: "pl.DataFrame", keys: list[str], numbers: dict[str, str]) -> None:
    rows = [
        [f"{row[key]:.7g}" if isinstance(row[key], float) else str(row[key]) for key in keys]
        + [
            f"{row[name]:,.{1 if name.endswith('_mean') and name != 'loss_mean' else 3}f}"
            for name in numbers
        ]
        for row in table.iter_rows(named=True)
    ]
    print_table([*keys, *numbers.values()], rows, text=len(keys))
    print()
