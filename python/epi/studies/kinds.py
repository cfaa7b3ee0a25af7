"""The studies by name."""

from collections.abc import Callable
from typing import Any

from epi.scenario import Scenario
from epi.studies import SavedStudy
from epi.studies.pso import SwarmFit
from epi.studies.runs import Runs
from epi.studies.sweep import Sweep

KINDS: dict[str, Callable[[Scenario], SavedStudy[Any]]] = {
    "run": Runs,
    "sweep": Sweep,
    "fit": SwarmFit,
}
