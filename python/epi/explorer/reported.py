"""The reported counts of `[fit]`, lined up with the days of a run as a fit lines them up."""

import datetime
from dataclasses import dataclass, field
from typing import Any

from epi.errors import InputError, warn
from epi.explorer.controls import Control, Span, control, spans_of, stops
from epi.scenario import Scenario, changed, settings
from epi.scenario.observations import Observations, Series, fit_of
from epi.scenario.schema import Key, properties
from epi.scenario.schema.fit import Observed


@dataclass
class Reported:
    #: Each series that the page can draw, as its script reads it.
    series: list[dict[str, Any]] = field(default_factory=list)
    #: The sliders of the scales and the offset. They change the picture, and never a run.
    controls: list[Control] = field(default_factory=list)
    #: The date of day 0, if only the data give it.
    day_zero: datetime.date | None = None


def reported_of(scenario: Scenario) -> Reported:
    given, reported = settings(scenario), Reported()
    varied = [*(given.sweep or {}), *(spans := spans_of(scenario))]
    if given.fit and (found := _observations(scenario, varied)):
        offset = found.first_row
        if span := spans.get("fit.offset"):
            own = min(max(offset, span.low), span.high) if given.fit.offset is None else offset
            reported.controls.append(control("fit.offset", stops(span, whole=True), own))
        elif first := found.series[0].cases.first_date:
            reported.day_zero = first - datetime.timedelta(offset)
        for series in found.series:
            if obstacle := _obstacle(given.fit.tables()[series.key], series.key, varied):
                warn(f"the page leaves out the counts of {series.key}, because {obstacle}")
                continue
            key, (low, high) = f"{series.key}.scale", series.table.scale
            own = min(max(1.0, low), high)
            if (span := spans.get(key, Span(low, high))).low < span.high:
                reported.controls.append(control(key, stops(span, whole=False), own))
            reported.series.append(_for_script(series) | {"offset": offset, "scale": own})
    if not reported.series:
        reported.controls.clear()
    with_controls = {one.key for one in reported.controls}
    for key in dict.fromkeys(varied):
        if Key.OBSERVATION in properties(key) and key not in with_controls:
            warn(f"{key} gets no slider, because it changes nothing that the page draws")
    return reported


def _observations(scenario: Scenario, varied: list[str]) -> Observations | None:
    if "start" in varied:
        warn("the page leaves out the counts of [fit], because start is swept")
        return None
    # The page draws no reporting noise, so it needs no dispersion for any.
    plain = {"fit.loss": "rmse", "fit.holdout": None}
    plain |= {f"{key}.background": None for key in fit_of(scenario).tables()}
    try:
        return Observations(changed(scenario, plain), {}, noisy=False)
    except InputError as error:
        warn(f"the page leaves out the counts of [fit]: {error}")
        return None


def _obstacle(table: Observed, key: str, varied: list[str]) -> str | None:
    """Why the page could not set a run beside these counts as a fit does."""
    if table.ages:
        return "they are of some ages only"
    if table.trend or table.background or f"{key}.background" in varied:
        return "their reports have a trend or a background"
    is_varied = any(one.startswith(f"{key}.delay") for one in varied)
    if is_varied or not isinstance(table.delay, int | None):
        return "their delay is not a fixed number of days"
    return None


def _for_script(series: Series) -> dict[str, Any]:
    cases = series.cases
    return {
        "key": series.key,
        "name": series.name,
        "observe": series.table.observe,
        "averaged": series.averaged,
        "period": cases.period_name or cases.period,
        "counts": cases.counts,
        "pooled": sorted(cases.pooled),
        "bounds": [series.shift + cases.start(at) for at in range(len(cases.counts) + 1)],
        "delay": series.table.delay or 0,
    }
