"""Keys, tokens and Ed25519 signatures. One signature covers a whole message, because checking a
signature costs as much as storing a result."""

import hashlib
import secrets
from typing import Literal, TypeAlias

from nacl.exceptions import CryptoError
from nacl.signing import SigningKey, VerifyKey

from epi.protocol import PROTOCOL, MalformedError, from_base64, to_base64

# A volunteer signs its requests, and the server signs its replies.
Purpose: TypeAlias = Literal["request", "reply"]
HEADER = "epi-signature"


def new_secret() -> str:
    """32 random bytes in base64, for a private key or a token."""
    return to_base64(secrets.token_bytes(32))


def hashed(token: str) -> str:
    """The token's SHA-256. Tokens are long and random, so they need no slower hash."""
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def host_id(public_key: str) -> str:
    return hashlib.sha256(from_base64(public_key)).hexdigest()[:16]


def _message(purpose: Purpose, body: bytes | bytearray) -> bytes:
    return f"epi {PROTOCOL} {purpose}\n".encode() + hashlib.sha256(body).digest()


class Signer:
    def __init__(self, secret: str) -> None:
        self._key = SigningKey(from_base64(secret))
        self.public_key = to_base64(bytes(self._key.verify_key))

    def sign(self, purpose: Purpose, body: bytes) -> str:
        return to_base64(self._key.sign(_message(purpose, body)).signature)


def verify(public_key: str, signature: str, purpose: Purpose, body: bytes | bytearray) -> None:
    try:
        VerifyKey(from_base64(public_key)).verify(_message(purpose, body), from_base64(signature))
    except (CryptoError, ValueError):
        raise MalformedError(f"the {purpose}'s signature is wrong") from None
