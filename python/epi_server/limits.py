"""Limits on how often clients ask, and how much they send."""

import asyncio
import contextlib
import math
import time
from collections.abc import AsyncIterator

from starlette.requests import Request

from epi_server.errors import RefusedError
from epi_server.origins import line_of
from epi_server.recent import Recent

_MOST_CLIENTS = 200_000
_BODY_SECONDS = 30.0
_SLOWEST_BYTES_A_SECOND = 10_000


class RateLimit:
    """A token bucket for each client."""

    def __init__(self, per_second: float, burst: float) -> None:
        self._rate, self._burst = per_second, burst
        self._buckets: Recent[str, tuple[float, float]] = Recent(_MOST_CLIENTS)

    def take(self, client: str) -> None:
        """Spend one of the client's tokens, or refuse the request if it has none."""
        client = line_of(client) if ":" in client else client
        now = time.monotonic()
        tokens, then = self._buckets.get(client, (self._burst, now))
        tokens = min(self._burst, tokens + (now - then) * self._rate)
        self._buckets[client] = (tokens - (tokens >= 1), now)
        if tokens < 1:
            raise RefusedError(429, "too many requests", math.ceil((1 - tokens) / self._rate))


async def body_chunks(request: Request, limit: int) -> AsyncIterator[bytes]:
    """The request's body, which is refused as soon as it proves too large or too slow."""
    size, began, has_more = 0, asyncio.get_running_loop().time(), True
    _require_within(limit, int(request.headers.get("content-length", 0)))
    while has_more:
        try:
            async with asyncio.timeout_at(began + _BODY_SECONDS + size / _SLOWEST_BYTES_A_SECOND):
                message = await request.receive()
        except TimeoutError:
            message = {"type": "timeout"}
        if message["type"] != "http.request":
            raise RefusedError(408, "the body did not arrive in time")
        chunk, has_more = message.get("body", b""), message.get("more_body", False)
        _require_within(limit, size := size + len(chunk))
        yield chunk


def _require_within(limit: int, size: int) -> None:
    if size > limit:
        raise RefusedError(413, f"the body may have at most {limit:,} bytes")


class BodyMemory:
    """Limits the memory that request bodies take, in total and for each client."""

    def __init__(self, total: int) -> None:
        self._room, self._held = total, dict[str, int]()

    @contextlib.asynccontextmanager
    async def reading(self, request: Request, client: str, limit: int) -> AsyncIterator[bytearray]:
        body = bytearray()
        try:
            async for chunk in body_chunks(request, limit):
                held = self._held.get(client, 0) + len(chunk)
                # Small messages always get through, so that large ones can't shut everyone out.
                if held > 2 * limit or (self._room < 0 and held > 65_536):
                    raise RefusedError(503, "the server is busy", retry_after=5)
                self._room, self._held[client] = self._room - len(chunk), held
                body += chunk
            yield body
        finally:
            self._room += len(body)
            if left := self._held.pop(client, 0) - len(body):
                self._held[client] = left
