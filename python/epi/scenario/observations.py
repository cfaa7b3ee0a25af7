"""The series of `[fit]`, lined up with the days of a run, and the kernel's loss for them."""

import datetime
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from epi.batch import Floats, Outcome
from epi.errors import InputError, shown
from epi.readers.cases import Cases
from epi.scenario import Scenario, files, given_counts, keys, settings
from epi.scenario.lowering import with_columns
from epi.scenario.lowering.curves import lower_curve
from epi.scenario.schema.fields import NO_AGE_LIMIT, day_range, in_days
from epi.scenario.schema.fit import Fit, Noise, Observed

_SINCE_DIALECT_3 = {"ends", "trend", "weekdays", "background", "incomplete"}


@dataclass(frozen=True)
class Series:
    # `key` is the series' table, such as "fit.series.deaths". Results call it by `name`.
    key: str
    name: str
    table: Observed
    path: Path
    # `cases` is the whole file. Only its first `fitted` periods are compared with runs.
    cases: Cases
    fitted: int
    # The days from the first period of `[fit]` itself to this one's.
    shift: int
    # Whether the series observes a state, whose count is averaged over each period.
    averaged: bool
    # The noise is None where the method draws no reports.
    noise: Noise | None = None
    # The periods that are not yet fully reported, in order. Each has the share of its count that
    # is in, and that share's squared coefficient of variation.
    incomplete: tuple[tuple[int, float, float], ...] = ()

    @property
    def file_name(self) -> str:
        return PureWindowsPath(self.table.data or self.path).name

    @property
    def observed(self) -> Floats:
        """The counts of all the periods, with NaN for the missing."""
        return np.array(self.cases.counts, dtype=float)

    def date(self, period: int) -> datetime.date | None:
        """The first day of a period."""
        first = self.cases.first_date
        return first and first + datetime.timedelta(self.cases.start(period))

    def last_date(self, period: int) -> datetime.date | None:
        following = self.date(period + 1)
        return following and following - datetime.timedelta(1)

    def as_observed(self, simulated: Floats) -> Floats:
        """Move each pooled period's simulated cases into the period whose count includes them."""
        moved = simulated.copy()
        for period in sorted(self.cases.pooled):
            if period + 1 < moved.shape[1]:
                moved[:, period + 1] += moved[:, period]
                moved[:, period] = np.nan
        return moved


def fit_of(scenario: Scenario) -> Fit:
    if (fit := settings(scenario).fit) is None:
        raise InputError("there is no [fit] table. `epi examples nueva-esparta` shows one")
    return fit


