"""When and why a filter is struggling, in sentences that say what to change."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from epi import _kernel, weighted
from epi.batch import Floats
from epi.reports.text import period_in_words
from epi.results.pooling import Period, spread
from epi.scenario import Scenario, settings
from epi.scenario.observations import Observations
from epi.terminal import plural

#: With fewer effective particles than this, or than this share of them, a count leaves too few.
_FEW, _FEW_SHARE = 30, 0.1
#: Beyond this standard deviation, the mean of a few likelihoods is mostly too low.
_NOISY = 1.0
# A count is far from the particles if it lies outside all their draws, and if its chance, times the
# width of the middle half of the draws, is below this. For a normal law, that is 4.1 deviations.
_FAR_LOG_CHANCE = -9.0
# If more than this share of the counts lie outside the 95% band, the model misses the data.
_MOST_OUTSIDE = 0.15
_FEW_DRAWS, _FEW_PASTS = 100, 5
_MOST_NAMED = 3


def fewest_enough(particles: int) -> float:
    """The effective number of particles below which a count is noted."""
    return min(_FEW, _FEW_SHARE * particles)


class Notes:
    def __init__(
        self, scenario: Scenario, observations: Observations, periods: list[Period]
    ) -> None:
        self._given, self._series = settings(scenario), observations.series
        self._particles = observations.fit.particles
        self._counted = [one for one in periods if not math.isnan(one.observed)]
        self._met = [one for one in self._counted if one.log_chance > -math.inf]

    def all(
        self, log_likelihoods: Floats, active: Floats, distinct: Floats, draws: int
    ) -> list[str]:
        """By day, `active` has the share of the draws in which someone is infected, and `distinct`
        the effective number of different draws. Each filter has `draws` in all."""
        notes = [*self._losses(log_likelihoods), *self._far_counts(), *self._few_particles()]
        notes += [*self._misfit(), *self._extinction(active), *self._noise(log_likelihoods)]
        notes += self._few_pasts(distinct)
        if (in_all := draws * len(log_likelihoods)) < _FEW_DRAWS:
            fix = "Raise fit.filter.particles"
            if draws < self._particles:
                fix = "The data are so long that a filter keeps few of its particles; add runs"
            notes.append(f"The bands rest on only {plural(in_all, 'draw')}. {fix}.")
        return notes

    def _when(self, one: Period) -> str:
        when = period_in_words((series := self._series[one.series]).cases, one.period)
        return f"{when} of {series.name}" if len(self._series) > 1 else when

    def _listed(self, periods: Sequence[Period]) -> str:
        more = f", and {len(periods) - _MOST_NAMED:,} more" * (len(periods) > _MOST_NAMED)
        return ", ".join(map(self._when, periods[:_MOST_NAMED])) + more

    def _surprise(self, one: Period) -> str:
        low, high = one.expected.min(), one.expected.max()
        expected = f"{low:,.0f} to {high:,.0f}" if high else "none"
        return f"the count was {one.observed:,.0f}, and the particles expected {expected}"

    def _remedy(self, one: Period) -> str:
        """What would let the particles meet a count."""
        series = self._series[one.series]
        key, is_above = series.key, one.observed > _quantile(one, 0.5)
        if is_above and _quantile(one, 0.975) == 0:
            return (
                "In nearly all of them the outbreak had died out, or had yet to be reported. Give "
                f"{key}.background for reports from elsewhere, add an intervention of the kind "
                '"imports", or start earlier or with more cases.'
            )
        changes = [f"{'raise' if is_above else 'lower'} {key}.scale or transmission"]
        if series.noise == "negative_binomial":
            changes.append(f"lower {key}.dispersion")
        else:
            law = f'{key}.noise = "negative_binomial", ' if series.table.noise else ""
            changes.append(f"allow noisier reports with {law}{key}.dispersion = 10")
        changes.append(
            "raise disease.drift.sd"
            if self._given.disease.drift
            else "let transmission change with disease.drift.sd = 0.1"
        )
        return f"If the count is right, {', '.join(changes[:-1])}, or {changes[-1]}."

    def _losses(self, log_likelihoods: Floats) -> Iterator[str]:
        if not (fatal := [one for one in self._counted if one.lost]):
            return
        lost, last = sum(one.lost for one in fatal), fatal[-1]
        if lost == len(log_likelihoods):
            yield (
                f"All particles were lost at {self._when(last)}: {self._surprise(last)}. None of "
                f"them could have given it, so the likelihood is zero, and the tables end there. "
                f"{self._remedy(last)}"
            )
        else:
            yield (
                f"{lost:,} of the {len(log_likelihoods):,} filters lost all their particles, at "
                f"{self._listed(fatal)}. They count as a likelihood of zero. Raise "
                f"fit.filter.particles. {self._remedy(fatal[0])}"
            )

    def _far_counts(self) -> Iterator[str]:
        for side in ("above", "below"):
            if far := [one for one in self._met if _far_side(one) == side]:
                first, *others = far
                also = f" So were those of {self._listed(others)}." if others else ""
                yield (
                    f"The count of {self._when(first)} was far {side} all particles: "
                    f"{self._surprise(first)}.{also} {self._remedy(first)}"
                )

    def _few_particles(self) -> Iterator[str]:
        enough = fewest_enough(self._particles)
        if few := [one for one in self._met if one.effective_particles < enough]:
            worst = min(few, key=lambda one: one.effective_particles)
            fix = "Raise fit.filter.particles."
            if _far_side(worst):
                fix = "More particles will hardly help while the model misses that count."
            elif _quantile(worst, 0.975) == 0:
                fix += f" {self._remedy(worst)}"
            elif self._series[worst.series].noise != "negative_binomial":
                key = self._series[worst.series].key
                fix += f" If reports are noisier than their law allows, give {key}.dispersion."
            yield (
                f"Few particles were left after {plural(len(few), 'count')}. "
                f"At {self._when(worst)}, the "
                f"effective number fell to {worst.effective_particles:.1f} of "
                f"{self._particles:,}. The bands of the weeks before such a count are too narrow. "
                f"{fix}"
            )

    def _misfit(self) -> Iterator[str]:
        for number, series in enumerate(self._series):
            own = [one for one in self._met if one.series == number]
            above = sum(one.observed > _quantile(one, 0.975) for one in own)
            below = sum(one.observed < _quantile(one, 0.025) for one in own)
            if above + below > max(_MOST_OUTSIDE * len(own), 3):
                table, key = series.table, series.key
                is_daily = series.cases.period_days == 1 and series.cases.first_date
                weekly = f" If they follow the week, give {key}.weekdays."
                yield (
                    f"Of the {len(own):,} counts of {series.name}, {above:,} lay above the 95% "
                    f"band of what was expected, and {below:,} below. The states and Rt then say "
                    "more about the model than about the data. Counts that stay on one side call "
                    "for other values or more drift, and counts that jump about for a lower "
                    f"{key}.dispersion.{weekly if is_daily and not table.weekdays else ''}"
                )

    def _extinction(self, active: Floats) -> Iterator[str]:
        """Note the cases that are reported while most particles have nobody infected."""
        began = np.flatnonzero(active >= 0.5)
        last = int(began[-1]) if len(began) else -1
        later = [
            one
            for one in self._met
            if one.observed and one.day - self._series[one.series].cases.period_days > last
        ]
        # Without a background, such cases are late reports of the outbreak itself.
        if later := [one for one in later if self._series[one.series].table.background]:
            cases = plural(round(math.fsum(one.observed for one in later)), "case")
            yield (
                f"In most particles the outbreak was extinct from day {last + 1:,} on, so the "
                f"{cases} from {self._when(later[0])} on were put down to the background or to "
                "late reports, and Rt has no value. If the outbreak went on, start with more "
                'cases or add an intervention of the kind "imports".'
            )

    def _few_pasts(self, distinct: Floats) -> Iterator[str]:
        """Many mild resamplings in a row can do what no single count shows."""
        if len(days := np.flatnonzero(distinct < _FEW_PASTS)):
            span = f"days {days[0]:,} to {days[-1]:,}" if len(days) > 1 else f"day {days[0]:,}"
            drift = "raise disease.drift.sd" if self._given.disease.drift else "add disease.drift"
            yield (
                f"Around {span}, the draws descend from few particles: at worst from effectively "
                f"{distinct.min():.1f}. The bands of the states and Rt are too narrow there. Raise "
                f"fit.filter.particles. If transmission changed fast then, {drift}, or give the "
                "change as an intervention."
            )

    def _noise(self, log_likelihoods: Floats) -> Iterator[str]:
        finite = log_likelihoods[np.isfinite(log_likelihoods)]
        if len(finite) < 2 or (sd := spread(finite)) <= _NOISY:
            return
        # The variance of a log-likelihood falls in proportion to the particles.
        needed = float(f"{self._particles * sd * sd * 2:.0e}")
        fix = f"About {needed:,.0f} particles (fit.filter.particles) would bring that below 1."
        if any(map(_far_side, self._met)) or needed > 100 * self._particles:
            fix = "Change the model to fit the counts better, and then raise fit.filter.particles."
        yield (
            f"The likelihood is too noisy: the filters' log-likelihoods have a standard deviation "
            f"of {sd:,.1f}. Their mean is then likely too low, by more than its standard error "
            f"says, and the bands rest mostly on one filter. {fix}"
        )


def _quantile(one: Period, share: float) -> float:
    return float(weighted.quantiles(one.expected, one.weights, [share])[0])


def _far_side(one: Period) -> str:
    """Whether a count is far "above" or "below" the particles. The text is empty if it is not."""
    if one.expected.min() <= one.observed <= one.expected.max():
        return ""
    width = np.array([_quantile(one, 0.75) - _quantile(one, 0.25) + 1])
    if one.log_chance + _kernel.apply("log", width)[0] > _FAR_LOG_CHANCE:
        return ""
    return "above" if one.observed > one.expected.max() else "below"
