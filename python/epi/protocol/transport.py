"""What the server and its clients share about HTTP: certificates, proxies, and receiving files."""

import hashlib
import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import httpx
import socksio

from epi.errors import InputError
from epi.output import replacing
from epi.protocol.proxies import proxy_for

# What a request that fails can raise. httpx lets the last three through as they are.
REQUEST_ERRORS = (httpx.HTTPError, httpx.InvalidURL, socksio.SOCKSError, UnicodeError)
# These are OpenSSL's numbers for why it refuses a certificate.
_WRONG_DATE = (9, 10)
_WRONG_NAME = (62, 64)
_UNKNOWN_AUTHORITY = (2, 7, 18, 19, 20, 21)


def trust(ca_file: Path | None) -> ssl.SSLContext | bool:
    """The authorities to believe: true for the usual ones, or only those in `ca_file`."""
    try:
        return _lenient(ssl.create_default_context(cafile=ca_file)) if ca_file else True
    except OSError as error:
        raise InputError(f"{ca_file}: not a readable PEM certificate ({error})") from None


def _lenient(context: ssl.SSLContext) -> ssl.SSLContext:
    """Check certificates alike on every Python. From 3.13 on, the default demands extensions that
    an authority made with a plain `openssl req -x509` lacks."""
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    return context


def client_options(
    url: str, authorities: ssl.SSLContext | bool, *, direct: bool = False
) -> dict[str, Any]:
    """The arguments with which an httpx client reaches a server's routes."""
    try:
        proxy = None if direct else proxy_for(url)
    except (httpx.InvalidURL, UnicodeError) as error:
        raise InputError(f"{url} is not a server's address ({error})") from None
    if authorities is True:
        try:
            authorities = _lenient(
                httpx.create_ssl_context(trust_env=url.lower().startswith("https"))
            )
        except OSError as error:
            raise InputError(f"SSL_CERT_FILE is not a readable PEM certificate ({error})") from None
    return {"base_url": f"{url}/v1/", "verify": authorities, "proxy": proxy, "trust_env": False}


def reason_for(error: BaseException, proxy: httpx.Proxy | None) -> str:
    """Why a request got no answer, in a few words."""
    reason = str(error) or type(error).__name__
    return f"{reason}, by way of the proxy {proxy.url}" if proxy else reason


@contextmanager
def receiving(path: Path, sha256: str, damaged: Exception) -> Iterator[Callable[[bytes], None]]:
    """Gives a function that writes the next chunk of a file. The file appears at `path` only if the
    whole has the checksum, and otherwise `damaged` is raised."""
    found = hashlib.sha256()

    def write(chunk: bytes) -> None:
        found.update(chunk)
        file.write(chunk)

    with replacing(path) as file:
        yield write
        if found.hexdigest() != sha256:
            raise damaged


def certificate_problem(
    error: BaseException | None, authorities: ssl.SSLContext | bool
) -> str | None:
    """Why the server's certificate was refused, if that is what lies behind a failed request."""
    while error is not None and not isinstance(error, ssl.SSLCertVerificationError):
        error = error.__cause__ or error.__context__
    if error is None:
        return None
    advice = "Tell the server's operator"
    if error.verify_code in _WRONG_DATE:
        advice = "Check this computer's clock, or else tell the server's operator"
    elif error.verify_code in _WRONG_NAME:
        advice = "Use the address for which it was made"
    elif error.verify_code in _UNKNOWN_AUTHORITY and authorities is True:
        advice = "For a private authority, give its --ca-file"
    elif error.verify_code in _UNKNOWN_AUTHORITY:
        advice = "The authority that was given did not sign it"
    reason = error.verify_message.rstrip(".")
    return f"the server is up, but its certificate was refused: {reason}. {advice}"
