"""How the counts of each age changed from one version to the next.

A period's *age* is the number of periods between it and the newest one that has a count. Versions
are compared a *step* apart, going back from the latest. For daily counts a step is a week, so that
a count is only compared with counts of the same weekday, as they stood on the same weekday.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epi.batch import Floats
from epi.readers.versions import Versions
from epi.readers.versions.versions import Integers, first_day, periods_ended

# The usual gap between versions is judged by this many of the latest.
_RECENT_VERSIONS = 12


@dataclass(frozen=True)
class Revisions:
    """`before` and `after` go by step, from the latest, and then by series and by age.

    `before` is a count at that age, and `after` is the same period's count a step later. Both are
    NaN unless both are known.
    """

    before: Floats
    after: Floats
    #: The periods in a step.
    step: int
    #: For each series, the period that has age 0 in its latest version.
    newest: list[int]


def usual_gap(versions: Versions) -> int:
    """The days that usually pass between versions."""
    gaps = np.sort(np.diff(versions.known_on[-_RECENT_VERSIONS:]))
    return int(gaps[(len(gaps) - 1) // 2]) if len(gaps) else 1


def step_of(series: Sequence[Versions]) -> int:
    days = series[0].calendar.period_days
    gap, unit = usual_gap(max(series, key=lambda one: len(one.known_on))), 7 if days == 1 else 1
    return unit * max(1, round(gap / (unit * days)))


def line_up(series: Sequence[Versions], step: int, steps: int, ages: int) -> Revisions:
    ended = [periods_ended(one.calendar, int(one.known_on[-1])) for one in series]
    # Some sources publish a period only a while after its end.
    lag = min(end - int(one.spans[-1, 1]) for end, one in zip(ended, series, strict=True))
    if all(one.max_delay is not None for one in series):
        # The columns of a triangle count their delays from the end of the period.
        lag = 0
    pairs = [_pairs(one, step, steps, lag + np.arange(ages)) for one in series]
    before, after = (np.stack(part, axis=1) for part in zip(*pairs, strict=True))
    return Revisions(before, after, step, [end - 1 - lag for end in ended])


def _pairs(versions: Versions, step: int, steps: int, delays: Integers) -> tuple[Floats, Floats]:
    calendar, known_on = versions.calendar, versions.known_on
    today = int(known_on[-1])
    running = periods_ended(calendar, today)
    into = today - first_day(calendar, running)
    wanted = np.array([first_day(calendar, running - k * step) + into for k in range(steps + 1)])
    # A version that came a day or two off its usual day still counts.
    distances = np.abs(known_on - wanted[:, None])
    rows, found = distances.argmin(axis=1), 2 * distances.min(axis=1) < usual_gap(versions)
    ended = np.array([periods_ended(calendar, day) for day in known_on[rows[1:]].tolist()])
    periods = ended[:, None] - 1 - delays
    inside = (periods >= 0) & (periods < versions.counts.shape[1])
    periods = np.where(inside, periods, 0)
    before, after = (versions.counts[at[:, None], periods] for at in (rows[1:], rows[:-1]))
    usable = inside & (found[1:] & found[:-1] & (rows[1:] < rows[:-1]))[:, None]
    usable &= ~np.isnan(before + after)
    return np.where(usable, before, np.nan), np.where(usable, after, np.nan)