class Observations:
    def __init__(
        self,
        scenario: Scenario,
        ranges: Mapping[str, tuple[float, float]],
        *,
        noisy: bool,
        filtered: bool = False,
    ) -> None:
        """`ranges` has the bounds of each column of the points. If `noisy`, reports are drawn. If
        also `filtered`, they need a likelihood, and the choice of `fit.loss` is not used."""
        self._filtered = filtered
        self.fit, self._ranges, self._settings = fit_of(scenario), ranges, settings(scenario)
        self._scenario, self._data = scenario, with_columns(scenario, list(ranges))
        self.series: list[Series] = []
        for key, table in self.fit.tables().items():
            series = self._read(key, table, files(scenario).get(f"{key}.data"))
            self.series.append(replace(series, noise=self._noise(series)) if noisy else series)
            self._require_dispersion(self.series[-1])
            _check_reporting(self.series[-1], filtered)
        self._offset, self._latest = self._origin()
        if self.last_day() < 0:
            raise InputError("the data end before day 0; move fit.start or fit.offset")
        if self.last_day() > (days := self._settings.days):
            last_day = self.last_day()
            raise InputError(f"days = {days}: the data go on to day {last_day}; raise days to that")

    def _read(self, key: str, table: Observed, path: Path | None) -> Series:
        path = path or self.series[0].path
        known = None if self.series else given_counts(self._scenario)
        if table.revisions and not known:
            from epi.scenario.reported import completeness

            # A series in the file of `[fit]` may have taken its copies from there too.
            owner = "fit" if table.revisions is self.fit.revisions else key
            known = completeness(owner, table, path, files(self._scenario))
        cases = known.cases if known else table.read(path)
        averaged = table.observe in (*self._settings.disease.state_names, "isolated")
        if cases.prevalence and not averaged:
            rule = 'the counts are a prevalence, so observe a state, such as "I"'
            raise InputError(f"{key}.observe = {shown(table.observe)}: {rule}")
        fitted, shift = len(cases.counts), 0
        if not self.series:
            fitted -= self.fit.holdout or 0
        else:
            first = self.series[0]
            shift = _days_between(first.cases, cases, key)
            if self.fit.holdout:
                end = first.cases.start(first.fitted)
                fitted = min(fitted, cases.ended_within(end - shift))
        if all(count is None for count in cases.counts[: max(fitted, 0)]):
            raise InputError(f"fit.holdout = {self.fit.holdout}: that leaves no counts of {key}")
        name = key.removeprefix("fit.series.") if self.series else table.name
        incomplete = tuple(
            (period, float(known.share[period]), float(known.variance[period]))
            for period in range(fitted)
            if known and (known.share[period], known.variance[period]) != (1, 0)
        )
        return Series(key, name, table, path, cases, fitted, shift, averaged, None, incomplete)

    def _noise(self, series: Series) -> Noise:
        """Choose the law of reports.

        The default is the one that the loss is named for, or else the binomial if it can apply.
        """
        table, obstacle = series.table, ""
        if self._ranges.get(f"{series.key}.scale", table.scale)[1] > 1:
            obstacle = "a scale of at most 1"
        elif not isinstance(keys.find(self._data, [*series.key.split("."), "delay"]), int | None):
            obstacle = "" if f"{series.key}.delay" in self._ranges else "a delay of whole days"
        if series.averaged and series.cases.period_days > 1:
            obstacle = "whole counts, and a state is averaged over each period"
        if series.cases.pooled and self._filtered and (table.trend or table.weekdays):
            raise InputError(f"{series.key}: counts that pool periods go with no trend or weekdays")
        if table.trend or table.weekdays or table.background is not None or series.incomplete:
            obstacle = "one share reported, with no trend, weekdays, background or late reports"
        if table.noise == "binomial" and obstacle:
            raise InputError(f'{series.key}.noise = "binomial" needs {obstacle}')
        if table.noise:
            return table.noise
        if self.fit.loss == "negative_binomial" or self._has_dispersion(series):
            return "negative_binomial"
        # Binomial reports rule out every particle with fewer cases than were counted.
        is_poisson = obstacle or self._filtered or self.fit.loss == "poisson"
        return "poisson" if is_poisson else "binomial"

    def _has_dispersion(self, series: Series) -> bool:
        return series.table.dispersion is not None or f"{series.key}.dispersion" in self._ranges

    def _require_dispersion(self, series: Series) -> None:
        key = f"{series.key}.dispersion"
        needed = "negative_binomial" in (self.fit.loss, series.noise)
        if needed and not self._has_dispersion(series):
            raise InputError(f"{key}: missing. With mean m, the variance is m + m² / dispersion")
        if key in self._ranges and self.fit.loss == "negative_binomial" and not self._filtered:
            raise InputError(
                f"{key} can't be varied in a negative-binomial deviance, which only falls as it "
                'does. To estimate it, use method = "filter", or "abc" with another loss'
            )
        if key in self._ranges and not needed:
            raise InputError(f"{key} is varied, but there is no negative-binomial noise to use it")

    def _origin(self) -> tuple[Any, int]:
        """Return the first period's row as the kernel reads it, and the latest that it can be."""
        if "fit.offset" in self._ranges:
            return self._data["fit"]["offset"], int(self._ranges["fit.offset"][1])
        offset = self.fit.offset or 0
        first, start = self.series[0].cases.first_date, self._settings.day_zero
        if self.fit.start and first is None:
            raise InputError("fit.start: the data have no dates; give fit.offset instead")
        if first and start and self.fit.offset is None:
            offset = (first - start).days
        return offset, offset

    @property
    def first_row(self) -> int:
        """The day on which the first period begins, or the latest such day if it is varied."""
        return self._latest

    def lengths(self, ahead: int = 0) -> list[int]:
        """Return the number of periods of each series.

        These are the fitted ones, and any others that end within `ahead` more periods of the first
        series.
        """
        first = self.series[0]
        end = first.cases.start(first.fitted + ahead)
        return [
            max(series.fitted, series.cases.ended_within(end - series.shift) if ahead else 0)
            for series in self.series
        ]

    def last_day(self, ahead: int = 0) -> int:
        spans = zip(self.series, self.lengths(ahead), strict=True)
        return self._latest + max(s.shift + s.cases.start(length) for s, length in spans) - 1

    def lowered(self, ahead: int = 0) -> list[keys.Data]:
        """Return each series as the kernel reads it."""
        return [self._lower(*pair) for pair in zip(self.series, self.lengths(ahead), strict=True)]

    def loss(self, *, keep_periods: bool, keep_summary: bool = False, ahead: int = 0) -> str:
        """Return the loss as JSON for the kernel, in the lowest dialect that can express it."""
        series = self.lowered(ahead)
        measure = "rmse" if self.fit.loss == "python" else self.fit.loss
        runs = 1 if keep_summary else self.fit.runs_per_point
        plain = set(series[0]) == {"offset", "column", "observed", "period_days", "scale"}
        plain &= "fit.scale" not in self._ranges
        if plain and (len(series), measure, runs, keep_summary) == (1, "rmse", 1, False):
            return json.dumps(series[0] | {"keep_periods": keep_periods})
        kept = {"keep_periods": keep_periods, "keep_summary": keep_summary}
        dialect = 3 if any(one.keys() & _SINCE_DIALECT_3 for one in series) else 2
        return json.dumps(
            {"dialect": dialect, "series": series, "measure": measure, "runs": runs} | kept
        )

    def _columns(self, series: Series) -> list[int]:
        """Return the columns that a series observes, one for each of its age groups."""
        given, observe = self._settings, series.table.observe
        if not (given.ages and (span := day_range(series.table.ages))):
            return [given.columns.index(observe)]
        own, bounds = given.disease_columns, [*map(in_days, given.ages.groups), NO_AGE_LIMIT]
        if observe not in own or not set(span) <= set(bounds):
            raise InputError(
                f"{series.key}.ages = {shown(series.table.ages)}: only the disease is counted by "
                f"age, and only between the bounds of ages.groups: {shown(given.ages.groups)}"
            )
        first = len(given.columns) + own.index(observe)
        return [first + len(own) * group for group in range(*map(bounds.index, span))]

    def _lower(self, series: Series, length: int) -> keys.Data:
        table, cases = keys.find(self._data, series.key.split(".")), series.cases
        scale, (column, *also) = table["scale"], self._columns(series)
        needed = {
            "offset": self._offset,
            "column": column,
            "observed": cases.counts[: series.fitted] + [None] * (length - series.fitted),
            "period_days": cases.period_days,
            "scale": scale if isinstance(scale, list) else [scale, scale],
        }
        trend, weekdays = series.table.trend, table.get("weekdays")
        first = cases.first_date.weekday() if cases.first_date else 0
        optional = {key: table.get(key) for key in ("delay", "dispersion", "weight", "background")}
        optional |= {
            "trend": trend
            and lower_curve(self._scenario, f"{series.key}.trend", trend, table["trend"]),
            "weekdays": weekdays and weekdays[first:] + weekdays[:first],
            "incomplete": series.incomplete,
            "key": series.key != "fit" and series.key,
            "also": also,
            "ends": cases.period_months and [cases.start(at + 1) for at in range(length)],
            "shift": series.shift,
            "pooled": sorted(cases.pooled),
            "noise": series.noise,
        }
        return needed | {key: value for key, value in optional.items() if value}

    def simulated(self, outcome: Outcome, ahead: int = 0) -> list[Floats]:
        """Return each series' counts as reported, from an outcome that has kept its periods."""
        parts = np.split(outcome[:, 1 + len(self.series) :], np.cumsum(self.lengths(ahead)), axis=1)
        return [
            part if series.noise else part * outcome[:, place, None]
            for place, (series, part) in enumerate(zip(self.series, parts, strict=False), start=1)
        ]


