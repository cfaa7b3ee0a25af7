"""The operator's choices, and the refusal that every part of the server can give."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Policy:
    open_joining: bool = False
    # The computing time that a unit should take, and the least time that a lease lasts.
    unit_seconds: float = 20.0
    lease_seconds: float = 120.0
    # The chance that a proven host's result still needs a second, and that the server recomputes
    # any one run from hosts that are not trusted.
    spot_check: float = 0.1
    sample: float = 0.05


class RefusedError(Exception):
    """Raised before anything is changed. It becomes an HTTP status with a message."""

    def __init__(self, status: int, message: str, retry_after: int | None = None) -> None:
        super().__init__(message)
        self.status, self.retry_after = status, retry_after
