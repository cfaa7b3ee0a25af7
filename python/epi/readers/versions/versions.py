"""A series of counts, as it was known on each of some days."""

import datetime
import math
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from epi.batch import Floats
from epi.errors import InputError, shown
from epi.readers.cases import Cases

Integers: TypeAlias = NDArray[np.int64]

#: The versions of one file may have this many counts in all, which take 400 MB.
MOST_COUNTS = 50_000_000


@dataclass(frozen=True, eq=False)
class Versions:
    """The versions of one series, from the oldest. A reporting triangle has one for each day on
    which a report could have come."""

    #: The date of each version, as an ordinal.
    known_on: Integers
    #: A row for each version and a column for each period, with NaN where no count was known.
    counts: Floats
    #: For each version, its first period and the one after its last.
    spans: Integers
    #: The periods of the columns, and the reader's notes. Its own counts are empty.
    calendar: Cases
    #: The periods after which a count is final, if the file's form says so.
    max_delay: int | None = None

    @property
    def dates(self) -> list[datetime.date]:
        return [datetime.date.fromordinal(day) for day in self.known_on.tolist()]

    def as_of(self, date: datetime.date | str) -> Self:
        """Return the versions up to and including this date. No counts are copied."""
        day = as_date(date)
        kept = int(np.searchsorted(self.known_on, day.toordinal(), side="right"))
        if not kept:
            raise InputError(f"nothing was known on {day}: the first version is of {self.dates[0]}")
        return replace(
            self, known_on=self.known_on[:kept], counts=self.counts[:kept], spans=self.spans[:kept]
        )

    def cases(self) -> Cases:
        """Return the counts of the latest version."""
        first, end = self.spans[-1].tolist()
        counts = [None if math.isnan(n) else n for n in self.counts[-1, first:end].tolist()]
        first_date = datetime.date.fromordinal(first_day(self.calendar, first))
        return replace(self.calendar, counts=counts, first_date=first_date)


def first_day(calendar: Cases, period: int) -> int:
    """The ordinal of a period's first day. The period may lie outside the data."""
    assert calendar.first_date
    return calendar.first_date.toordinal() + calendar.start(period)


def periods_ended(calendar: Cases, day: int) -> int:
    """How many periods had ended by the close of this day, which is an ordinal."""
    return calendar.ended_within(day + 1 - first_day(calendar, 0))


def as_date(date: datetime.date | str) -> datetime.date:
    """Accept a date from Python or from a command line, and drop any time of day."""
    if isinstance(date, datetime.date):
        return datetime.date(date.year, date.month, date.day)
    try:
        return datetime.date.fromisoformat(str(date).strip())
    except ValueError:
        raise InputError(f"{shown(date)} is not a date; write it as 2021-12-01") from None


def from_the_future(calendar: Cases, period: int, known_on: int) -> str:
    """The refusal of a version that has a count for a period which had not ended by its date."""
    date = datetime.date.fromordinal
    first, last = first_day(calendar, period), first_day(calendar, period + 1) - 1
    when = f"{date(first)}" if first == last else f"{date(first)} to {date(last)}"
    problem = f"the version of {date(known_on)} has a count for {when}, which had not "
    if first > known_on:
        return f"{problem}begun by then. Correct one of the two dates"
    return (
        f"{problem}ended by then. If each date is the last day of its period, give "
        "--date-marks end; otherwise leave out the unfinished period"
    )
