"""The public functions: each puts a study on this machine's threads, or on a cluster."""

import datetime
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, cast

from epi.errors import InputError, warn
from epi.executors import executing
from epi.executors.driver import drive, drive_in_folder
from epi.forks import require_polars
from epi.scenario import Scenario, load, naming, settings, title
from epi.studies.runs import begin_runs

if TYPE_CHECKING:
    from epi.results.backtest import BacktestResult
    from epi.results.comparison import ComparisonResult
    from epi.results.filter import FilterResult
    from epi.results.fit import FitResult
    from epi.results.forecast import ForecastResult
    from epi.results.hub_forecast import HubForecastResult
    from epi.results.runs import Result
    from epi.results.sweep import SweepResult
    from epi.simulation.measuring import Measure
    from epi.studies.fit.objective import LossFunction

Source: TypeAlias = Scenario | str | os.PathLike[str]


def simulate(
    scenario: Source,
    *,
    runs: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    cluster: object = None,
) -> "Result":
    """Run a scenario, and keep every day of every run.

    `runs` and `seed` replace the scenario's. `jobs` is the number of threads, which is by default
    the number of cores. To compute elsewhere, give `cluster` instead: a Dask client, a cluster or a
    scheduler's address. Neither `jobs` nor `cluster` ever changes the result.

        result = epi.simulate("nueva-esparta", runs=100, seed=1)
        result["infections"].sum(axis=1)
    """
    scenario = scenario_with(scenario, runs=runs, seed=seed)
    with executing(jobs, cluster, sliced=False) as executor:
        with naming(scenario):
            study = begin_runs(scenario, executor.evaluate)
        return drive(study, executor)


def sweep(
    scenario: Source,
    *,
    out: str | os.PathLike[str] | None = None,
    runs: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    cluster: object = None,
    measure: "Measure | None" = None,
) -> "SweepResult":
    """Make the same runs at every point of the scenario's `[sweep]`, and summarise each.

    With `out`, the sweep saves to that folder as it goes, takes up what it finds saved there, and
    writes its files there at the end. With `measure`, each run is also stepped through in Python.

        epi.sweep("bogota", runs=20, seed=1).summary
    """
    from epi.simulation.measuring import Measure, measure_sweep
    from epi.studies.sweep import Sweep

    require_polars()
    if not isinstance(measure, Measure | None):
        raise InputError("measure: give an epi.Measure, as in epi.Measure(end=function)")
    scenario = scenario_with(scenario, runs=runs, seed=seed)
    folder = None if out is None else Path(out)
    finish = partial(measure_sweep, measure) if measure else None
    with executing(jobs, cluster) as executor:
        result: SweepResult = drive_in_folder(Sweep, scenario, folder, executor, finish=finish)
    return result


def fit(
    scenario: Source,
    *,
    out: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    cluster: object = None,
    loss: "LossFunction | None" = None,
) -> "FitResult":
    """Fit the scenario's `[fit]` parameters to its data: with `method = "abc"` or `"filter"` a
    posterior, as a `PosteriorResult`, and otherwise the closest run that a swarm finds.

    `out` is as for `sweep`. `loss(simulated, observed)` replaces the scenario's loss. It gets two
    arrays of periods (with several series, two mappings of them), and returns 0 or more.

        result = epi.fit("nueva-esparta-posterior", seed=1)
        result.intervals
    """
    from epi.studies.kinds import begin_fit

    scenario, folder = scenario_with(scenario, seed=seed), None if out is None else Path(out)
    if loss is not None:
        scenario = scenario.set({"fit.loss": "python"})
    begin = partial(begin_fit, function=loss)
    with executing(jobs, cluster) as executor:
        return drive_in_folder(begin, scenario, folder, executor)


def filter(
    scenario: Source,
    *,
    out: str | os.PathLike[str] | None = None,
    runs: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    cluster: object = None,
) -> "FilterResult":
    """Follow the counts of the scenario's `[fit]` with a particle filter, at its own values.

    `runs` is the number of independent filters, by default 4, whose draws are pooled. `out` is as
    for `sweep`. If all particles are lost, a warning says where, and the likelihood is zero.

        result = epi.filter("lockdown", seed=1)
        result.log_likelihood, result.rt
    """
    from epi.studies.filter import Filters

    require_polars()
    scenario = scenario_with(scenario, seed=seed, **{"fit.filter.runs": runs})
    folder = None if out is None else Path(out)
    with executing(jobs, cluster) as executor:
        result = drive_in_folder(Filters, scenario, folder, executor)
    if result.log_likelihood == -float("inf"):
        warn(f"the filter failed. {result.notes[0]}")
    return result


