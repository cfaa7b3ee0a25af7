"""Changing a submitted fit's budget, or a swarm's rates and bounds.

A change holds from the first run that is not yet in a unit. The stored scenario then lists the
earlier settings too, so that whoever replays the fit makes the change at the same run.
"""

from dataclasses import dataclass
from typing import Any

from epi.errors import InputError, shown
from epi.scenario import changed, from_portable, keys, portable
from epi.studies.fit.pso import SwarmFit
from epi.studies.fit.steered import EARLIER
from epi.studies.identity import differences
from epi.studies.kinds import begin_fit
from epi_server.errors import RefusedError
from epi_server.folder import Folder
from epi_server.studies import StudyRecord, begin

_MOST_CHANGES = 100


@dataclass(frozen=True)
class Steering:
    # The stored scenario that was changed, and the settings that are to hold from now on.
    before: dict[str, Any]
    after: dict[str, Any]
    total: int
    runs_per_point: int
    # A budget holds as if from the start, so changing it alone needs no record of the old one.
    only_budget: bool

    def scenario_from(self, cut: int) -> tuple[dict[str, Any], int]:
        """The scenario to store, and the run from which it differs."""
        earlier = list(self.before.get(EARLIER, ()))
        # A caught lie can take a fit back to before its last change, which stays where it was.
        last = earlier[-1]["until"] if earlier else 0
        until = max(cut, last)
        if self.total <= until:
            made = until * self.runs_per_point
            raise RefusedError(
                409, f"{made:,} runs are made or under way, so set fit.evaluations above that"
            )
        if until > last and not self.only_budget:
            if len(earlier) >= _MOST_CHANGES:
                raise RefusedError(409, f"a fit can be steered at most {_MOST_CHANGES} times")
            earlier.append({"until": until, "scenario": _latest(self.before)})
        return self.after | ({EARLIER: earlier} if earlier else {}), until * self.runs_per_point


def _latest(scenario: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in scenario.items() if key != EARLIER}


def require_steerable(record: StudyRecord) -> None:
    if record.kind != "fit":
        raise RefusedError(409, f"{record.label} is a {record.kind}, and only a fit can be steered")
    if record.cancelled or record.archived:
        state = "archived" if record.archived else "cancelled"
        raise RefusedError(409, f"{record.label} is {state}, so it can't go on")
    if record.problem:
        raise RefusedError(409, f"{record.label} can't go on: {record.problem}")


def prepare(folder: Folder, source: dict[str, Any], changes: dict[str, Any]) -> Steering:
    """Check the changes as `epi fit` would. This reads the fit's files, which can take a while."""
    if "translator" in source["scenario"]:
        raise InputError("a Sísifo fit can't be steered on a server; submit it again")
    located = {name: folder.files / digest for name, digest in source["files"].items()}
    old = from_portable(source["title"], _latest(source["scenario"]), located)
    fit = begin_fit(old)
    if not isinstance(fit, SwarmFit):
        # ABC keeps the particles that it began with, whatever its budget becomes.
        old = changed(old, {"fit.abc.particles": fit.particles})
        changes = {"fit.abc.particles": fit.particles} | changes
    after = portable(new := changed(old, changes))[0]["scenario"]
    if after.get("seed") is None:
        raise InputError("a fit keeps its seed")
    steered = begin(folder, **source | {"scenario": after})
    if fixed := differences(fit.identity(fit.scenario), fit.identity(steered.scenario)):
        raise InputError(
            f"that would be another fit: {fixed}. Any fit's budget can be changed, and a swarm's "
            "rates, patience, speeds and bounds"
        )
    then, now = (dict(keys.leaves(one.to_dict())) | {"fit.evaluations": 0} for one in (old, new))
    only_budget = then == now or not isinstance(fit, SwarmFit)
    each = fit.objective.fit.runs_per_point
    return Steering(source["scenario"], after, steered.total, each, only_budget)


def in_words(changes: dict[str, Any]) -> str:
    return ", ".join(
        f"{key} removed" if value is None else f"{key} = {shown(value)}"
        for key, value in changes.items()
    )
