"""How a message names some lines of a file, and the option that would settle a problem."""

from collections.abc import Iterable
from itertools import islice


def line_numbers(lines: Iterable[int]) -> str:
    some = list(islice(lines, 6))
    return f"line{'s' * (len(some) > 1)} {', '.join(map(str, some[:5]))}{', ...' * (len(some) > 5)}"


def option(key: str, *values: str, in_scenario: str | None = None) -> str:
    """Name an option both as a flag and as a scenario's key, since the reader may have used either.

    `option("falls", "lower", "skip")` is "--falls lower or skip (in a scenario, falls)".
    """
    flag = " ".join([f"--{key.replace('_', '-')}", *([" or ".join(values)] if values else [])])
    return f"{flag} (in a scenario, {in_scenario or key})"
