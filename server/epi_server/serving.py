"""Listening: the socket, TLS, and uvicorn."""

import asyncio
import contextlib
import gc
import ipaddress
import logging
import socket
import ssl
import sys
from dataclasses import dataclass
from pathlib import Path
from types import FrameType

import uvicorn

from epi.errors import InputError, warn
from epi_server.app import create_app
from epi_server.core import Core
from epi_server.folder import Folder
from epi_server.policy import Policy

log = logging.getLogger("epi")


@dataclass(frozen=True)
class Listener:
    host: str
    port: int
    # As volunteers reach it, if that is not the host and port.
    url: str | None
    certificate: Path | None
    key: Path | None
    # The addresses whose X-Forwarded-For is believed.
    proxies: list[str]

    def check(self) -> None:
        if self.key and not self.certificate:
            raise InputError("--tls-key needs --tls-certificate")
        try:
            if self.certificate:
                ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(
                    self.certificate, self.key, ""
                )
            for proxy in self.proxies:
                ipaddress.ip_network(proxy)
        except OSError as error:
            raise InputError(
                f"{self.certificate}: can't use this certificate and key ({error})"
            ) from None
        except ValueError as error:
            raise InputError(f"--proxy: {error}") from None

    def bind(self) -> socket.socket:
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        try:
            listening = socket.create_server((self.host, self.port), family=family, backlog=4096)
        except OSError as error:
            raise InputError(
                f"can't listen on {self.host}, port {self.port}: {error.strerror}"
            ) from None
        # Connections inherit this. Without it, each small answer waits 40 ms for an ACK.
        listening.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return listening

    def urls(self, listening: socket.socket) -> tuple[str, str]:
        """For volunteers, and for commands on this machine."""
        host, port = listening.getsockname()[:2]
        address = ipaddress.ip_address(host)
        if not (address.is_loopback or self.certificate or self.proxies):
            warn("without TLS, tokens and results cross the network unencrypted")

        def url(name: str) -> str:
            scheme = "https" if self.certificate else "http"
            return f"{scheme}://{f'[{name}]' if ':' in name else name}:{port}"

        if not address.is_unspecified:
            return self.url or url(self.host), url(host)
        return self.url or url(socket.getfqdn()), url(
            "::1" if address.version == 6 else "127.0.0.1"
        )


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, core: Core) -> None:
        super().__init__(config)
        self._core = core

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """uvicorn's own would raise the signal again, before the writer has finished."""
        self.force_exit, self.should_exit = self.should_exit, True

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._core.begin_closing()
        await super().shutdown(sockets)


def _allow_many_connections() -> None:
    """Each volunteer keeps one open, and the usual limit is 1,024."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (max(soft, hard if hard > 0 else 10_240), hard)
            )


def serve(folder: Folder, policy: Policy, listener: Listener, *, new_token: bool) -> None:
    listener.check()
    _allow_many_connections()
    with folder.locked(5), listener.bind() as listening:
        url, local_url = listener.urls(listening)
        folder.record_address(
            url, local_url, listener.certificate and listener.certificate.absolute()
        )
        core = Core(folder, policy, new_token=new_token)
        config = uvicorn.Config(
            create_app(core, url),
            ws="none",
            lifespan="off",
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=bool(listener.proxies),
            forwarded_allow_ips=listener.proxies,
            ssl_certfile=listener.certificate,
            ssl_keyfile=listener.key,
            backlog=4096,
            timeout_keep_alive=75,
            timeout_graceful_shutdown=5,
        )

        async def run() -> None:
            async with core.running():
                await _Server(config, core).serve([listening])

        # What is loaded by now stays for good, and would slow every collection.
        gc.freeze()
        gc.set_threshold(20_000)
        log.info("Serving %s. The admin token is in %s", url, folder.token)
        with contextlib.closing(core.db):
            asyncio.run(run())
        log.info("Stopped.")