def forecast(
    source: "Source | FitResult",
    *,
    horizon: int | None = None,
    holdout: int | None = None,
    location: str | None = None,
    date: datetime.date | str | None = None,
    out: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    cluster: object = None,
) -> "ForecastResult | HubForecastResult":
    """Carry a posterior's runs `horizon` periods past the data.

    The source is a posterior, the folder of one, or a scenario. A scenario is first fitted, by ABC
    unless it has `method = "filter"`, or only filtered if it then has nothing to fit. With
    `holdout`, that many last periods are kept from the fit, and the forecast is scored on them.

    With a reference `date`, or a scenario that has a `[forecast]` table, every location is forecast
    from what was known by then, and the result is a `HubForecastResult`.

        epi.forecast("nueva-esparta-posterior", holdout=4, seed=1).scores
    """
    from epi.executors.forecasting import drive_forecast, fitted_in

    accepted = fitted_in(source)
    given = accepted.scenario if accepted else cast(Source, source)
    scenario = scenario_with(given, seed=seed, **{"fit.holdout": holdout})
    folder = None if out is None else Path(out)
    with executing(jobs, cluster) as executor:
        if date or settings(scenario).forecast:
            from epi.executors.rounds import drive_round

            return drive_round(scenario, date, horizon, location, folder, executor)
        return drive_forecast(scenario, accepted, horizon, location, folder, executor)


def backtest(
    scenario: Source,
    *,
    dates: Sequence[datetime.date | str] | None = None,
    first: datetime.date | str | None = None,
    last: datetime.date | str | None = None,
    every: int = 1,
    horizon: int | None = None,
    location: str | None = None,
    out: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    cluster: object = None,
) -> "BacktestResult":
    """Forecast from past dates with only what was known then, and score beside a naive baseline.

    The dates are `dates`, or else all that the data allow from `first` to `last`. One in `every`
    is kept. `horizon` and `location` are as for `forecast`, and `out` is a folder for the files.

        epi.backtest("flu-admissions", every=4, seed=1).by_horizon
    """
    from epi.executors.rounds import drive_backtest

    require_polars()
    scenario, folder = scenario_with(scenario, seed=seed), None if out is None else Path(out)
    dates = [dates] if isinstance(dates, str | datetime.date) else dates
    listed, span = None if dates is None else list(dates), (first, last, every)
    with executing(jobs, cluster) as executor:
        return drive_backtest(scenario, listed, span, horizon, location, folder, executor)


def compare(
    scenarios: Source | Sequence[Source] | Mapping[str, Source],
    *,
    posterior: object = None,
    filter: bool = False,
    out: str | os.PathLike[str] | None = None,
    runs: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    cluster: object = None,
) -> "ComparisonResult":
    """Run scenarios on common random numbers, and report what each averts against the first.

    One scenario is compared as its `[compare]` table says, or else with and without each of its
    interventions. `posterior` is a fit's folder, its posterior.csv, or such a table from pandas or
    polars. With `filter`, the runs follow the counts of `[fit]` to their end, and only what happens
    afterwards is compared. `out` is as for `sweep`.

        epi.compare("what-if", runs=50, seed=1).averted
    """
    from epi.studies.filter_comparison import begin_comparison

    require_polars()
    scenario = scenario_with(to_compare(scenarios, posterior, filter), runs=runs, seed=seed)
    folder = None if out is None else Path(out)
    with executing(jobs, cluster) as executor:
        return drive_in_folder(begin_comparison, scenario, folder, executor)


def to_compare(
    sources: Source | Sequence[Source] | Mapping[str, Source],
    posterior: object,
    filtered: bool = False,
) -> Scenario:
    from epi.results import PROVENANCE_FILE
    from epi.scenario.comparison import joined
    from epi.studies.forecast import outdated_fit

    if isinstance(sources, Scenario | str | os.PathLike):
        sources = [sources]
    if isinstance(sources, Mapping):
        named = {str(name): scenario_with(source) for name, source in sources.items()}
    else:
        listed = list(map(scenario_with, sources))
        titles = list(map(title, listed))
        named = {
            name if titles.count(name) == 1 else f"{name} {number}": scenario
            for number, (name, scenario) in enumerate(zip(titles, listed, strict=True), start=1)
        }
    if not named:
        raise InputError("there is no scenario to compare")
    scenario = joined(named) if len(named) > 1 else next(iter(named.values()))
    if filtered:
        scenario = scenario.set({"compare.filter": True})
    if posterior is None:
        return scenario
    if not isinstance(posterior, str | os.PathLike):
        return scenario.set({"compare.posterior": posterior})
    path = Path(posterior).absolute()
    path = path / "posterior.csv" if path.is_dir() else path
    with suppress(InputError):
        if outdated := outdated_fit(load(path.with_name(PROVENANCE_FILE))):
            warn(f"{path} was fitted by an earlier release, and {outdated}; fit again")
    return scenario.set({"compare.posterior": path})


def scenario_with(source: Source, **changes: int | None) -> Scenario:
    scenario = source if isinstance(source, Scenario) else load(source)
    given = {key: value for key, value in changes.items() if value is not None}
    return scenario.set(given) if given else scenario
