"""Following a server to a new address, which a redirect or the server's own reply names.

The new address is first asked, without any secret, for something signed with the pinned key. That
answer could be a recording, so the address is saved only after an exchange with a fresh nonce.
"""

import asyncio
import logging
import time
from contextlib import aclosing

from epi.errors import InputError
from epi.protocol import JoinLink, server_url
from epi.protocol.proxies import is_this_computer
from epi.protocol.signing import hashed, new_secret
from epi_volunteer.connection import (
    Backoff,
    Connection,
    RedirectedError,
    RefusedError,
    TryLaterError,
    printable,
)
from epi_volunteer.state import Identity, StateFolder

log = logging.getLogger("epi")
_MOST_REDIRECTS = 5
_CHECK_SECONDS = 10


class Moves:
    def __init__(self, state: StateFolder, connection: Connection) -> None:
        self._state, self._connection = state, connection
        self._is_permanent = self._was_announced = False
        # The address that the server announces, and when it may next be tried.
        self._announced, self._next_try, self._backoff = "", 0.0, Backoff()

    @property
    def _is_away(self) -> bool:
        """Whether the requests go to another address than the saved one."""
        return self._connection.url != self._connection.identity.link.url

    @property
    def is_optional(self) -> bool:
        """Whether the requests go to a new address although the saved one still works."""
        return self._is_away and self._was_announced

    async def follow_redirect(self, redirect: RedirectedError) -> None:
        """Go where a redirect leads, or raise `TryLaterError` with the reason not to."""
        if self._is_away:
            raise redirect
        try:
            await self._go(redirect.url, permanent=redirect.permanent)
        except TryLaterError as error:
            raise TryLaterError(f"{redirect}, which was not followed: {error}") from None
        self._was_announced = False

    async def follow_announcement(self, url: str) -> bool:
        """Go to the address in the server's reply, if it is new and it answers."""
        if url in ("", self._connection.url) or (self._is_away and url == self._home):
            return False
        if is_new := url != self._announced:
            self._announced, self._backoff = url, Backoff()
        elif time.monotonic() < self._next_try:
            return False
        try:
            await self._go(url, permanent=True)
        except TryLaterError as error:
            if is_new:
                log.warning("The server names %s, which is not used: %s.", printable(url), error)
            return False
        finally:
            # An address that never answers must not take the time that the exchanges need.
            self._next_try = time.monotonic() + self._backoff.next_wait(0) * 20
        self._was_announced = True
        return True

    @property
    def _home(self) -> str:
        return self._connection.identity.link.url

    def arrive(self) -> None:
        """Call this after each exchange that has passed every check."""
        if self._is_away and self._is_permanent:
            self._connection.identity = self._connection.identity.at(self._connection.url)
            self._state.save_joined(self._connection.identity)
            log.info("The server has moved to %s.", self._connection.url)

    def go_back(self) -> None:
        self._connection.url = self._home

    async def _go(self, url: str, *, permanent: bool) -> None:
        origin = self._connection.url
        for _ in range(_MOST_REDIRECTS):
            try:
                await self._check(origin, url)
            except RedirectedError as redirect:
                origin, url, permanent = url, redirect.url, permanent and redirect.permanent
            else:
                self._connection.url, self._is_permanent = server_url(url), permanent
                return
        raise TryLaterError("it redirects too often")

    async def _check(self, origin: str, url: str) -> None:
        """Ask to join with no server's key, which every version refuses with a signature."""
        try:
            link = JoinLink(server_url(url), self._connection.identity.link.server_key)
            stranger = Identity(link, new_secret(), new_secret())
            trial = Connection(stranger, self._connection.authorities)
        except InputError as error:
            raise TryLaterError(printable(error)) from None
        message = dict.fromkeys(("server_key", "name", "platform", "invitation"), "")
        message |= {"public_key": stranger.signer.public_key, "token_sha256": hashed("")}
        async with aclosing(trial):
            if origin.lower().startswith("https") and not link.url.lower().startswith("https"):
                raise TryLaterError("it would leave HTTPS")
            if is_this_computer(link.url) and not is_this_computer(origin):
                raise TryLaterError("it leads to this computer")
            try:
                async with asyncio.timeout(_CHECK_SECONDS):
                    await trial.post("join", message)
            except RefusedError:
                return
            except RedirectedError:
                raise
            except (TryLaterError, TimeoutError) as error:
                reason = str(error) or "it took too long"
                raise TryLaterError(f"it did not answer with the server's key ({reason})") from None
