"""How any part of the server refuses a request."""


class RefusedError(Exception):
    """Becomes an HTTP status with a message. Raise it before anything has been changed."""

    def __init__(self, status: int, message: str, retry_after: int | None = None) -> None:
        super().__init__(message)
        self.status, self.retry_after = status, retry_after
