"""The distribution from which a round of a posterior draws.

It is a mixture of the prior and of normal distributions around the good runs so far.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epi import _kernel, weighted
from epi.batch import Floats
from epi.studies.fit.priors import Priors

CENTRES = 64
# These shares of the draws come from the prior, and from normals that are `_WIDER` times as wide as
# the rest. They bound the weights in the posterior's tails, and can find a missed mode.
_FROM_PRIOR, _FROM_WIDE, _WIDER = 0.05, 0.2, 2.0
_CHOICES, _SHARES, _STEPS, _CENTRES, _TOPICS = 1, 2, 3, 4, 5


@dataclass(frozen=True)
class Proposal:
    centres: Floats
    # This is the Cholesky factor of each normal's covariance, or zeros if only the prior is used.
    lower: Floats

    @classmethod
    def prior(cls, priors: Priors) -> "Proposal":
        width = len(priors.free)
        return cls(np.zeros((CENTRES, width)), np.zeros((width, width)))

    @classmethod
    def around(cls, positions: Floats, weights: Floats, priors: Priors) -> "Proposal":
        """Centre the normals on the sample, and give them its shape, so that they follow ridges."""
        centres, spread = _centres_and_spread(positions, weights)
        # A little of the diagonal keeps a flat sample from trapping the search in its plane.
        spread += np.diag(1e-3 * spread.diagonal() + _least_variances(priors))
        return cls(centres, weighted.cholesky(spread * min(1.0, 3 / len(spread))))

    @classmethod
    def covering(
        cls, positions: Floats, weights: Floats, priors: Priors, blur: Floats
    ) -> "Proposal":
        """Cover the sample smoothly, however thin its ridges. `blur` adds to each variance.

        Each normal is as wide as the whole sample, and the centres are drawn in toward their mean
        instead. With many parameters, narrower normals leave gaps, where one draw outweighs all.
        """
        centres, spread = _centres_and_spread(positions, weights)
        spread += np.diag(1e-9 * spread.diagonal() + blur + _least_variances(priors))
        mean, pull = weighted.total(centres) / CENTRES, math.sqrt(min(1.0, 1.5 / len(spread)))
        return cls(mean + pull * (centres - mean), weighted.cholesky(spread))

    @property
    def _prior_share(self) -> float:
        return _FROM_PRIOR if self.lower.any() else 1.0

    def density(self, positions: Floats, prior_density: Floats) -> Floats:
        if self._prior_share == 1:
            return prior_density
        at, around = (weighted.whitened(rows, self.lower) for rows in (positions, self.centres))
        density = _FROM_PRIOR * prior_density
        for share, width in ((_FROM_WIDE, _WIDER), (1 - _FROM_PRIOR - _FROM_WIDE, 1.0)):
            volume = math.prod((math.sqrt(math.tau) * width * self.lower.diagonal()).tolist())
            density += share * _kernel.bell_sums(at / width, around / width) / (CENTRES * volume)
        return density

    def draw(
        self, priors: Priors, seed: int, round_: int, count: int
    ) -> tuple[Floats, NDArray[np.int64]]:
        """Return positions within the bounds, and the number of draws made up to each.

        Draws outside the bounds are not run, but they count in the weights.
        """
        found: list[Floats] = []
        width, numbers = len(priors.free), []
        while sum(len(part) for part in found) < count:
            topic = _TOPICS * len(found)
            choices = _kernel.uniforms(seed, round_, topic + _CHOICES, count)
            local = choices >= self._prior_share
            near, far = int(local.sum()), int((~local).sum())
            positions = np.empty((count, width))
            shares = _kernel.uniforms(seed, round_, topic + _SHARES, far * width)
            positions[~local] = priors.draw(shares.reshape(far, width))
            steps = _kernel.normals(seed, round_, topic + _STEPS, near * width).reshape(near, width)
            steps[choices[local] < _FROM_PRIOR + _FROM_WIDE] *= _WIDER
            picks = CENTRES * _kernel.uniforms(seed, round_, topic + _CENTRES, near)
            positions[local] = self.centres[picks.astype(int)]
            positions[local] += weighted.correlated(steps, self.lower)
            inside = ((positions >= priors.low) & (positions <= priors.high)).all(axis=1)
            numbers.append(count * len(found) + 1 + np.flatnonzero(inside))
            found.append(positions[inside])
        return np.concatenate(found)[:count], np.concatenate(numbers)[:count]


def _centres_and_spread(positions: Floats, weights: Floats) -> tuple[Floats, Floats]:
    # A cap keeps one heavy run from drawing the whole search to itself (Ionides, 2008).
    cap = 1 / math.sqrt(len(weights))
    weights = weighted.normalised(np.minimum(weighted.normalised(weights), cap))
    return positions[weighted.evenly(weights, CENTRES)], weighted.covariance(positions, weights)


def _least_variances(priors: Priors) -> Floats:
    least: Floats = (priors.high - priors.low) * 1e-9
    return least * least
