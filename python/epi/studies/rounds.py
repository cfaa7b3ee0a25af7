"""Rounds of forecasts: all the locations on one reference date, from what was known then."""

import datetime
import shlex

import numpy as np

from epi import weighted
from epi.batch import Floats
from epi.delays import Completeness
from epi.errors import InputError, shown
from epi.readers.hubs import Task, read_tasks
from epi.readers.versions import as_date
from epi.results.rounds import Layout, LocationForecast, Round
from epi.results.scores import LEVELS
from epi.scenario import Scenario, files, keys, settings, title
from epi.scenario.archive import Archive
from epi.scenario.locations import scenario_at
from epi.scenario.observations import fit_of
from epi.scenario.provenance import recorded
from epi.scenario.schema.forecast import Forecast
from epi.studies import sharing
from epi.studies.forecast import Draws

_MOST_HORIZON, _MOST_DAYS_LATE = 1000, 3650
# Unless its dates are given, a backtest of plain counts begins once there are this many periods.
_FIRST_PERIODS = 4
_COLUMNS = ("reference_date", "target", "horizon", "target_end_date", "location")


class Rounds:
    """A scenario's data and its hub's rules, from which the round of any date can be planned."""

    def __init__(self, scenario: Scenario, horizon: int | None, location: str | None) -> None:
        _check(scenario, location)
        self.scenario = recorded(scenario, study="forecast")
        self.asked = settings(scenario).forecast or Forecast()
        self.archive = Archive(self.scenario, location or title(scenario))
        given = {"horizon": horizon, "location": location}
        #: What the command needs besides the scenario and the dates, to give the same again.
        self.options = "".join(f" --{k} {shlex.quote(str(v))}" for k, v in given.items() if v)
        self._path = files(scenario).get("forecast.tasks")
        self._tasks = read_tasks(self._path, self.asked.target) if self._path else []
        if self._tasks and horizon is not None:
            raise InputError("the hub's tasks.json sets the horizons, so give no horizon")
        if horizon is None:
            horizon = 14 if self.archive.calendar.period_days < 7 else 4
        if type(horizon := keys.plain(horizon)) is not int or not 1 <= horizon <= _MOST_HORIZON:
            raise InputError(f"horizon = {horizon!r}: must be a whole number from 1 to 1,000")
        self._horizon = horizon

    def next_date(self) -> datetime.date:
        """The first reference date for which all the data can be used."""
        archive = self.archive
        date = max([archive.last_date, *archive.version_dates[-1:]])
        if not self._tasks:
            return date
        period = archive.ended_by(date - datetime.timedelta(1))
        is_known = archive.end_of(period) == archive.last_date
        return archive.end_of(period + (is_known and 0 in self._tasks[-1].horizons))

    def past_dates(
        self, first: datetime.date | str | None, last: datetime.date | str | None
    ) -> list[datetime.date]:
        """The dates between these two on which there was something new to forecast from."""
        archive = self.archive
        dates = archive.version_dates
        if self._tasks or not dates:
            periods = [archive.ended_by(date - datetime.timedelta(1)) for date in dates]
            every = range(_FIRST_PERIODS - 1, archive.ended_by(archive.last_date))
            dates = sorted({archive.end_of(period) for period in periods or every})
        if self._tasks:
            dates = [date for date in dates if any(date in task.dates for task in self._tasks)]
        low = as_date(first) if first else datetime.date.min
        high = as_date(last) if last else archive.last_date - datetime.timedelta(not self._tasks)
        if not (kept := [date for date in dates if low <= date <= high]):
            span = f"those with data go from {dates[0]} to {dates[-1]}" if dates else ""
            raise InputError(f"there is no date to test: {span or 'none of the data has one'}")
        return kept

    def task(self, date: datetime.date) -> Task:
        """What is asked on a date: by the hub, or else as `quantiles.csv` would have it."""
        archive, path = self.archive, self._path
        if (date - archive.last_date).days > _MOST_DAYS_LATE and not self._tasks:
            raise InputError(
                f"{date} is too long after the counts, which end on {archive.last_date}"
            )
        if not self._tasks:
            return Task(
                target=self.asked.target or fit_of(self.scenario).name,
                columns=_COLUMNS,
                date_column=_COLUMNS[0],
                constants={},
                dates=frozenset([date]),
                end_dates=None,
                horizons=tuple(range(1, self._horizon + 1)),
                locations=None,
                required_locations=frozenset(),
                levels=tuple(LEVELS.tolist()),
                bounds=(0.0, float(2**53)),
                unit="",
                also_required=(),
            )
        if not (task := next((one for one in self._tasks if date in one.dates), None)):
            taken = sorted(day for one in self._tasks for day in one.dates)
            nearest = min(taken, key=lambda day: abs(day - date))
            raise InputError(
                f"{path}: the hub takes no forecasts for {date}; its nearest date is {nearest}. "
                "Update the hub's files, or give --date"
            )
        if task.unit not in ("", archive.calendar.period_name):
            raise InputError(
                f"{path}: the horizons are in {task.unit}s, and the counts are for periods of "
                f"{archive.calendar.period}"
            )
        if (end := archive.end_of(archive.ended_by(date) - 1)) != date:
            raise InputError(
                f"{path}: the hub's periods end on {date}, a {date:%A}, and those of the counts on "
                f'{end}, a {end:%A}. If each date is a last day, give fit.date_marks = "end"'
            )
        return task


