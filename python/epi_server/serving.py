"""Starting the server: its socket, TLS, and uvicorn."""

import asyncio
import contextlib
import gc
import ipaddress
import logging
import socket
import ssl
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from types import FrameType

import uvicorn

from epi import web
from epi.errors import InputError, warn
from epi_server import restoring
from epi_server.app import create_app
from epi_server.core import Core
from epi_server.database import check_sqlite
from epi_server.folder import Folder
from epi_server.policy import Policy

log = logging.getLogger("epi")


@dataclass(frozen=True)
class Listener:
    host: str
    port: int
    # The address at which volunteers reach the server, if that is not the host and port.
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
                context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
                context.load_cert_chain(self.certificate, self.key, password="")
            for proxy in self.proxies:
                ipaddress.ip_network(proxy)
        except OSError as error:
            raise InputError(
                f"{self.certificate}: can't use this certificate and key ({error})"
            ) from None
        except ValueError as error:
            raise InputError(f"--proxy: {error}") from None

    @contextlib.contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"can't listen on {self.host}, port {self.port}: {error.strerror}"
            ) from None

    @contextlib.contextmanager
    def bound(self) -> Iterator[socket.socket]:
        """A socket that has the port, and refuses connections until `listen` is called."""
        with self._explaining():
            bound = socket.socket(socket.AF_INET6 if ":" in self.host else socket.AF_INET)
        with bound:
            with self._explaining():
                # On Windows, this option would let another program take the port.
                if sys.platform != "win32":
                    bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                if bound.family == socket.AF_INET6:
                    bound.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
                bound.bind((self.host, self.port))
            # Connections inherit this option. Without it, a small answer waits 40 ms for an ACK.
            bound.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            yield bound

    def listen(self, bound: socket.socket) -> None:
        with self._explaining():
            bound.listen(4096)

    def urls(self, listening: socket.socket) -> tuple[str, str]:
        """The server's URL for volunteers, and its URL for commands on this machine."""
        host, port = listening.getsockname()[:2]
        address = ipaddress.ip_address(host)
        if not (address.is_loopback or self.certificate or self.proxies):
            warn("without TLS, tokens and results cross the network unencrypted")

        def url(name: str) -> str:
            scheme = "https" if self.certificate else "http"
            return f"{scheme}://{f'[{name}]' if ':' in name else name}:{port}"

        if not address.is_unspecified:
            return self.url or url(self.host), url(host)
        loopback = "::1" if address.version == 6 else "127.0.0.1"
        return self.url or url(socket.getfqdn()), url(loopback)


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, core: Core) -> None:
        super().__init__(config)
        self._core = core

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """Only ask for a stop. uvicorn would raise the signal again before the writer is done."""
        self.force_exit, self.should_exit = self.should_exit, True

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._core.begin_closing()
        await super().shutdown(sockets)


def _allow_many_connections() -> None:
    """Raise the limit on open files, usually 1,024: each volunteer keeps a connection open."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        most = max(soft, hard if hard > 0 else 10_240)
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, hard))


def serve(folder: Folder, policy: Policy, listener: Listener, *, new_token: bool) -> None:
    check_sqlite()
    listener.check()
    _allow_many_connections()
    with folder.locked(5), listener.bound() as listening:
        url, local_url = listener.urls(listening)
        certificate = str(listener.certificate.absolute()) if listener.certificate else None
        for line in restoring.settle_if_backup(folder):
            log.warning("%s", line)
        core = Core(folder, policy, new_token=new_token, url=listener.url)
        core.studies.start_loading(seconds=2)
        # Scripts wait for the port and then read the token, so the token must come first.
        listener.listen(listening)
        folder.record_address(url=url, local_url=local_url, certificate=certificate)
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

        # The objects made so far are never freed, and would slow every garbage collection.
        gc.freeze()
        gc.set_threshold(20_000)
        log.info("Serving %s. The admin token is in %s", url, folder.token)
        if not web.kernel():
            log.warning("%s", web.NOT_BUILT)
        with contextlib.closing(core.db):
            asyncio.run(run())
        log.info("Stopped.")
