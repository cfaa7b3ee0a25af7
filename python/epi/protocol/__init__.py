"""What the project server, volunteers and researchers share. `docs/protocol.md` describes it."""

import binascii
import re
from dataclasses import dataclass
from urllib.parse import urlsplit

from epi.errors import InputError

PROTOCOL = 1
MAX_UNIT_RUNS = 1 << 16
MAX_OUTCOME_BYTES = 16_000_000
# A message has room for the base64 of one outcome that does not compress at all.
MAX_MESSAGE_BYTES = 24_000_000
MAX_FILE_BYTES = 2_000_000_000
MAX_LEASES = 256
MAX_DISPUTED_UNITS = 1000
SHA256 = r"^[0-9a-f]{64}$"
# A name has no control characters, with which it could steer a terminal.
NAME = r"^[^\x00-\x1f\x7f-\x9f]{1,100}$"
# Between the usual alphabet of base64 and the one for URLs.
_TO_URL, _FROM_URL = bytes.maketrans(b"+/", b"-_"), bytes.maketrans(b"-_", b"+/")


class MalformedError(ValueError):
    """A message is damaged, forged or past a limit."""


def to_base64(data: bytes) -> str:
    return binascii.b2a_base64(data).translate(_TO_URL, b"=\n").decode()


def from_base64(text: str) -> bytes:
    try:
        return binascii.a2b_base64(text.encode("ascii").translate(_FROM_URL) + b"==")
    except ValueError:
        raise MalformedError("not base64") from None


def server_url(text: str) -> str:
    try:
        parts = urlsplit(text.strip())
        is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_valid = False
    if not is_valid or not re.fullmatch(r"[^\s?#@]+", text.strip()):
        raise InputError("a server's address looks like https://example.org:8642")
    return text.strip().rstrip("/")


@dataclass(frozen=True)
class JoinLink:
    """The link that invites a volunteer. The key and the invitation come after a #, so that no
    browser or proxy sends or logs them."""

    url: str
    server_key: str
    invitation: str = ""

    def __str__(self) -> str:
        return f"{self.url}/join#{self.server_key}.{self.invitation}".removesuffix(".")

    @classmethod
    def parse(cls, text: str) -> "JoinLink":
        pattern = r"(.+)/join#([\w-]{43})(?:\.([\w-]{32}))?"
        if not (parts := re.fullmatch(pattern, text.strip().strip("<>\"'"), re.ASCII)):
            raise InputError(
                "that is not a whole join link: it looks like https://HOST/join#KEY.CODE"
            )
        return cls(server_url(parts[1]), parts[2], parts[3] or "")
