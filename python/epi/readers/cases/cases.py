"""A series of counts, with the days that each one covers."""

import datetime
from dataclasses import dataclass, field

# The calendar repeats itself every 400 years, which have this many days.
_CYCLE_DAYS = 146_097
_NAMES = {1: "day", 7: "week"}, {1: "month", 3: "quarter", 12: "year"}


@dataclass(frozen=True)
class Cases:
    """Consecutive periods. None is a period without a count, which is not the same as zero."""

    counts: list[float | None]
    # For periods of months, this is their mean length, rounded.
    period_days: int
    # The first day of the first period.
    first_date: datetime.date | None
    # The missing periods whose cases are included in the next count.
    pooled: frozenset[int] = frozenset()
    prevalence: bool = False
    # Where times are plain numbers, this is the first period's number, converted to days.
    first_day: int | None = None
    # What was assumed or left out, in sentences for the user.
    notes: tuple[str, ...] = field(default=(), compare=False)
    # Where times are plain numbers, the days in one of them.
    unit_days: int | None = field(default=None, compare=False)
    # The calendar months in a period, or 0 if all periods have `period_days`.
    period_months: int = 0

    def start(self, period: int) -> int:
        """The days from the first period's first day to this one's. It may lie beyond the data."""
        if not (self.period_months and (first := self.first_date)):
            return period * self.period_days
        year, month = divmod(12 * first.year + first.month - 1 + period * self.period_months, 12)
        cycles, year = divmod(year - 1, 400)
        return (datetime.date(year + 1, month + 1, 1) - first).days + cycles * _CYCLE_DAYS

    def ended_within(self, days: int) -> int:
        """How many periods lie wholly within this many days from the first one's start."""
        if not self.period_months:
            return days // self.period_days
        periods = days * 4800 // (_CYCLE_DAYS * self.period_months) + 1
        while self.start(periods) > days:
            periods -= 1
        return periods

    @property
    def period(self) -> str:
        """A period's length in words, such as "7 days" or "1 month"."""
        count = self.period_months or self.period_days
        return f"{count:,} {'month' if self.period_months else 'day'}{'s' * (count > 1)}"

    @property
    def period_name(self) -> str | None:
        """The word for such a period, if there is one."""
        return _NAMES[bool(self.period_months)].get(self.period_months or self.period_days)


def mean_days(months: int) -> int:
    return round(months * _CYCLE_DAYS / 4800)
