"""The settings that the operator gives to `epi-server serve`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Policy:
    open_joining: bool = False
    # The computing time that a unit should take, and the least time that a lease lasts.
    unit_seconds: float = 20.0
    lease_seconds: float = 120.0
    # `spot_check` is the chance that a long-proven host's result still needs a second host's.
    # `sample` is the chance that the server recomputes any one run.
    spot_check: float = 0.1
    sample: float = 0.05
    # Unless this is set, a server that falls behind leaves units unsampled. If it is, they wait.
    always_samples: bool = False
