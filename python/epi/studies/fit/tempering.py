"""Weights with the likelihood raised to a power, which leads from the prior to the posterior."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epi import weighted
from epi._kernel import apply
from epi.batch import Floats

_HALVINGS, _BISECTIONS = 60, 4


@dataclass(frozen=True)
class Tempered:
    power: float
    #: They add up to 1.
    weights: Floats
    #: The logarithm of the prior's mean of the likelihood to that power.
    log_total: float

    @classmethod
    def at(cls, power: float, losses: Floats, log_prior_weights: Floats) -> "Tempered":
        logs = log_prior_weights - power * losses
        weights = apply("exp", logs - logs.max())
        total = weighted.total(weights[:, None])
        return cls(power, weights / total, float(logs.max() + apply("log", total)[0]))

    @classmethod
    def keeping(cls, size: float, losses: Floats, log_prior_weights: Floats) -> "Tempered":
        """Find about the highest power, up to 1, that leaves this effective sample size.

        The power is 0 if none does.
        """
        found, halvings = cls.at(1.0, losses, log_prior_weights), _HALVINGS * (len(losses) >= size)
        for _ in range(halvings):
            if found.effective_size >= size:
                break
            found = cls.at(found.power / 2, losses, log_prior_weights)
        else:
            return cls.at(0.0, losses, log_prior_weights)
        step = found.power
        for _ in range(_BISECTIONS * (found.power < 1)):
            step /= 2
            higher = cls.at(found.power + step, losses, log_prior_weights)
            found = higher if higher.effective_size >= size else found
        return found

    @property
    def effective_size(self) -> float:
        return weighted.effective_size(self.weights)

    def heaviest(self, share: float) -> NDArray[np.intp]:
        """Return, in order, the fewest rows that hold this share of the weight."""
        order = np.argsort(-self.weights, kind="stable")
        return np.sort(order[: np.searchsorted(np.cumsum(self.weights[order]), share) + 1])