def _check(scenario: Scenario, location: str | None) -> None:
    given, fit = settings(scenario), fit_of(scenario)
    asked = given.forecast or Forecast()
    if fit.series:
        raise InputError("fit.series: forecasts for a date follow only the series of [fit]")
    if fit.holdout:
        raise InputError("fit.holdout: give an earlier --date instead, or use `epi backtest`")
    if asked.locations and location:
        raise InputError("forecast.locations names the locations, so give no location")
    if asked.locations and not given.population.size:
        raise InputError("population.size: missing. The reports of locations are scaled by it")
    if asked.ensemble and fit.method != "filter":
        raise InputError('forecast.ensemble: it needs fit.method = "filter"')
    is_placed = given.day_zero or fit.offset is not None or "fit.offset" in fit.parameters
    if asked.season_start and is_placed:
        raise InputError("forecast.season_start: it sets day 0, so give no start or fit.offset")


class RoundPlan:
    """One round on its way. The caller forecasts `scenarios`, and tells how each came out."""

    def __init__(self, rounds: Rounds, date: datetime.date) -> None:
        self._rounds, self._date, archive = rounds, date, rounds.archive
        self._task, self._notes = task, _ = rounds.task(date), list[str]()
        # Horizon 0 is the last period to end by the date. A hub that asks for it lacks its count.
        self._origin = archive.ended_by(date) - 1
        self._end = self._origin + (0 not in task.horizons)
        self._horizons = self._accepted_horizons()
        self.ahead = max(self._origin + self._horizons[-1] + 1 - self._end, 1)
        self._known = archive.known(date, self._end)
        self.failures = {code: str(error) for code, error in archive.failures.items()}
        self.scenarios: dict[str, Scenario] = {}
        for code in archive.latest:
            if task.locations is not None and code not in task.locations:
                self.failures[code] = f"the hub's tasks.json has no location {shown(code)}"
            elif code not in self._known:
                self.failures[code] = f"no count was known by {date}"
            else:
                people = archive.locations[code].population if archive.locations else None
                try:
                    own = scenario_at(rounds.scenario, code, date, self._known[code], people)
                    self.scenarios[code] = own
                except InputError as error:
                    self.fail(code, error)
        self._levels = sorted({*task.levels, *LEVELS.tolist()})
        # By location: the quantiles and the mean logarithms, from the last period with data on.
        self._quantiles: dict[str, Floats] = {}
        self._logs: dict[str, Floats] = {}
        self._cautions: dict[str, list[str]] = {}

    def _accepted_horizons(self) -> list[int]:
        task, archive = self._task, self._rounds.archive
        kept = []
        for horizon in task.horizons:
            end = archive.end_of(self._origin + horizon)
            if task.end_dates is None or end in task.end_dates:
                kept.append(horizon)
            else:
                self._notes.append(f"Horizon {horizon} is left out: the hub has no date {end}.")
        if not kept:
            raise InputError(f"none of the hub's target_end_dates follows from {self._date}")
        return kept

    def fail(self, code: str, error: InputError) -> None:
        self.failures[code] = str(error)

    def tell(self, code: str, draws: Draws) -> None:
        known, first = self._known[code], self._first_period()
        kept = self._end + self.ahead - first
        if draws.counts[0].shape[1] < kept or len(known.share) < kept - self.ahead:
            return self.fail(code, InputError("the counts begin after the first horizon"))
        # Paths are drawn as they would have been reported so far, and forecasts are of the whole.
        shares = np.append(known.share[first - self._end :], np.ones(self.ahead))
        counts = draws.counts[0][:, -kept:] / shares
        quantiles = weighted.quantiles(counts, draws.weights, self._levels)
        nowcast = known.quantiles(self._levels)[:, first - self._end :]
        past = quantiles[:, : -self.ahead]
        past[:] = np.where(np.isnan(nowcast), past, nowcast)
        self._quantiles[code], self._cautions[code] = quantiles, draws.notes + _staleness(known)
        self._logs[code] = sharing.mean_logs(counts[:, -self.ahead - 1 :], draws.weights)
        return None

    def _first_period(self) -> int:
        return min(self._origin + self._horizons[0], self._end - 1)

    def result(self) -> Round:
        """Let the locations learn from each other, and keep to the hub's bounds."""
        archive, task, first = self._rounds.archive, self._task, self._first_period()
        layout = Layout(task, self._horizons, self._levels, self._origin, self._end)
        forecasts = {}
        if self._logs:
            begin = min(archive.first_period(one.cases) for one in self._known.values())
            past = {c: archive.counts(self._known[c].cases, begin, self._end) for c in self._logs}
            columns = [self._origin + horizon - first for horizon in self._horizons]
            for code, factors in sharing.factors(self._logs, past, self._rounds.asked).items():
                quantiles, (low, high) = self._quantiles[code].copy(), task.bounds
                quantiles[:, -self.ahead :] *= factors
                if archive.locations:
                    high = min(high, archive.locations[code].population)
                whole = np.rint(quantiles[:, columns]).clip(low, high)
                forecasts[code] = LocationForecast(whole, past[code], self._cautions[code])
        lacking = [
            f"the location {shown(c)}" for c in sorted(task.required_locations - {*forecasts})
        ]
        if lacking := [*task.also_required, *lacking]:
            self._notes.append(f"The hub will refuse this file without {', '.join(lacking[:10])}.")
        return Round(self._date, layout, forecasts, self.failures, self._notes)


def _staleness(known: Completeness) -> list[str]:
    counts = known.cases.counts
    missing = next(at for at, count in enumerate(reversed(counts)) if count is not None)
    periods = "period has" if missing == 1 else f"{missing:,} periods have"
    return [f"The last {periods} no count, so the forecast starts earlier."] * bool(missing)
