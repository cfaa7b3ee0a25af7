"""Which proxy leads to a server.

httpx can read the same variables, but it fails on common forms of `NO_PROXY`, and on a proxy that
it can't speak to even if the request would not use it.
"""

import ipaddress
import re
import urllib.request
from contextlib import suppress

import httpx

from epi.errors import InputError


def is_this_computer(url: str) -> bool:
    host = httpx.URL(url).host.rstrip(".")
    with suppress(ValueError):
        address = ipaddress.ip_address(host)
        address = getattr(address, "ipv4_mapped", None) or address
        return address.is_loopback or address.is_unspecified
    return host == "localhost" or host.endswith(".localhost")


def proxy_for(url: str) -> httpx.Proxy | None:
    """The proxy that the environment names for a server, or else the system's settings do."""
    server, settings = httpx.URL(url), urllib.request.getproxies()
    kind = server.scheme if settings.get(server.scheme) else "all"
    if not (named := settings.get(kind, "").strip()) or is_this_computer(url):
        return None
    if any(_covers(entry, server) for entry in settings.get("no", "").replace(",", " ").split()):
        return None
    # Windows and macOS keep the exceptions to their own settings apart.
    if not urllib.request.getproxies_environment() and urllib.request.proxy_bypass(server.host):
        return None
    scheme, _, place = named.rpartition("://")
    # GNOME calls a SOCKS 5 proxy `socks`.
    scheme = {"": "http", "socks": "socks5"}.get(scheme.lower(), scheme)
    with suppress(ValueError, httpx.InvalidURL):
        proxy = httpx.Proxy(f"{scheme}://{place}")
        if re.fullmatch(r"[\w.:-]+", proxy.url.host) and 0 < (proxy.url.port or 1) < 2**16:
            return proxy
    # The message leaves out the value, which may hold a password.
    raise InputError(
        f"{kind.upper()}_PROXY can't be used: write it as http://HOST:PORT, with http, https, "
        f"socks5 or socks5h, or add {server.host} to NO_PROXY"
    )


def _covers(entry: str, server: httpx.URL) -> bool:
    """Whether an entry of `NO_PROXY` stands for the server. One that makes no sense does not."""
    if entry == "*":
        return True
    with suppress(ValueError):
        network = ipaddress.ip_network(entry.replace("[", "").replace("]", ""), strict=False)
        if "]:" not in entry:
            return ipaddress.ip_address(server.host) in network
    with suppress(ValueError, httpx.InvalidURL):
        named = httpx.URL(entry if "://" in entry else f"all://{entry.lstrip('*.')}")
        port = server.port or {"http": 80, "https": 443}[server.scheme]
        return (
            named.scheme in ("all", server.scheme)
            and named.port in (None, port)
            and f".{server.host.rstrip('.')}".endswith(f".{named.host.rstrip('.')}")
        )
    return False
