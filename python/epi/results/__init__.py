"""What studies return, and the files that they write."""

import os
from typing import Protocol

from epi._kernel import KERNEL_VERSION, VERSION
from epi.errors import warn
from epi.scenario import Scenario

PROVENANCE_FILE = "provenance.toml"


class FolderResult(Protocol):
    def save(self, folder: str | os.PathLike[str], /) -> None: ...


class Recorded:
    """Every result knows what made it."""

    def __init__(self, scenario: Scenario) -> None:
        #: With its seed and `[provenance]`: running it gives this result again.
        self.scenario = scenario
        self.seed: int = scenario["seed"]
        self.versions: dict[str, str | int] = {"epi": VERSION, "kernel": KERNEL_VERSION}


def warn_of_survivors(runs: int, days: int) -> None:
    if runs:
        warn(f"{runs:,} of the runs had not died out by day {days:,}, and end there")
