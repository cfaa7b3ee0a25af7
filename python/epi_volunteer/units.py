"""Checking a unit from the server before anything is done with it."""

import re
import time
from dataclasses import dataclass
from typing import Any

from epi._kernel import KERNEL_VERSION
from epi.protocol import MAX_FILE_BYTES, SHA256, MalformedError


@dataclass(frozen=True)
class Unit:
    lease: str
    batch: dict[str, Any]
    # The memory, the seconds and the network's size are as the server states them.
    memory: int
    seconds: float
    network_bytes: int
    # When the lease ends, on the monotonic clock.
    expires: float


def checked_units(reply: dict[str, Any], nonce: str, asked_at: float) -> list[Unit]:
    """The units in a signed reply, which must answer the request that had this nonce.

    A lease's time is counted from `asked_at`, when that request was sent. So an old reply can't be
    replayed, and it doesn't matter whether either side's date is right.
    """
    if reply["nonce"] != nonce:
        raise MalformedError("it answers another request")
    if reply["kernel"] != KERNEL_VERSION:
        raise MalformedError("it is for another kernel")
    return [_checked_unit(fields, asked_at) for fields in reply["units"]]


def _checked_unit(fields: dict[str, Any], asked_at: float) -> Unit:
    try:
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
            "a unit has expired": unit.expires > time.monotonic(),
            # The lease and the network both become the names of files.
            "a unit's lease has an unsafe name": re.fullmatch(r"[0-9a-f-]{1,64}", unit.lease),
            "a unit's network has an unsafe name": network is None or re.fullmatch(SHA256, network),
            "a unit's network is too large": unit.network_bytes <= MAX_FILE_BYTES,
        }
    except (ValueError, LookupError, TypeError, OverflowError):
        raise MalformedError("a unit is damaged") from None
    if problems := [problem for problem, passed in checks.items() if not passed]:
        raise MalformedError(problems[0])
    return unit
