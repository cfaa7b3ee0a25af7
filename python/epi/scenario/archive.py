"""The counts of a scenario's locations, as they were known on any date.

Periods are numbered on one calendar for all the locations.
"""

import datetime
from contextlib import suppress
from typing import Any

import numpy as np

from epi.batch import Floats
from epi.delays import Completeness, estimate_together
from epi.errors import InputError, shown
from epi.readers.cases import Cases
from epi.readers.cases.options import CaseOptions
from epi.readers.cases.series import read_case_table
from epi.readers.hubs import Location, read_locations
from epi.readers.hubs.locations import below_heading
from epi.readers.tables.selection import find_column, rows_where
from epi.readers.tables.table import fold
from epi.readers.versions import Versions
from epi.readers.versions.forms import recognise
from epi.readers.versions.versions import first_day, periods_ended
from epi.scenario import Scenario, files, settings
from epi.scenario.observations import fit_of
from epi.scenario.reported import read_revised
from epi.scenario.schema.fit import Revisions
from epi.scenario.schema.forecast import Forecast


class Archive:
    def __init__(self, scenario: Scenario, only_name: str) -> None:
        """`only_name` is the code of the one location of a scenario that has no table of them."""
        self._fit, self._files = fit_of(scenario), files(scenario)
        self._path = self._files["fit.data"]
        asked = settings(scenario).forecast or Forecast()
        #: Why each location that can't be forecast on any date can't be.
        self.failures: dict[str, InputError] = {}
        #: The rows of the table of locations, if there is one.
        self.locations: dict[str, Location] = {}
        if asked.locations:
            self.locations = read_locations(self._files["forecast.locations"], asked.by)
            if asked.total is not None and asked.total not in self.locations:
                raise InputError(f"forecast.total: the locations have no {shown(asked.total)}")
            series = self._read_many(asked.by)
        elif self._fit.revisions:
            series = {only_name: read_revised("fit", self._fit, self._path, self._files)[""]}
        else:
            series = {only_name: self._fit.read(self._path)}
        self._versions = {code: one for code, one in series.items() if isinstance(one, Versions)}
        #: The latest counts of each location.
        self.latest = {c: o.cases() if isinstance(o, Versions) else o for c, o in series.items()}
        if not self.latest:
            raise next(iter(self.failures.values()))
        if not all(cases.first_date for cases in self.latest.values()):
            raise InputError(f"{self._path}: forecasts for a date need counts with dates")
        self.calendar = max(self.latest.values(), key=lambda cases: len(cases.counts))
        self._drop_misaligned()

    def _read_many(self, by: str) -> dict[str, Versions | Cases]:
        fit = self._fit
        options = CaseOptions(**fit.options | dict[str, Any](column=fit.column))
        whole = read_case_table(self._path, options)
        has_versions = fit.revisions is not None
        with suppress(InputError):
            has_versions = has_versions or recognise(whole, options, {}).kind == "known_on"
        table = rows_where(below_heading(whole, by), options.where, "fit.where")
        present = list(filter(None, table.distinct(find_column(table, by, "forecast.by"))))
        others = {name: own for name, own in options.where.items() if fold(name) != fold(by)}
        if others != options.where:
            self.locations = {c: own for c, own in self.locations.items() if c in present}
        found: dict[str, Versions | Cases] = {}
        if has_versions:
            found |= read_revised("fit", fit, self._path, self._files, by, self.failures)
        for code in () if has_versions else present:
            try:
                own = fit.model_copy(update={"where": others | {by: code}})
                found[code] = own.read(self._path)
            except InputError as error:
                self.failures[code] = error
        listed_in = self._files["forecast.locations"]
        for code in self.locations:
            if code not in found:
                problem = InputError(f"{self._path} has no row with {by} = {shown(code)}")
                self.failures.setdefault(code, problem)
        for code in present:
            if code not in self.locations:
                self.failures[code] = InputError(f"{listed_in} has no population for {shown(code)}")
        return {code: found[code] for code in self.locations if code in found}

    def _drop_misaligned(self) -> None:
        calendar = self.calendar
        for code, cases in list(self.latest.items()):
            begins = first_day(calendar, self.first_period(cases))
            if (cases.period, first_day(cases, 0)) != (calendar.period, begins):
                self.failures[code] = InputError(
                    f"{self._path}: its periods, of {cases.period} from {cases.first_date}, don't "
                    f"line up with the others, of {calendar.period} from {calendar.first_date}"
                )
                del self.latest[code]

    @property
    def version_dates(self) -> list[datetime.date]:
        """They are empty if the file has only the latest counts."""
        return sorted({date for one in self._versions.values() for date in one.dates})

    @property
    def last_date(self) -> datetime.date:
        """The last day of the last period that has a count."""
        return self.end_of(
            max(
                self.first_period(cases) + at
                for cases in self.latest.values()
                for at, count in enumerate(cases.counts)
                if count is not None or not at
            )
        )

    def first_period(self, cases: Cases) -> int:
        return periods_ended(self.calendar, first_day(cases, 0) - 1)

    def ended_by(self, date: datetime.date) -> int:
        """The number of the first period that had not ended by the close of this day."""
        return periods_ended(self.calendar, date.toordinal())

    def end_of(self, period: int) -> datetime.date:
        return datetime.date.fromordinal(first_day(self.calendar, period + 1) - 1)

    def counts(self, cases: Cases, first: int, end: int) -> Floats:
        """The counts of these periods, with NaN for any that is missing or pools several."""
        offset = self.first_period(cases)
        own = {at: n for at, n in enumerate(cases.counts) if at - 1 not in cases.pooled}
        return np.array([own.get(period - offset) for period in range(first, end)], dtype=float)

    def known(self, date: datetime.date, end: int) -> dict[str, Completeness]:
        """Each location's counts before the period `end`, in the latest version by `date`.

        A location that had no such count by then is left out.
        """
        if self._versions:
            then = {
                code: one.as_of(date)
                for code, one in self._versions.items()
                if code in self.latest and one.known_on[0] <= date.toordinal()
            }
            found = estimate_together(then, (self._fit.revisions or Revisions()).max_delay)
        else:
            found = {
                code: Completeness(own, np.ones(n := len(own.counts)), np.zeros(n), 0, False)
                for code, own in self.latest.items()
            }
        cut = {c: one.within(0, end - self.first_period(one.cases)) for c, one in found.items()}
        return {c: one for c, one in cut.items() if any(n is not None for n in one.cases.counts)}
