"""The share of each count that has been reported so far, and the eventual counts that follow."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epi import _kernel
from epi.batch import Floats
from epi.delays import ladder
from epi.delays.revisions import Revisions, line_up, step_of
from epi.errors import InputError, shown, warn
from epi.readers.cases import Cases
from epi.readers.versions import Versions
from epi.weighted import total

# Changes that come later than this many steps are mostly restatements, which don't repeat.
_STEPS_OF_DELAY = 6
_MOST_DELAY = 1000
# A growth beyond this in the last step suggests that more reports come after it.
_STILL_GROWING = 1.02
# Bands from fewer steps than this rest on hardly any past errors.
_FEW_STEPS = 4


@dataclass(frozen=True, eq=False)
class Completeness:
    """`share` and `variance` have an item for each period of `cases`.

    A reported count has the mean `share` times the eventual count's. `variance` is the squared
    coefficient of variation of that share, beyond Poisson noise, so it adds to the reciprocal of a
    negative binomial's dispersion. Periods that count as complete have 1 and 0.
    """

    cases: Cases
    share: Floats
    variance: Floats
    #: How many of the last periods may still change.
    open_periods: int
    #: Whether any recent revision of this series was downwards.
    may_fall: bool

    def within(self, first: int, end: int) -> "Completeness":
        """Keep only these periods. Those that are past the last one have no count."""
        cases, end = self.cases, max(first, end)
        more = max(end - len(cases.counts), 0)
        assert cases.first_date
        own = replace(
            cases,
            counts=[*cases.counts, *[None] * more][first:end],
            first_date=cases.first_date + datetime.timedelta(cases.start(first)),
            pooled=frozenset(at - first for at in cases.pooled if first <= at < end),
        )
        share = np.append(self.share, np.ones(more))[first:end]
        variance = np.append(self.variance, np.zeros(more))[first:end]
        still_open = min(max(self.open_periods + end - len(cases.counts), 0), end - first)
        return Completeness(own, share, variance, still_open, self.may_fall)

    def quantiles(self, levels: Sequence[float]) -> Floats:
        """The eventual counts, with a row for each level and a column for each period.

        They are lognormal. The noise of counting keeps their mean, and the share's own error,
        which is a factor, keeps their median. A period without a count has NaN.
        """
        reported, share = np.array(self.cases.counts, dtype=np.float64), self.share
        # With Jeffreys' prior, a report of none still leaves some cases to come.
        change = (reported + 0.5 * (share < 1)) * (1 / share - 1)
        mean = np.maximum(reported + change, 1e-9)
        counting = _kernel.apply("log", 1 + np.abs(change) / share / (mean * mean))
        spread = np.sqrt(counting + _kernel.apply("log", 1 + self.variance))
        scores = _kernel.apply("normal_quantile", np.array(levels, dtype=np.float64))
        eventual = mean * _kernel.apply("exp", scores[:, None] * spread - counting / 2)
        eventual = np.where(reported % 1 == 0, np.rint(eventual), eventual)
        return eventual if self.may_fall else np.maximum(eventual, reported)


def estimate(versions: Versions, max_delay: int | None = None) -> Completeness:
    """Estimate how complete the latest version is. `max_delay` is as for `estimate_together`."""
    return estimate_together({"": versions}, max_delay)[""]


def estimate_together(
    series: Mapping[str, Versions], max_delay: int | None = None
) -> dict[str, Completeness]:
    """Estimate each series from its own revisions, drawn towards those of all the series.

    A count is taken for final after `max_delay` periods. By default that is the width of a wide
    triangle, and otherwise six steps. Too little history gives shares of 1, and a warning.
    """
    if not series:
        return {}
    listed = list(series.values())
    for name, one in series.items():
        if one.calendar.period != listed[0].calendar.period:
            raise InputError(
                f"{shown(name)} has periods of {one.calendar.period}, and can't be pooled with a "
                f"series that has periods of {listed[0].calendar.period}"
            )
    if max_delay is not None and not 1 <= max_delay <= _MOST_DELAY:
        raise InputError(f"--max-delay {max_delay}: must be from 1 to {_MOST_DELAY:,} periods")
    step, stated = step_of(listed), max_delay or listed[0].max_delay
    ages = min(stated or _STEPS_OF_DELAY * step, _MOST_DELAY)
    revisions = line_up(listed, step, 2 * ladder.WINDOW, ages)
    growth = ladder.growths(revisions)
    _warn_of_doubts(listed[0].calendar, revisions, growth, is_stated=bool(stated))
    shares, variances = ladder.shares(growth, step), ladder.variances(revisions)
    fell = np.count_nonzero(revisions.after < revisions.before, axis=(0, 2))
    found = {}
    for at, (name, one) in enumerate(series.items()):
        age = revisions.newest[at] - np.arange(*one.spans[-1])
        is_open, age = age < ages, np.minimum(age, ages - 1)
        found[name] = Completeness(
            one.cases(),
            np.where(is_open, shares[at, age], 1.0),
            np.where(is_open, variances[at, age], 0.0),
            int(is_open.sum()),
            bool(fell[at] or (shares[at] > 1).any()),
        )
    return found


def _warn_of_doubts(
    calendar: Cases, revisions: Revisions, growth: Floats, *, is_stated: bool
) -> None:
    step, unknown = revisions.step, np.isnan(growth[0])
    apart = "a week" if step * calendar.period_days == 7 else f"{step} x {calendar.period}"
    steps = int((~np.isnan(revisions.before[: ladder.WINDOW])).any(axis=(1, 2)).sum())
    if not steps:
        warn(
            f"there are no two recent versions {apart} apart to learn the delays from, so the "
            "counts are taken as complete, with no uncertainty"
        )
    elif unknown.any():
        warn(
            "the history is too short to show the longest delays, so counts are taken not to "
            "change at the ages that it lacks, and the nowcast may be too low"
        )
    elif steps < _FEW_STEPS:
        warn(f"only {steps + 1} recent versions are {apart} apart, so the bands are rough")
    elif not is_stated and (total(growth)[-step:] > _STILL_GROWING * len(growth)).all():
        warn(
            f"counts still grow {growth.shape[1]} periods after their own, when they are taken for "
            "final. Give a longer --max-delay"
        )
