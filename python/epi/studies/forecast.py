"""Carrying a posterior's runs on past the data.

No draw depends on the number of days, so each accepted run is made again as it was, reports
included, and simply goes on. What it had left of its susceptibles and its cases goes with it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epi import corrections, weighted
from epi.batch import Batch, Floats, Outcome
from epi.errors import InputError
from epi.machine import require_memory
from epi.results.forecast import ForecastResult, SeriesForecast
from epi.scenario import Scenario, changed, keys, recorded_rules
from epi.scenario.observations import Observations
from epi.scenario.schema.fields import MAX_DAYS
from epi.studies.fit.accepted import Accepted
from epi.studies.fit.objective import Objective


@dataclass(frozen=True)
class Draws:
    """A forecast as a weighted sample of what might be reported."""

    scenario: Scenario
    observations: Observations
    horizon: int
    #: For each series, a row for each draw, with the fitted periods and then those ahead.
    counts: list[Floats]
    #: They add up to 1.
    weights: Floats
    notes: list[str]

    def result(self, location: str) -> ForecastResult:
        parts = zip(self.observations.series, self.counts, strict=True)
        forecasts = [SeriesForecast(series, rows, self.weights) for series, rows in parts]
        return ForecastResult(
            self.scenario, forecasts, self.horizon, location, self.weights, self.notes
        )


def plan(scenario: Scenario, horizon: int | None) -> tuple[Objective, int]:
    """Return the objective of a scenario that lasts long enough, and the periods to look ahead."""
    scenario = changed(scenario, {"fit.loss": "rmse"}) if _is_python(scenario) else scenario
    observations = Objective(scenario).observations
    if horizon is None:
        daily = observations.series[0].cases.period_days < 7
        horizon = observations.fit.holdout or (14 if daily else 4)
    if type(horizon := keys.plain(horizon)) is not int or horizon < 1:
        raise InputError(f"horizon = {horizon!r}: must be a whole number of periods, from 1")
    if (last_day := observations.last_day(horizon)) > MAX_DAYS:
        raise InputError(f"horizon = {horizon}: that passes the limit of {MAX_DAYS:,} days")
    return Objective(changed(scenario, {"days": max(last_day, scenario["days"])})), horizon


def _is_python(scenario: Scenario) -> bool:
    return bool(scenario.to_dict().get("fit", {}).get("loss") == "python")


def outdated_fit(scenario: Scenario) -> str:
    """Name the corrections that touch the fit which a scenario records, or return ""."""
    return corrections.touching(recorded_rules(scenario), lambda: plan(scenario, 1))


def require_same_losses(now: Floats, then: Floats) -> None:
    if not np.allclose(now, then, rtol=1e-9, atol=0):
        raise InputError(
            "the accepted runs no longer have the losses that they had: the data or the "
            "scenario have changed since the fit. Fit again, in another folder"
        )


def continue_runs(
    accepted: Accepted, horizon: int | None, evaluate: Callable[[Batch], Outcome]
) -> Draws:
    if outdated := outdated_fit(accepted.scenario):
        raise InputError(
            f"this fit was made by an earlier release, and {outdated}. Its runs can't be carried "
            "on: fit again, in another folder"
        )
    objective, horizon = plan(accepted.scenario, horizon)
    observations, runs = objective.observations, accepted.runs
    cells = len(runs) * sum(observations.lengths(horizon))
    require_memory(24.0 * cells, "the forecast", "Ask for a shorter horizon")
    points = np.column_stack([accepted.column(key) for key in objective.keys])
    loss = observations.loss(keep_periods=True, ahead=horizon)
    outcome = evaluate(Batch(objective.plan, objective.seed, runs, points, "loss", loss))
    if not _is_python(accepted.scenario):
        require_same_losses(outcome[:, 0], accepted.column("loss"))
    weights = weighted.normalised(accepted.column("weight"))
    counts = observations.simulated(outcome, horizon)
    return Draws(accepted.scenario, observations, horizon, counts, weights, accepted.notes)
