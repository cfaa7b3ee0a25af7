"""The studies by name."""

from collections.abc import Callable, Mapping
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, TypeAlias

from epi.errors import InputError, shown
from epi.scenario import Scenario, from_portable
from epi.scenario.observations import fit_of
from epi.studies import SavedStudy
from epi.studies.filter import Filters
from epi.studies.filter_comparison import begin_comparison
from epi.studies.fit.abc import AbcFit
from epi.studies.fit.filter import FilterFit
from epi.studies.fit.objective import LossFunction
from epi.studies.fit.pso import SwarmFit
from epi.studies.fit.steered import EARLIER, SteeredSwarm
from epi.studies.runs import Runs
from epi.studies.sweep import Sweep

AnyFit: TypeAlias = SwarmFit | AbcFit | FilterFit
_METHODS: dict[str, type[AnyFit]] = {"pso": SwarmFit, "abc": AbcFit, "filter": FilterFit}


def begin_fit(scenario: Scenario, function: LossFunction | None = None) -> AnyFit:
    return _METHODS[fit_of(scenario).method](scenario, function)


KINDS: dict[str, Callable[[Scenario], SavedStudy[Any]]] = {
    "run": Runs,
    "sweep": Sweep,
    "fit": begin_fit,
    "filter": Filters,
    "compare": begin_comparison,
}


def begin_sent(
    kind: str, title: str, data: Mapping[str, Any], located: Mapping[str, Path]
) -> SavedStudy[Any]:
    """Begin a study that was sent to a server.

    If it was not written as a scenario, it names the translator that reads it.
    """
    if earlier := data.get(EARLIER):
        latest = {key: value for key, value in data.items() if key != EARLIER}
        stages = [*(stage["scenario"] for stage in earlier), latest]
        scenarios = [from_portable(title, stage, located) for stage in stages]
        return SteeredSwarm(scenarios, [stage["until"] for stage in earlier])
    if "translator" not in data:
        return KINDS[kind](from_portable(title, data, located))
    for translator in entry_points(group="epi.translators"):
        if translator.name == data["translator"]:
            study: SavedStudy[Any] = translator.load()(kind, data)
            return study
    raise InputError(f"translator = {shown(data['translator'])}: this epi has none of that name")
