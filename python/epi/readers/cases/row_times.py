"""The times of a table's rows, once they have been read."""

import datetime
from dataclasses import dataclass

from epi.readers.cases import months


@dataclass(frozen=True)
class Times:
    """`days` has an ordinal for each row if `dated`, and otherwise its number times `unit`."""

    days: list[int]
    dated: bool
    # The columns that the times came from.
    places: list[int]
    unit: int = 1
    # The system of weeks, if the times are weeks of a year.
    system: str | None = None
    # Set if `days` and `unit` count calendar months, as in the module `months`, and not days.
    in_months: bool = False

    def label(self, day: int) -> str:
        if self.in_months:
            return str(months.first_date(day))[:7]
        if self.dated:
            return f"{'the week of ' if self.system else ''}{datetime.date.fromordinal(day)}"
        return f"{ {1: 'day', 7: 'week'}.get(self.unit, 'time') } {day // self.unit}"
