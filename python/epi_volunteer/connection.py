"""Requests to the server, each with a deadline on the whole transfer and a limit on its size."""

import asyncio
import json
import random
import ssl
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Any

import httpx

from epi.protocol import MAX_MESSAGE_BYTES, MalformedError
from epi.protocol.signing import HEADER, verify
from epi.protocol.transport import (
    REQUEST_ERRORS,
    certificate_problem,
    client_options,
    reason_for,
    receiving,
)
from epi_volunteer.state import Identity

# A transfer may take a minute, plus the time that it would need on a line this slow.
_BASE_SECONDS = 60.0
_SLOWEST_BYTES_A_SECOND = 20_000
_LONGEST_WAIT = 300.0


class TryLaterError(Exception):
    """A fault that may pass. `after` is the least number of seconds to wait."""

    def __init__(self, message: str, after: float = 0) -> None:
        super().__init__(message)
        self.after = after


class UnknownHostError(TryLaterError):
    """The server doesn't know this host, perhaps because it was restored from a backup."""


class TooLargeError(TryLaterError):
    """The server, or a proxy in front of it, refused the request's body as too large."""


class UnverifiedRefusalError(TryLaterError):
    """A bad certificate or an unsigned refusal, which may come from a hotel's login page."""


class RedirectedError(TryLaterError):
    """The server's address has named another, where the server may or may not be."""

    def __init__(self, url: str, *, permanent: bool) -> None:
        super().__init__(f"the server's address redirects to {printable(url)}")
        self.url, self.permanent = url, permanent


class RefusedError(Exception):
    """The server has refused this volunteer, and trying again will not help."""


class Backoff:
    """Waits that grow by half each time, with jitter so that volunteers don't return together."""

    def __init__(self) -> None:
        self.failures = 0

    def next_wait(self, at_least: float) -> float:
        self.failures += 1
        ceiling = min(0.25 * 1.5 ** min(self.failures, 30), _LONGEST_WAIT)
        return at_least + random.uniform(ceiling / 2, ceiling)


def printable(text: object) -> str:
    """The text without control characters, with which a server could steer the terminal."""
    return "".join(c if c.isprintable() else " " for c in str(text)[:500])


def retry_after(header: str) -> float:
    """The seconds to wait, from a Retry-After header that has a number or a date."""
    with suppress(ValueError):
        if header.isdigit():
            return min(int(header), 86_400)
        return max(0, min(parsedate_to_datetime(header).timestamp() - time.time(), 86_400))
    return 0


class Connection:
    def __init__(self, identity: Identity, authorities: ssl.SSLContext | bool) -> None:
        self.identity, self.authorities = identity, authorities
        # Where requests go. This differs from the identity's link while a new address is tried.
        self.url = identity.link.url
        # An earlier address keeps its client, which may still be fetching a network.
        self._clients: dict[str, tuple[httpx.AsyncClient, httpx.Proxy | None]] = {}
        self._client()

    def _client(self) -> tuple[httpx.AsyncClient, httpx.Proxy | None]:
        if self.url not in self._clients:
            options = client_options(self.url, self.authorities)
            client = httpx.AsyncClient(
                headers={"accept-encoding": "identity"},
                timeout=httpx.Timeout(_BASE_SECONDS, connect=15),
                **options,
            )
            self._clients[self.url] = client, options["proxy"]
        return self._clients[self.url]

    async def aclose(self) -> None:
        for client, _ in self._clients.values():
            await client.aclose()

    @asynccontextmanager
    async def _request(
        self, method: str, path: str, body: bytes, limit: int
    ) -> AsyncIterator[tuple[httpx.Headers, AsyncIterator[bytes]]]:
        headers = {HEADER: self.identity.signer.sign("request", body)}
        headers["authorization"] = f"Bearer {self.identity.token}"
        client, proxy = self._client()

        async def chunks() -> AsyncIterator[bytes]:
            size = 0
            async for chunk in response.aiter_raw():
                if (size := size + len(chunk)) > limit:
                    raise TryLaterError("the server's answer is too large")
                deadline.reschedule((deadline.when() or 0) + len(chunk) / _SLOWEST_BYTES_A_SECOND)
                yield chunk

        try:
            async with (
                asyncio.timeout(_BASE_SECONDS + len(body) / _SLOWEST_BYTES_A_SECOND) as deadline,
                client.stream(method, path, content=body, headers=headers) as response,
            ):
                if response.next_request:
                    target = str(response.next_request.url).removesuffix(f"/v1/{path}")
                    raise RedirectedError(target, permanent=response.status_code in (301, 308))
                if not response.is_success:
                    limit = 1 << 20
                    content = b"".join([chunk async for chunk in chunks()])
                    raise _refusal(self.identity.link.server_key, response, content)
                yield response.headers, chunks()
        except TimeoutError:
            raise TryLaterError("a transfer took too long") from None
        except REQUEST_ERRORS as error:
            if problem := certificate_problem(error, self.authorities):
                raise UnverifiedRefusalError(problem) from None
            reason = printable(reason_for(error, proxy))
            raise TryLaterError(f"no answer from the server ({reason})") from None

    async def post(self, path: str, message: dict[str, Any]) -> dict[str, Any]:
        """Send a message, and return the reply if the server's pinned key has signed it."""
        request = self._request("POST", path, json.dumps(message).encode(), MAX_MESSAGE_BYTES)
        async with request as (headers, chunks):
            body = b"".join([chunk async for chunk in chunks])
        try:
            verify(self.identity.link.server_key, headers.get(HEADER, ""), "reply", body)
            return dict(json.loads(body))
        except MalformedError as error:
            raise TryLaterError(str(error)) from None
        except (ValueError, TypeError, RecursionError):
            raise TryLaterError("the server's answer is damaged") from None

    async def download(self, path: Path, size: int) -> None:
        """Fetch the network whose checksum is the name of `path`."""
        damaged = TryLaterError("a network was damaged on the way")
        async with self._request("GET", f"networks/{path.name}", b"", size) as (_, chunks):
            with receiving(path, path.name, damaged) as write:
                async for chunk in chunks:
                    write(chunk)


def _refusal(server_key: str, response: httpx.Response, body: bytes) -> Exception:
    status, after = response.status_code, retry_after(response.headers.get("retry-after", ""))
    if status == 413:
        return TooLargeError("the results are too large for the server's address")
    try:
        message = printable(json.loads(body)["error"])
    except (ValueError, LookupError, TypeError, RecursionError):
        # This answer is not the server's, so it comes from a proxy or a hotel's login page.
        return TryLaterError(f"the server's address answered {status}", after)
    if status in (403, 426):
        try:
            verify(server_key, response.headers.get(HEADER, ""), "reply", body)
        except MalformedError:
            return UnverifiedRefusalError(message, after)
        return RefusedError(message)
    return (UnknownHostError if status == 401 else TryLaterError)(message, after)
