"""Independent filters as one: their mean likelihood, and the weight of each one's draws.

A filter's weight at some time is its likelihood of the counts until then. Together they then act as
one larger filter, and one that loses all its particles still serves for the days before that.
"""

import math
from dataclasses import dataclass

import numpy as np

from epi import _kernel, weighted
from epi.batch import Floats
from epi.scenario.filtering import Filtered, FilterRequest


@dataclass(frozen=True)
class Period:
    """One period of a series, as all the filters together met it."""

    series: int
    period: int
    #: The day on which the period ends.
    day: int
    #: The count is NaN if it is missing. So are its log chance and its effective particles.
    observed: float
    #: The logarithm of the count's chance given the earlier ones. These add up to the likelihood's.
    log_chance: float
    #: The effective number of particles after the count, in the mean filter that came so far.
    effective_particles: float
    #: Draws of the count from before it was seen, with their weights.
    expected: Floats
    weights: Floats
    #: The filters that lost all their particles at this count.
    lost: int


def log_mean(logs: Floats) -> float:
    """The logarithm of the mean of the numbers whose logarithms are given."""
    if (top := float(logs.max())) == -math.inf:
        return top
    mean = weighted.mean(_kernel.apply("exp", logs - top))
    return top + float(_kernel.apply("log", np.array([mean]))[0])


def spread(values: Floats) -> float:
    """The standard deviation of a sample of two or more."""
    centred = values - weighted.mean(values)
    return math.sqrt(float(weighted.total(centred * centred)) / (len(values) - 1))


def standard_error(logs: Floats) -> float | None:
    """The jackknife's standard error of `log_mean`. It needs two likelihoods above zero."""
    if np.isfinite(logs).sum() < 2:
        return None
    without = np.array([log_mean(np.delete(logs, at)) for at in range(len(logs))])
    return (len(logs) - 1) * spread(without) / math.sqrt(len(logs))


class Pooled:
    def __init__(self, request: FilterRequest, filtered: Filtered) -> None:
        self._request, observations = request, request.observations
        ends = [
            (max(observations.first_row + one.shift + one.cases.start(at + 1) - 1, 0), number, at)
            for number, one in enumerate(observations.series)
            for at in range(one.fitted)
        ]
        #: In the order of the kernel, and up to the count at which the last filter was lost.
        self.periods: list[Period] = []
        # The filters' log-likelihoods at the end of each day that ends a period.
        self._logs_by_day: dict[int, Floats] = {}
        logs = np.zeros(len(filtered.log_likelihoods))
        for day, series, period in sorted(ends):
            before, count = logs, observations.series[series].cases.counts[period]
            effective = filtered.effective_particles[series][:, period]
            if count is not None:
                chances = filtered.log_chances[series][:, period]
                logs = np.where(effective > 0, before + chances, -math.inf)
            came, goes_on = np.isfinite(before), np.isfinite(logs)
            self.periods.append(
                Period(
                    *(series, period, day),
                    observed=math.nan if count is None else count,
                    log_chance=math.nan if count is None else log_mean(logs) - log_mean(before),
                    effective_particles=math.nan
                    if count is None
                    else weighted.mean(effective[came]),
                    expected=filtered.predictions[series][came, period].ravel(),
                    weights=self._of_draws(before[came]),
                    lost=int((came & ~goes_on).sum()),
                )
            )
            if not goes_on.any():
                self._logs_by_day.pop(day, None)
                break
            self._logs_by_day[day] = logs

    def _of_draws(self, logs: Floats) -> Floats:
        weights = _kernel.apply("exp", logs - logs.max())
        return weighted.normalised(np.repeat(weights, self._request.draws))

    def weights_by_day(self) -> list[Floats]:
        """The weights of all the draws of each day, up to the last count that a particle met.

        The kernel draws the days of a period at the first end of a period that is the lag later.
        """
        ends, found = list(self._logs_by_day), list[Floats]()
        for end in ends:
            drawn = min(int(np.searchsorted(ends, end + (self._request.lag or 0))), len(ends) - 1)
            found += [self._of_draws(self._logs_by_day[ends[drawn]])] * (end + 1 - len(found))
        return found
