"""The files that browsers load: styles, scripts and the kernel as WebAssembly."""

import gzip
from functools import cache
from pathlib import Path

from starlette.requests import Request
from starlette.responses import Response

from epi import web
from epi.protocol.batches import checksum
from epi_server.errors import RefusedError

# A page and its workers may load only this server's files, and may run no script that is inline.
HEADERS = {
    "content-security-policy": (
        "default-src 'none'; script-src 'self' 'wasm-unsafe-eval'; worker-src 'self'; "
        "connect-src 'self'; style-src 'self'; img-src 'self'; base-uri 'none'; "
        "form-action 'none'; frame-ancestors 'none'"
    ),
    "x-frame-options": "deny",
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
}
_TYPES = {
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
    ".wasm": "application/wasm",
}


@cache
def _contents() -> dict[str, bytes]:
    paths = [*web.FOLDER.glob("*.js"), *Path(__file__).with_name("static").iterdir()]
    found = {path.name: path.read_bytes() for path in paths if path.suffix in _TYPES}
    return found | ({"kernel.wasm": kernel} if (kernel := web.kernel()) else {})


@cache
def _packed(name: str) -> tuple[bytes, str]:
    """A file compressed, and the tag by which a browser knows that its copy is current."""
    return gzip.compress(_contents()[name], 6), f'W/"{checksum(_contents()[name])[:32]}"'


def static_file(request: Request) -> Response:
    if (name := request.path_params["name"]) not in _contents():
        raise RefusedError(404, "there is no such file")
    packed, tag = _packed(name)
    headers = HEADERS | {"etag": tag, "cache-control": "no-cache", "vary": "accept-encoding"}
    if request.headers.get("if-none-match") == tag:
        return Response(status_code=304, headers=headers)
    if "gzip" in request.headers.get("accept-encoding", ""):
        headers["content-encoding"] = "gzip"
    content = packed if "content-encoding" in headers else _contents()[name]
    return Response(content, headers=headers, media_type=_TYPES[Path(name).suffix])
