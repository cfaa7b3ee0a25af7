"""Locations that learn from each other: each forecast is drawn towards what all of them say.

The forecasts are made apart, and each is then multiplied by a factor for each period ahead.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from epi import weighted
from epi._kernel import apply
from epi.batch import Floats
from epi.scenario.schema.forecast import Forecast


def mean_logs(draws: Floats, weights: Floats) -> Floats:
    """The level of each period, as the mean logarithm of one more than its count."""
    return weighted.total(apply("log", draws + 1) * weights[:, None])


def factors(
    levels: Mapping[str, Floats], histories: Mapping[str, Floats], asked: Forecast
) -> dict[str, Floats]:
    """Return each location's factors for the periods ahead.

    `levels` has the `mean_logs` of the last period with data and of those ahead. `histories` has
    the counts until then, on one calendar, with NaN for the missing.
    """
    logs = np.array(list(levels.values()))
    is_part = np.array([code != asked.total for code in levels])
    if not is_part.any():
        return {code: np.ones(len(own) - 1) for code, own in levels.items()}
    # A larger count says more, but the largest locations have their own ups and downs too.
    weights = weighted.normalised(apply("exp", logs[:, 0] / 2) * is_part)
    growth = logs[:, 1:] - logs[:, :1]
    shifts = asked.share_growth * (weighted.total(growth * weights[:, None]) - growth)
    usual = _usual_shares(np.array([histories[code] for code in levels]), is_part)
    if (has_share := usual > 0)[is_part].any():
        excess = logs[:, 0] - apply("log", np.where(has_share, usual, 1.0))
        common = weighted.total(excess * weighted.normalised(weights * has_share))
        closed = 1 - np.cumprod(np.full(growth.shape[1], 1 - asked.share_level))
        shifts += np.where(has_share, common - excess, 0.0)[:, None] * closed
    return dict(zip(levels, apply("exp", shifts), strict=True))


def _usual_shares(counts: Floats, is_part: NDArray[np.bool_]) -> Floats:
    """Each location's share of all the counts, over the periods in which it reported."""
    reported, counts = ~np.isnan(counts), np.nan_to_num(counts)
    everywhere = weighted.total((reported * weighted.total(counts[is_part])).T)
    shares: Floats = weighted.total(counts.T) / np.maximum(everywhere, 1)
    return shares
