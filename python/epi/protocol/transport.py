"""What the clients share about HTTP."""

import ssl
from pathlib import Path

from epi.errors import InputError


def trust(ca_file: Path | None) -> ssl.SSLContext | bool:
    """httpx's `verify`: the usual authorities, or just the one given."""
    try:
        return ssl.create_default_context(cafile=ca_file) if ca_file else True
    except OSError as error:
        raise InputError(f"{ca_file}: not a readable PEM certificate ({error})") from None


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
