"""`epi forecast`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from epi.cli import options
from epi.terminal import plural, print_notes, print_table, progress

if TYPE_CHECKING:
    from epi.results.forecast import ForecastResult
    from epi.results.hub_forecast import HubForecastResult

_MOST_ROWS, _MOST_PLACES, _MOST_NOTES = 20, 3, 5


def forecast(
    source: Annotated[
        str, typer.Argument(help="The folder of a posterior; or a scenario, which is fitted first.")
    ],
    out: options.Folder = None,
    horizon: Annotated[
        int | None,
        typer.Option(help="Periods to look ahead. By default those held out, or 4 (14 if days)."),
    ] = None,
    holdout: Annotated[
        int | None,
        typer.Option(help="Keep this many last periods from the fit, and score on them."),
    ] = None,
    location: Annotated[
        str | None, typer.Option(help="What the quantile table calls the place.")
    ] = None,
    date: Annotated[
        str | None,
        typer.Option(help="The reference date. Nothing that was known only later is used."),
    ] = None,
    changes: options.Changes = None,
    seed: options.Seed = None,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
) -> None:
    """Carry a posterior's runs past the data, with 50% and 95% bands."""
    from epi.executors import executing
    from epi.executors.forecasting import drive_forecast, fitted_in
    from epi.scenario import settings

    accepted = fitted_in(source)
    given = accepted.scenario if accepted else source
    scenario = options.scenario_from(given, changes, seed=seed, **{"fit.holdout": holdout})
    folder = out or (Path(source) / "forecast" if accepted else None)
    folder = options.folder_for(scenario, folder, "forecast")
    if date or settings(scenario).forecast:
        from epi.executors.rounds import drive_round

        with progress(), executing(jobs, cluster) as executor:
            made = drive_round(scenario, date, horizon, location, folder, executor)
        _print_round(made, folder)
        return
    with progress(resumable=True) as meter, executing(jobs, cluster) as executor:
        result = drive_forecast(scenario, accepted, horizon, location, folder, executor, meter)
    _print(result)
    print(f"The report is {folder / 'report.html'}")


def _print_round(result: "HubForecastResult", folder: Path) -> None:
    bands = result.bands
    places = bands.partition_by("location", maintain_order=True)
    left_out = f", {len(result.failures):,} left out" * bool(result.failures)
    count = plural(len(places), "location")
    print(f"{count} for {result.reference_date}{left_out}, seed {result.seed}\n")
    largest = sorted(places, key=lambda part: -part["median"].sum())[:_MOST_PLACES]
    rows = [
        [row["location"], str(row["target_end_date"]), str(row["horizon"]), f"{row['median']:,}"]
        + [f"{row[f'low_{w}']:,} to {row[f'high_{w}']:,}" for w in (50, 95)]
        for part in largest
        for row in part.head(_MOST_ROWS).iter_rows(named=True)
    ]
    print_table(["", "ending", "horizon", "median", "50%", "95%"], rows, text=2)
    print()
    print_notes(result.notes[:_MOST_NOTES])
    if len(result.notes) > _MOST_NOTES:
        print(f"The report has all {len(result.notes):,} notes.")
    print(f"The hub's file is {folder / result.file_name}")
    print(f"The report is {folder / 'report.html'}")


def _print(result: "ForecastResult") -> None:
    print(f"{plural(result.horizon, 'period')} ahead, seed {result.seed}\n")
    ahead = result.bands.filter(result.bands["horizon"].is_between(1, _MOST_ROWS))
    rows = [
        [row["series"], str(row["date"] or f"+{row['horizon']}"), f"{row['median']:,.0f}"]
        + [f"{row[f'low_{w}']:,.0f} to {row[f'high_{w}']:,.0f}" for w in (50, 95)]
        + ["" if row["observed"] is None else f"{row['observed']:,.10g}"]
        for row in ahead.iter_rows(named=True)
    ]
    header = ["", "period", "median", "50%", "95%", "observed" if result.scores else ""]
    print_table(header, rows, text=2)
    print()
    for name, score in result.scores.items():
        rows = [
            [who, f"{of['wis']:,.2f}", f"{of['coverage_50']:.0%}", f"{of['coverage_95']:.0%}"]
            for who, of in (("this forecast", score), ("naive baseline", score["baseline"]))
        ]
        held = f"{name}, {plural(score['periods'], 'period')} held out"
        print_table([held, "weighted interval score", "within 50%", "within 95%"], rows)
        print()
    print_notes(result.notes)
