"""What a posterior can and can't be trusted for, in words."""

from itertools import combinations

import numpy as np

from epi import weighted
from epi.batch import Floats
from epi.results.posterior import Diagnosis
from epi.studies.fit.priors import Prior, Priors

# Two parameters can't be told apart if their partial correlation is stronger than this.
_STRONG_CORRELATION = 0.6
# A posterior presses against a bound if the prior's last tenth holds this share of it, and it does
# not thin out toward the bound.
_SHARE_AT_BOUND = 0.2
# The data say little about a parameter whose posterior keeps this share of the prior's spread.
_UNINFORMED = 0.85
_SMALL_SAMPLE = 100
_QUANTILES = (np.arange(5000) + 0.5) / 5000


def diagnose(priors: Priors, positions: Floats, weights: Floats) -> Diagnosis:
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
            "rough. Fit again in another folder, with more fit.abc.particles and fit.evaluations."
        )
    curves = {key: (p.values(p.draw(_QUANTILES)), p.whole) for key, p in priors.free.items()}
    return Diagnosis(notes, [pair[:2] for pair in pairs], pressed, priors.bounds, curves)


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
