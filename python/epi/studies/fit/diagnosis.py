"""What a posterior can and can't be trusted for, in words."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from epi import weighted
from epi.batch import Floats
from epi.results.filter_posterior import Reliability
from epi.results.posterior import Diagnosis
from epi.scenario.schema.fit import MAX_PARTICLES
from epi.studies.fit.priors import Prior, Priors

# Two parameters can't be told apart if their partial correlation is stronger than this.
_STRONG_CORRELATION = 0.6
# A posterior presses against a bound if the prior's last tenth holds this share of it, and it does
# not thin out toward the bound.
_SHARE_AT_BOUND = 0.2
# The data say little about a parameter whose posterior keeps this share of the prior's spread.
_UNINFORMED = 0.85
_SMALL_SAMPLE = 100
# Noise with this standard deviation in a log-likelihood leaves a tenth of the effective sample.
_NOISY = 1.5
_OFTEN_LOST = 0.5
# The effective draws for each filter above which neither of those is worth a note.
_EFFICIENT = 0.1
_QUANTILES = (np.arange(5000) + 0.5) / 5000


def diagnose(priors: Priors, positions: Floats, weights: Floats, remedy: str) -> Diagnosis:
    """`remedy` says how to get a larger sample."""
    keys, notes = list(priors.free), []
    pairs = _correlated(keys, positions, weights)
    for first, second, correlation in pairs:
        how = "raising one does much the same as raising the other"
        if correlation > 0:
            how = "raising one makes up for raising the other"
        notes.append(
            f"The data can't tell {first} and {second} apart: {how} (partial correlation "
            f"{correlation:.2f}). Don't quote either alone."
        )
    paired = {key for pair in pairs for key in pair[:2]}
    pressed = {}
    for (key, prior), column in zip(priors.free.items(), positions.T, strict=True):
        shares = prior.share_below(column)
        if side := _bound_reached(prior, shares, weights):
            pressed[key] = side
            bound = prior.bounds.min if side == "lower" else prior.bounds.max
            notes.append(
                f"{key} presses against its {side} bound, {bound:g}, so the bound shapes its "
                "interval. Widen it, unless it is a true limit."
            )
        elif key not in paired and _spread(shares, weights) > _UNINFORMED:
            notes.append(f"The data say little about {key}: its interval is mostly the prior's.")
    if (size := weighted.effective_size(weights)) < _SMALL_SAMPLE:
        notes.append(
            f"The effective sample size is only {size:.0f}, so the ends of the intervals are "
            f"rough. {remedy}"
        )
    curves = {key: (p.values(p.draw(_QUANTILES)), p.whole) for key, p in priors.free.items()}
    return Diagnosis(notes, [pair[:2] for pair in pairs], pressed, priors.bounds, curves)


def diagnose_filters(
    diagnosis: Diagnosis, found: Reliability, weights: Floats, filters: int, particles: int
) -> Diagnosis:
    """Add what is particular to likelihoods that were estimated by filters."""
    notes, size, again = [], weighted.effective_size(weights), "Fit again in another folder"
    if found.tempering < 1:
        notes.append(
            f"The fit has not converged, so don't use these intervals: the effective sample size "
            f"is {size:.0f}. The sample is healthy only up to a power of {found.tempering:.2g} of "
            "the likelihood, and that must reach 1. The same command with more fit.evaluations "
            "goes on from here."
        )
        again = "If that doesn't help, fit again in another folder"
    # Noise does no harm but to the effective sample size.
    is_wasteful = size < _EFFICIENT * filters
    if is_wasteful and found.lost > _OFTEN_LOST:
        notes.append(
            f"Even at the best parameters, {found.lost:.0%} of the filters lose all their "
            f"particles. {again} with more fit.filter.particles, or give the reports a "
            "background or a dispersion."
        )
    elif is_wasteful and found.noise > _NOISY:
        # The variance falls in proportion to the particles, and one of 1 costs least in all.
        wanted = float(f"{particles * found.noise * found.noise:.1g}")
        advice = f"with fit.filter.particles = {wanted:.0f}"
        if not wanted <= min(1000 * particles, MAX_PARTICLES):
            advice = "with a model that expects these counts: try a dispersion, or drift"
        notes.append(
            f"The likelihood is noisy: its logarithm has a standard deviation of {found.noise:.1f} "
            f"between filters, and about 1 is best. {again} {advice}."
        )
    # Where a few filters are the whole sample, its shape says nothing about the data.
    if found.tempering < 1:
        return replace(diagnosis, notes=notes, confounded=[], at_bounds={})
    return replace(diagnosis, notes=notes + diagnosis.notes)


def _spread(shares: Floats, weights: Floats) -> float:
    """Return the standard deviation of the shares, as a multiple of a uniform share's."""
    return float(np.sqrt(12 * weighted.covariance(shares[:, None], weights)[0, 0]))


def _bound_reached(prior: Prior, shares: Floats, weights: Floats) -> str:
    """Return "lower" or "upper" if the posterior presses against that bound, and otherwise ""."""
    if prior.whole and prior.bounds.max - prior.bounds.min < 2:
        return ""
    for side, distances in (("lower", shares), ("upper", 1 - shares)):
        outer, inner = (
            float(weighted.total(weights * ((distances >= low) & (distances < high))))
            for low, high in ((-1, 0.1), (0.1, 0.2))
        )
        # A narrow posterior can lie in the last tenth, and still be clear of the bound.
        near, middle = weighted.quantiles(distances, weights, [0.05, 0.5])
        if outer >= _SHARE_AT_BOUND and outer >= 0.8 * inner and near < 0.2 * middle:
            return side
    return ""


def _correlated(
    keys: list[str], positions: Floats, weights: Floats
) -> list[tuple[str, str, float]]:
    """Return the pairs of keys with a strong partial correlation, the strongest first.

    Plain correlations would miss a product of three parameters.
    """
    if weighted.effective_size(weights) < 5 * len(keys) + 10:
        return []
    spread = weighted.covariance(positions, weights)
    lower = weighted.cholesky(spread + np.diag(1e-9 * spread.diagonal() + 1e-300))
    rows = weighted.whitened(np.eye(len(keys)), lower)
    precision = np.array([weighted.total((rows * row).T) for row in rows])
    sizes = np.sqrt(precision.diagonal())
    pairs = [
        (keys[a], keys[b], float(-precision[a, b] / sizes[a] / sizes[b]))
        for a, b in combinations(range(len(keys)), 2)
    ]
    return sorted((p for p in pairs if abs(p[2]) > _STRONG_CORRELATION), key=lambda p: -abs(p[2]))
