"""The chain ladder, with an uncertainty that is taken from its own past errors.

The *growth* of an age is the factor by which its counts change in one step. The product of the
growths that still lie ahead of a count turns it into the eventual count.
"""

import numpy as np

from epi.batch import Floats
from epi.delays.revisions import Revisions
from epi.readers.versions.versions import Integers
from epi.weighted import total

#: The steps that an estimate looks back. Reporting habits change within months, and fewer steps
#: than this leave too few errors to judge the uncertainty by.
WINDOW = 10
# The common estimate weighs as much as this many of a series' own steps, and this many more cases.
# So a series needs both some history and some size before it goes its own way.
_COMMON_STEPS, _COMMON_CASES = 3, 20
# One in this many revisions at each end is cut back to the next, so that a mistyped count, or a
# backlog that is cleared once, doesn't move the estimates of the following weeks.
_ONE_EXTREME_IN = 10
# The ratio of two counts below this is mostly chance, and is not judged to be extreme.
_SMALL_COUNT = 10


def growths(revisions: Revisions, back: int = 0) -> Floats:
    """Return each series' growth at each age, as it was estimated `back` steps ago.

    It is NaN at an age for which no series had a revision to learn from.
    """
    window = slice(back, back + WINDOW)
    before = revisions.before[window]
    after = _without_extremes(before, revisions.after[window])
    earlier, later, steps = _sum(before), _sum(after), _sum(before * 0 + 1)
    # The halves keep the growth finite and above zero where nothing was reported.
    common = (total(later) + 0.5) / (total(earlier) + 0.5)
    weight = _COMMON_STEPS * earlier / np.maximum(steps, 1) + _COMMON_CASES
    own = (later + weight * common) / (earlier + weight) if len(earlier) > 1 else common
    return np.where(total(steps) > 0, np.broadcast_to(own, earlier.shape), np.nan)


def shares(growth: Floats, step: int) -> Floats:
    """Return the share that has been reported at each age. An unknown growth counts as none."""
    ahead = np.where(np.isnan(growth), 1.0, growth)
    for age in reversed(range(ahead.shape[1] - step)):
        ahead[:, age] *= ahead[:, age + step]
    return 1 / ahead


def variances(revisions: Revisions) -> Floats:
    """Return the squared coefficient of variation of each share, beyond the noise of counting.

    Each nowcast of the window is made again, from what was known then, and compared with what has
    been reported since. That includes the error of the estimated growths, and any drift in them.
    """
    made = [_past_errors(revisions, growths(revisions, k), k) for k in range(1, WINDOW + 1)]
    excess, sizes = (np.stack(part) for part in zip(*made, strict=True))
    # Until a nowcast has been tested, the error of making no correction stands in for its error.
    untested = total(_sum(sizes)) == 0
    if untested.any():
        plain = _past_errors(revisions, np.ones(excess.shape[1:]), 1)
        excess[0], sizes[0] = np.where(untested, plain, (excess[0], sizes[0]))
    weighed, size, errors = _sum(excess * sizes), _sum(sizes), _sum(sizes * 0 + 1)
    own = weighed / np.maximum(size, 1e-9)
    # Small series show little of their excess, and large ones should not decide for all.
    say = errors * size / (size + _COMMON_CASES * np.maximum(errors, 1))
    common = total(say * own) / np.maximum(total(say), 1e-9)
    shrunk = (say * own + _COMMON_STEPS * common) / (say + _COMMON_STEPS)
    # A variance from few errors is itself uncertain. This factor widens a 95% band about as much
    # as Student's t would.
    widened: Floats = np.maximum(shrunk, 0) * (1 + 3 / np.maximum(total(errors), 1))
    return widened


def _past_errors(revisions: Revisions, growth: Floats, back: int) -> tuple[Floats, Floats]:
    """Follow the counts of `back` steps ago for as long as they and their growths are known.

    Return the squared relative errors less what counting explains, and the sizes of the counts.
    """
    reported, ages = revisions.before[back - 1], growth.shape[1]
    factor, actual = np.ones(growth.shape), np.full(growth.shape, np.nan)
    followed = ~np.isnan(reported)
    for taken, age in enumerate(range(0, ages, revisions.step)[:back]):
        left = slice(ages - age)
        later = revisions.after[back - 1 - taken][:, age:]
        followed[:, left] &= ~np.isnan(later + growth[:, age:])
        factor[:, left] *= np.where(followed[:, left], growth[:, age:], 1.0)
        actual[:, left] = np.where(followed[:, left], later, actual[:, left])
    # Dividing by the mean of the two treats too high and too low alike, and bounds a gross error.
    size = (actual + factor * reported) / 2
    size = np.where(size > 0, size, np.nan)
    error = (actual - factor * reported) / size
    return error * error - np.abs(factor - 1) / size, size


def _without_extremes(before: Floats, after: Floats) -> Floats:
    """Winsorise the ratios of each age, but leave a series the ratio that is usual for it."""
    ratios = after / np.where(before >= _SMALL_COUNT, before, np.nan)
    together = np.sort(ratios.reshape(-1, ratios.shape[2]), axis=0)
    count = np.count_nonzero(~np.isnan(together), axis=0)
    cut = count // _ONE_EXTREME_IN
    low, high = _ranked(together, cut), _ranked(together, count - 1 - cut)
    ordered, own = np.sort(ratios, axis=0), np.count_nonzero(~np.isnan(ratios), axis=0)
    # A ratio is usual if more than half of the series' steps reach it, and at least three do.
    most = np.maximum(own // 2 + 1, 3)
    low = np.where(own >= most, np.fmin(low, _ranked(ordered, most - 1)), low)
    high = np.where(own >= most, np.fmax(high, _ranked(ordered, own - most)), high)
    return np.where(ratios < low, low * before, np.where(ratios > high, high * before, after))


def _ranked(ordered: Floats, ranks: Integers) -> Floats:
    picked: Floats = np.take_along_axis(ordered, np.clip(ranks, 0, len(ordered) - 1)[None], 0)[0]
    return picked


def _sum(values: Floats) -> Floats:
    """Add up the known values over the first axis."""
    return total(np.where(np.isnan(values), 0.0, values))