def _check_reporting(series: Series, filtered: bool) -> None:
    key, table, cases = series.key, series.table, series.cases
    if table.weekdays and not (cases.period_days == 1 and cases.first_date):
        raise InputError(f"{key}.weekdays: these need daily counts with dates")
    if table.background is not None and not series.noise:
        raise InputError(f'{key}.background: it needs fit.method = "filter" or "abc"')
    if not filtered:
        return
    if series.noise == "none":
        raise InputError(f'{key}.noise = "none": a filter needs a law; "binomial" can be exact')
    if table.weight not in (None, 1):
        raise InputError(f"{key}.weight: a likelihood has no weights; lower the dispersion instead")
    for period, count in enumerate(cases.counts[: series.fitted]):
        if count is not None and count % 1:
            when = series.date(period) or f"period {period + 1}"
            raise InputError(
                f"{series.file_name}: a filter needs whole counts, and {when} has {count:g}"
            )


def _days_between(first: Cases, other: Cases, key: str) -> int:
    if first.first_date and other.first_date:
        return (other.first_date - first.first_date).days
    if first.first_day is not None and other.first_day is not None:
        units = first.unit_days or 1, other.unit_days or 1
        if units[0] == units[1]:
            return other.first_day - first.first_day
        # Does week 1 begin on day 1, or on day 7? Only series that begin alike settle it.
        if first.first_day / units[0] == other.first_day / units[1] in (0, 1):
            return 0
    if (first.first_date, first.first_day) != (other.first_date, other.first_day):
        raise InputError(
            f"{key} can't be lined up with the series of [fit]: give both dates, or both numbers "
            "of the same unit"
        )
    return 0
