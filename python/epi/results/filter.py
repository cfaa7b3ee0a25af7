"""The result of a particle filter: the likelihood, the hidden states and Rt."""

import datetime
import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from epi import weighted
from epi.batch import Floats
from epi.output import write_text
from epi.results import PROVENANCE_FILE, StudyResult, pooling
from epi.results.filter_notes import Notes, fewest_enough
from epi.results.tables import write_csv
from epi.scenario import Scenario, settings
from epi.scenario.filtering import Filtered, FilterRequest

FORMAT = 1
FILES = ("states.csv", "rt.csv", "periods.csv", "filter.json", "report.html", PROVENANCE_FILE)
#: What `states` calls the factor by which drift, curves and seasons multiply transmission.
FACTOR = "transmission factor"
_LEVELS = list(weighted.BANDS.values())
_MANY_INFECTIONS = 100
_SUMMARY = ["mean", *weighted.BANDS]


class FilterResult(StudyResult):
    """The result of `epi.filter`, with polars tables.

    `log_likelihood` is the logarithm of the mean of the filters' likelihoods, and minus infinity if
    all particles were lost. Its `standard_error` is None unless two filters came through. `states`
    has the mean and bands of each state and of the infections by day, and `rt` those of Rt.
    `periods` has each count, beside what the filter expected before it saw it. `notes` says when
    and why the filter struggled.
    """

    def __init__(
        self, scenario: Scenario, request: FilterRequest, names: list[str], filtered: Filtered
    ) -> None:
        """`names` has the name of each of the request's columns."""
        super().__init__(scenario)
        given, observations = settings(scenario), request.observations
        self._request, self._logs = request, filtered.log_likelihoods
        self.log_likelihood = pooling.log_mean(self._logs)
        self.standard_error = pooling.standard_error(self._logs)
        pooled = pooling.Pooled(request, filtered)
        weights = pooled.weights_by_day()
        self._days = self._calendar(len(weights))

        def draws(value: int) -> Floats:
            """A row for each day, with the draws of all the filters."""
            own = filtered.days[:, value, : len(weights)]
            return own.transpose(1, 0, 2).reshape(len(weights), len(own) * request.draws)

        kinds = {one.kind for one in given.enabled_interventions.values()}
        has_factor = bool(given.disease.drift or kinds & {"transmission", "seasonal"})
        self.states = pl.concat(
            self._days.with_columns(state=pl.lit(name)).hstack(
                _summaries(list(map(_summary, draws(at), weights)))
            )
            for at, name in enumerate([*names, *[FACTOR] * has_factor])
        )
        self.rt = self._days.hstack(_rt(draws(-2), draws(-1), weights))
        self.periods = self._by_period(pooled.periods)
        infected = np.zeros_like(draws(0))
        for name in given.disease.active_states:
            infected += draws(names.index(name))
        active = np.array(list(map(_share, infected > 0, weights)))
        distinct = np.array(
            [_distinct(filtered.days[:, :, day], own) for day, own in enumerate(weights)]
        )
        notes = Notes(scenario, observations, pooled.periods)
        self.notes = notes.all(self._logs, active, distinct, request.draws)

    def _calendar(self, days: int) -> pl.DataFrame:
        """The columns `day` and `date`. Dates come from the data, or else from `start`."""
        observations, zero = self._request.observations, settings(self.scenario).day_zero
        origin = zero and zero.toordinal()
        if first := observations.series[0].cases.first_date:
            origin = first.toordinal() - observations.first_row
        ordinals = [origin + day if origin else 0 for day in range(days)]
        latest = datetime.date.max.toordinal()
        dates = [datetime.date.fromordinal(one) if 0 < one <= latest else None for one in ordinals]
        return pl.DataFrame({"day": range(days), "date": dates}, {"day": pl.Int64, "date": pl.Date})

    def _by_period(self, periods: list[pooling.Period]) -> pl.DataFrame:
        series, rows = self._request.observations.series, []
        for one in sorted(periods, key=lambda one: one.series):
            own = series[one.series]
            bands = weighted.quantiles(one.expected, one.weights, _LEVELS).tolist()
            place = [own.name, one.period, own.date(one.period), one.day]
            rows.append([*place, one.observed, *bands, one.log_chance, one.effective_particles])
        numbers = ["observed", *weighted.BANDS, "log_chance", "effective_particles"]
        schema = {"series": pl.String, "period": pl.Int64, "date": pl.Date, "last_day": pl.Int64}
        table = pl.DataFrame(rows, schema | dict.fromkeys(numbers, pl.Float64), orient="row")
        return table.fill_nan(None)

    def __repr__(self) -> str:
        return f"<FilterResult: log-likelihood {self.log_likelihood:.2f}, seed {self.seed}>"

    def _facts(self) -> dict[str, Any]:
        def finite(value: float) -> float | None:
            return value if math.isfinite(value) else None

        request, lost = self._request, self.periods.filter(pl.col("log_chance").is_infinite())
        where = lost.select("series", "period", pl.col("date").cast(pl.String)).to_dicts()
        return {
            "format": FORMAT,
            "log_likelihood": finite(self.log_likelihood),
            "standard_error": self.standard_error,
            "log_likelihoods": list(map(finite, self._logs.tolist())),
            "particles": request.particles,
            "draws": request.draws,
            "lag_days": request.lag,
            "counted": settings(self.scenario).is_counted,
            "noise": {series.name: series.noise for series in request.observations.series},
            "lost_at": next(iter(where), None),
            "notes": self.notes,
            "seed": self.seed,
            "versions": self.versions,
        }

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write filter.json, states.csv, rt.csv, periods.csv, report.html and provenance.toml."""
        from epi.reports.filter import filter_report

        *paths, facts_file, report, provenance = (Path(folder) / name for name in FILES)
        facts, tables = self._facts(), (self.states, self.rt, self.periods)
        for table, path in zip(tables, paths, strict=True):
            write_csv(table, path)
        write_text(provenance, self._provenance())
        series, enough = self._request.observations.series, fewest_enough(self._request.particles)
        write_text(report, filter_report(self.scenario, facts, series, *tables, enough))
        write_text(facts_file, json.dumps(facts, indent=2) + "\n")


def _share(chosen: Any, weights: Floats) -> float:
    return float(weighted.total(weights * chosen) / weighted.total(weights))


def _distinct(values: Floats, weights: Floats) -> float:
    """The effective number of different draws of a day. `values` is by filter, value and draw.

    The number is infinite where there are so few cases that particles could agree by chance.
    """
    rows = values.transpose(0, 2, 1).reshape(len(weights), -1)
    if _share(rows[:, -2] >= _MANY_INFECTIONS, weights) < 0.5:
        return math.inf
    order = np.lexsort(rows.T)
    is_last = np.append((rows[order[1:]] != rows[order[:-1]]).any(axis=1), True)
    return weighted.effective_size(np.diff(np.cumsum(weights[order])[is_last], prepend=0))


def _summary(values: Floats, weights: Floats) -> list[float]:
    bands = weighted.quantiles(values, weights, _LEVELS).tolist()
    # Taking the median out first keeps the mean of equal values exact.
    return [bands[2] + _share(values - bands[2], weights), *bands]


def _summaries(rows: list[list[float]], *more: str) -> pl.DataFrame:
    schema = dict.fromkeys([*_SUMMARY, *more], pl.Float64)
    return pl.DataFrame(rows, schema, orient="row").fill_nan(None)


def _rt(infections: Floats, infectiousness: Floats, weights: list[Floats]) -> pl.DataFrame:
    """Rt among the draws in which someone was infectious, on days when those are most of them."""
    rows = []
    for made, making, own in zip(infections, infectiousness, weights, strict=True):
        if _share(has_value := making > 0, own) < 0.5:
            rows.append([math.nan] * (len(_SUMMARY) + 1))
            continue
        ratios, kept = made[has_value] / making[has_value], own[has_value]
        rows.append([*_summary(ratios, kept), _share(ratios > 1, kept)])
    return _summaries(rows, "above_1")
