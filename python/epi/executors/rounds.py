"""Making the forecasts of many locations, for one reference date or for many."""

import datetime
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from epi.errors import InputError, InputWarning, shown, warn
from epi.executors import Executor
from epi.executors.batches import Batches
from epi.executors.forecasting import forecast_draws, needs_no_fit
from epi.output import check_writable
from epi.readers.versions import as_date
from epi.results import backtest, hub_forecast
from epi.results.rounds import Round, hub_file_name
from epi.scenario import Scenario, inputs, naming
from epi.studies.filter_forecast import FilterForecast
from epi.studies.rounds import RoundPlan, Rounds
from epi.terminal import Work

Date: TypeAlias = datetime.date | str
_MOST_WARNINGS = 10


@dataclass
class _Forecasts:
    """The progress of a backtest, which counts a forecast for each location on each date."""

    total: int
    told: int = 0

    def figures(self) -> dict[str, str]:
        return {}


def drive_round(
    scenario: Scenario,
    date: Date | None,
    horizon: int | None,
    location: str | None,
    folder: Path | None,
    executor: Executor,
) -> hub_forecast.HubForecastResult:
    """Forecast every location for one date, and write the files in the folder if there is one."""
    with naming(scenario):
        rounds = Rounds(scenario, horizon, location)
        day = as_date(date) if date else rounds.next_date()
        _check_folder(
            folder, [*hub_forecast.FILES, hub_file_name(day, rounds.asked.model)], scenario
        )
        made = _make(rounds, day, executor)
        _report_failures([made])
    result = hub_forecast.HubForecastResult(rounds.scenario, rounds.archive, made, rounds.options)
    if folder:
        result.save(folder)
    return result


def drive_backtest(
    scenario: Scenario,
    dates: Sequence[Date] | None,
    span: tuple[Date | None, Date | None, int],
    horizon: int | None,
    location: str | None,
    folder: Path | None,
    executor: Executor,
    progress: Callable[[Work, int], None] | None = None,
) -> backtest.BacktestResult:
    """`span` has the first and the last date, and the step between those that are kept."""
    first, last, every = span
    if type(every) is not int or every < 1:
        raise InputError(f"every = {every!r}: must be a whole number, from 1")
    if dates is not None and not dates:
        raise InputError("dates: the list is empty")
    if dates and (first or last):
        raise InputError("give either the dates, or the first and the last")
    with naming(scenario):
        rounds = Rounds(scenario, horizon, location)
        days = (sorted(set(map(as_date, dates))) if dates else rounds.past_dates(first, last))[
            ::every
        ]
        for day in days:
            rounds.task(day)
        names = [f"{backtest.FORECASTS}/{hub_file_name(day, rounds.asked.model)}" for day in days]
        _check_folder(folder, [*backtest.FILES, *names], scenario)
        made, notes, each = [], [], len(rounds.archive.latest)
        work = _Forecasts(each * len(days))
        for day in days:
            if progress:
                progress(work, work.told)
            # The same doubts about late reports come up on many dates, and are told once.
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", InputWarning)
                made.append(_make(rounds, day, executor))
            notes += [f"On some dates, {warning.message}." for warning in caught]
            work.told += each
        _report_failures(made)
    if not rounds.archive.version_dates:
        notes.append(
            "The file has only the latest counts, so each forecast saw them as they were revised "
            "later. Forecasts in real time do worse."
        )
    result = backtest.BacktestResult(rounds.scenario, rounds.archive, made, notes, rounds.options)
    if folder:
        result.save(folder)
    return result


def _check_folder(folder: Path | None, names: list[str], scenario: Scenario) -> None:
    if folder and (folder / "fit.json").exists():
        raise InputError(f"{folder} holds a fit, whose report this would replace; use another")
    for name in names:
        if folder:
            check_writable(folder / name, inputs=inputs(scenario))


def _make(rounds: Rounds, date: datetime.date, executor: Executor) -> Round:
    """Filters that need no fit are computed all together, and fits one after another."""
    plan, ensemble = RoundPlan(rounds, date), rounds.asked.ensemble
    filters = {}
    for code, scenario in plan.scenarios.items():
        try:
            if ensemble or needs_no_fit(scenario):
                filters[code] = FilterForecast(scenario, plan.ahead, ensemble)
            else:
                plan.tell(code, forecast_draws(scenario, None, plan.ahead, None, executor))
        except InputError as error:
            plan.fail(code, error)
    batches = Batches([one.batch for one in filters.values()])
    outcomes = batches.gathered(executor.outcomes(batches, lambda _: None))
    for (code, one), outcome in zip(filters.items(), outcomes, strict=True):
        try:
            plan.tell(code, one.draws(outcome))
        except InputError as error:
            plan.fail(code, error)
    return plan.result()


def _report_failures(made: list[Round]) -> None:
    """Warn once of each location that is left out, and refuse a result without any forecast."""
    failed: dict[str, list[tuple[datetime.date, str]]] = {}
    for one in made:
        for code, problem in one.failures.items():
            failed.setdefault(code, []).append((one.date, problem))
    if not any(one.forecasts for one in made):
        code, ((_, problem), *_) = next(iter(failed.items()))
        raise InputError(f"nothing could be forecast. For {shown(code)}: {problem}")
    for code, ((date, problem), *later) in list(failed.items())[:_MOST_WARNINGS]:
        when = f" on {len(later) + 1:,} of the dates, from {date}" * (len(made) > 1)
        warn(f"left out {shown(code)}{when}: {problem}")
    if len(failed) > _MOST_WARNINGS:
        warn(f"left out {len(failed) - _MOST_WARNINGS:,} more locations, which the report lists")
