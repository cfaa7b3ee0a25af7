"""`epi backtest`."""

from typing import Annotated

import typer

from epi.cli import options
from epi.terminal import plural, print_notes, print_table, progress


def backtest(
    source: options.Source,
    out: options.Folder = None,
    dates: Annotated[
        list[str] | None,
        typer.Option("--date", metavar="DATE", help="A date to forecast from. Repeatable."),
    ] = None,
    first: Annotated[str | None, typer.Option(metavar="DATE", help="The earliest date.")] = None,
    last: Annotated[str | None, typer.Option(metavar="DATE", help="The latest date.")] = None,
    every: Annotated[int, typer.Option(metavar="N", help="Keep only every Nth date.")] = 1,
    horizon: Annotated[
        int | None,
        typer.Option(help="Periods to look ahead. By default the hub's, or 4 (14 if days)."),
    ] = None,
    location: Annotated[
        str | None, typer.Option(help="What the tables call the place, if there is only one.")
    ] = None,
    changes: options.Changes = None,
    seed: options.Seed = None,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
) -> None:
    """Forecast from past dates with only what was known then, and score the forecasts."""
    from epi.executors import executing
    from epi.executors.rounds import drive_backtest
    from epi.reports.text import SCORE_HEADER, score_cells

    scenario = options.scenario_from(source, changes, seed=seed)
    folder, span = options.folder_for(scenario, out, "backtest"), (first, last, every)
    with progress() as meter, executing(jobs, cluster) as executor:
        result = drive_backtest(
            scenario, dates or None, span, horizon, location, folder, executor, meter
        )
    scored = plural(len(result.by_date), "date"), plural(len(result.by_location), "location")
    print(f"Scored {scored[0]} and {scored[1]}, seed {result.seed}\n")
    rows = [[str(row["horizon"]), *score_cells(row)] for row in result.by_horizon.to_dicts()]
    if rows:
        print_table(["horizon", *SCORE_HEADER], [*rows, ["all", *score_cells(result.summary)]])
        print()
    print_notes(result.notes)
    print(f"The report is {folder / 'report.html'}")
