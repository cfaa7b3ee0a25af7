"""What makes two studies the same study."""

from typing import Any

from epi.errors import shown
from epi.scenario import Scenario, in_full, keys, settings


def identity(scenario: Scenario) -> dict[str, Any]:
    """Return every setting that shapes a result, by key.

    A file counts by its content, not by its path.
    """
    data = in_full(scenario)
    checksums = data.pop("provenance")["sha256"]
    del data["format"]
    for key, table, place in keys.file_names(data):
        table[place] = f"a file with SHA-256 {checksums[key][:16]}"
    found = dict(keys.leaves(data))
    found["the states"] = settings(scenario).disease.state_names
    return found


def differences(then: dict[str, Any], now: dict[str, Any]) -> str:
    """Name the first few keys in which two identities differ. The text is empty if none does."""
    changes = [
        f"{key} was {shown(then.get(key, 'not set'))} and is now {shown(now.get(key, 'not set'))}"
        for key in then | now
        if then.get(key) != now.get(key)
    ]
    return "; ".join(changes[:5])
