"""Where hosts come from. A new identity costs nothing, but a new invitation or address does."""

import ipaddress
from collections import Counter
from functools import lru_cache
from typing import NamedTuple


class Origin(NamedTuple):
    # The invitation is None for a host that joined an open server without one.
    invitation: int | None
    line: str

    def distance(self, other: "Origin") -> int:
        """In how many of the two ways they differ. Hosts at a distance of 0 are related."""
        return (self.invitation != other.invitation) + (self.line != other.line)


@lru_cache(maxsize=65_536)
def line_of(address: str) -> str:
    """One name for all of a customer's addresses: in IPv6, each customer has a whole /64."""
    try:
        parsed = ipaddress.IPv6Address(address)
    except ValueError:
        return address
    return str(parsed.ipv4_mapped or ipaddress.IPv6Network((int(parsed), 64), strict=False))


class Origins:
    """The origins of a changing set of hosts."""

    def __init__(self) -> None:
        self._total = 0
        self._counts: Counter[Origin | int | str | None] = Counter()

    def add(self, origin: Origin, hosts: int) -> None:
        self._total += hosts
        for key in (origin, *origin):
            self._counts[key] += hosts
            if not self._counts[key]:
                del self._counts[key]

    def farthest(self, origin: Origin) -> int:
        """The greatest distance from an origin to any of the hosts."""
        same, invited, on_line = (self._counts[key] for key in (origin, *origin))
        return 2 if self._total > invited + on_line - same else int(self._total > same)
