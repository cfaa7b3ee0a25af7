"""Making a forecast from a scenario or a posterior. A scenario is fitted or filtered first."""

import os
from pathlib import Path

from epi.errors import InputError
from epi.executors import Executor
from epi.executors.driver import Progress, drive_in_folder
from epi.output import check_writable
from epi.results.fit import FitResult
from epi.results.forecast import FILES, ForecastResult
from epi.scenario import Scenario, changed, inputs, naming, settings, title
from epi.scenario.observations import fit_of
from epi.studies.filter_forecast import FilterForecast, continue_filters
from epi.studies.fit.accepted import Accepted
from epi.studies.fit.objective import fitted_bounds
from epi.studies.forecast import Draws, continue_runs, plan
from epi.studies.kinds import begin_fit


def fitted_in(source: object) -> Accepted | None:
    """Return the accepted runs if the source is a fit or the folder of one."""
    if isinstance(source, FitResult):
        return Accepted.of(source)
    if isinstance(source, str | os.PathLike) and os.path.isdir(source):  # noqa: PTH112
        return Accepted.read(Path(source))
    return None


def drive_forecast(
    scenario: Scenario,
    accepted: Accepted | None,
    horizon: int | None,
    location: str | None,
    folder: Path | None,
    executor: Executor,
    progress: Progress | None = None,
) -> ForecastResult:
    """Make the forecast, and write it in the folder if there is one."""
    if folder:
        if (folder / "fit.json").exists():
            raise InputError(f"{folder} holds a fit, whose report this would replace; use another")
        for name in FILES:
            check_writable(folder / name, inputs=inputs(scenario))
    draws = forecast_draws(scenario, accepted, horizon, folder, executor, progress)
    result = draws.result(location or title(scenario))
    if folder:
        result.save(folder)
    return result


def needs_no_fit(scenario: Scenario) -> bool:
    """Whether the scenario is filtered at its own values, which `FilterForecast` does."""
    fit = fit_of(scenario)
    return fit.method == "filter" and not fitted_bounds(fit)


def forecast_draws(
    scenario: Scenario,
    accepted: Accepted | None,
    horizon: int | None,
    folder: Path | None,
    executor: Executor,
    progress: Progress | None = None,
) -> Draws:
    """Unless `accepted` is a fit of this very scenario, fit it first, in the subfolder `fit`."""
    if accepted is None or accepted.scenario != scenario:
        with naming(scenario):
            if needs_no_fit(scenario):
                forecast = FilterForecast(scenario, horizon)
                return forecast.draws(executor.evaluate(forecast.batch))
            if fit_of(scenario).method == "pso":
                scenario = changed(scenario, {"fit.method": "abc"})
            plan(changed(scenario, {"seed": settings(scenario).seed or 0}), horizon)
        within = folder and folder / "fit"
        accepted = Accepted.of(drive_in_folder(begin_fit, scenario, within, executor, progress))
    is_filtered = fit_of(accepted.scenario).method == "filter"
    return (continue_filters if is_filtered else continue_runs)(
        accepted, horizon, executor.evaluate
    )
