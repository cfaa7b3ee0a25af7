"""What studies return, and the files that they write."""

from epi._kernel import KERNEL_VERSION, VERSION
from epi.errors import warn
from epi.reports import checks
from epi.scenario import Scenario

PROVENANCE_FILE = "provenance.toml"


class StudyResult:
    """The base of every result: the scenario, seed and versions that made it."""

    def __init__(self, scenario: Scenario) -> None:
        #: The scenario with its seed and `[provenance]`. Running it gives this result again.
        self.scenario = scenario
        self.seed: int = scenario["seed"]
        self.versions: dict[str, str | int] = {"epi": VERSION, "kernel": KERNEL_VERSION}

    def _provenance(self) -> str:
        """The checks are comments, so that every release can still run the file."""
        return self.scenario.to_toml() + checks.as_comments()


def warn_of_survivors(runs: int, days: int) -> None:
    if runs:
        warn(f"{runs:,} of the runs had not died out by day {days:,}, and end there")
