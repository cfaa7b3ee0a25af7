"""What the server and its clients share about HTTP: certificates, and receiving files."""

import hashlib
import ssl
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from epi.errors import InputError
from epi.output import replacing


def trust(ca_file: Path | None) -> ssl.SSLContext | bool:
    """The value of httpx's `verify`: the usual authorities, or only the one in `ca_file`."""
    try:
        return ssl.create_default_context(cafile=ca_file) if ca_file else True
    except OSError as error:
        raise InputError(f"{ca_file}: not a readable PEM certificate ({error})") from None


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


def certificate_problem(error: BaseException | None) -> str | None:
    """Why the server's certificate was refused, if that is what lies behind a failed request."""
    while error is not None:
        if isinstance(error, ssl.SSLCertVerificationError):
            return (
                f"the server is up, but its certificate was refused: {error.verify_message}. "
                "Check this computer's clock; for a private authority, give its --ca-file"
            )
        error = error.__cause__ or error.__context__
    return None
