"""The studies by name."""

from collections.abc import Callable
from typing import Any

from epi.scenario import Scenario
from epi.scenario.observations import fit_of
from epi.studies import SavedStudy
from epi.studies.abc import AbcFit
from epi.studies.comparison import Comparison
from epi.studies.objective import LossFunction
from epi.studies.pso import SwarmFit
from epi.studies.runs import Runs
from epi.studies.sweep import Sweep


def begin_fit(scenario: Scenario, function: LossFunction | None = None) -> SwarmFit | AbcFit:
    method = AbcFit if fit_of(scenario).method == "abc" else SwarmFit
    return method(scenario, function)


KINDS: dict[str, Callable[[Scenario], SavedStudy[Any]]] = {
    "run": Runs,
    "sweep": Sweep,
    "fit": begin_fit,
    "compare": Comparison,
}
