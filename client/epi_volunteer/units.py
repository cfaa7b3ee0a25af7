"""Checking a unit from the server before anything is done with it."""

import json
import re
import time
from dataclasses import dataclass
from typing import Any

from epi._kernel import KERNEL_VERSION
from epi.protocol import MAX_FILE_BYTES, SHA256, MalformedError
from epi.protocol.signing import verify


@dataclass(frozen=True)
class Unit:
    lease: str
    batch: dict[str, Any]
    # The server's estimates.
    memory: int
    seconds: float
    network_bytes: int
    # On the monotonic clock.
    expires: float


def open_unit(sealed: dict[str, Any], server_key: str, nonce: str, asked_at: float) -> Unit:
    """The unit must be signed in answer to the request that had this nonce. Its time runs from
    when that was sent, so an old unit can't be replayed, and neither side's date matters."""
    try:
        verify(server_key, sealed["signature"], "unit", sealed["payload"])
        fields = json.loads(sealed["payload"])
        unit = Unit(
            fields["lease"],
            fields["batch"],
            int(fields["memory"]),
            float(fields["seconds"]),
            int(fields["network_bytes"]),
            asked_at + fields["expires_in"],
        )
        network = unit.batch["network"]
        checks = {
            "it answers another request": fields["nonce"] == nonce,
            "it has expired": unit.expires > time.monotonic(),
            "it is for another kernel": fields["kernel"] == KERNEL_VERSION,
            # Both of these become the names of files.
            "its lease has an unsafe name": re.fullmatch(r"[0-9a-f-]{1,64}", unit.lease),
            "its network has an unsafe name": network is None or re.fullmatch(SHA256, network),
            "its network is too large": unit.network_bytes <= MAX_FILE_BYTES,
        }
    except MalformedError:
        raise
    except (ValueError, LookupError, TypeError, OverflowError):
        raise MalformedError("it is damaged") from None
    for problem, passed in checks.items():
        if not passed:
            raise MalformedError(problem)
    return unit
