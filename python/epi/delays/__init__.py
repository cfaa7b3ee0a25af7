"""How complete the latest counts are, going by how earlier ones were revised.

`revisions` lines up the versions of some series, `ladder` estimates from them, and `completeness`
has the estimate and the bands of the eventual counts that follow from it.

    shares = estimate(versions.as_of("2021-12-01"))
    shares.share[-1], shares.variance[-1]
"""

from epi.delays.completeness import Completeness, estimate, estimate_together

__all__ = ["Completeness", "estimate", "estimate_together"]
