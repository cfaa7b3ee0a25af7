"""`epi forecast`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from epi.cli import options
from epi.terminal import plural, print_notes, print_table, progress

if TYPE_CHECKING:
    from epi.results.forecast import ForecastResult

_MOST_ROWS = 20


def forecast(
    source: Annotated[
        str, typer.Argument(help="The folder of an ABC fit; or a scenario, which is fitted first.")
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
    changes: options.Changes = None,
    seed: options.Seed = None,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
) -> None:
    """Carry a posterior's runs past the data, with 50% and 95% bands."""
    from epi.executors import executing
    from epi.executors.forecasting import drive_forecast, fitted_in

    accepted = fitted_in(source)
    given = accepted.scenario if accepted else source
    scenario = options.scenario_from(given, changes, seed=seed, **{"fit.holdout": holdout})
    folder = out or (Path(source) / "forecast" if accepted else None)
    folder = options.folder_for(scenario, folder, "forecast")
    with progress(resumable=True) as meter, executing(jobs, cluster) as executor:
        result = drive_forecast(scenario, accepted, horizon, location, folder, executor, meter)
    _print(result)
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
