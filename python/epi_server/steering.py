"""Changing a submitted fit's budget, or a swarm's rates and bounds.

A change holds from the first run that is not yet in a unit, or in a translated fit from the first
such iteration. The stored scenario then lists the earlier settings too, so that whoever replays the
fit makes the change at the same run.
"""

from dataclasses import dataclass
from typing import Any, cast

from epi.errors import InputError, shown
from epi.scenario import changed, from_portable, keys, portable
from epi.studies.fit.abc import AbcFit
from epi.studies.fit.pso import SwarmFit
from epi.studies.fit.steered import EARLIER
from epi.studies.identity import differences
from epi.studies.kinds import begin_fit
from epi.studies.translated import FORMAT_WITH_STAGES, STAGES, TranslatedFit
from epi_server.errors import RefusedError
from epi_server.folder import Folder
from epi_server.studies import StudyRecord, begin

_MOST_CHANGES = 100
_TRANSLATED_CHANGES = {"settings", "script"}


@dataclass(frozen=True)
class Steering:
    # The stored scenario that was changed, and the settings that are to hold from now on.
    before: dict[str, Any]
    after: dict[str, Any]
    total: int
    runs_per_point: int
    # A budget holds as if from the start, so changing it alone needs no record of the old one.
    only_budget: bool
    in_words: str
    # The changes hold from a multiple of this many evaluations.
    step: int = 1

    def scenario_from(self, cut: int) -> tuple[dict[str, Any], int]:
        """The scenario to store, and the run from which it differs."""
        is_translated = "translator" in self.before
        earlier = list(self.before.get(STAGES if is_translated else EARLIER, ()))
        # A caught lie can take a fit back to before its last change, which stays where it was.
        last = earlier[-1]["until"] if earlier else 0
        until = max(cut + -cut % self.step, last)
        if self.total <= until:
            made = until * self.runs_per_point
            refusal = f"{made:,} runs are made or under way, so set fit.evaluations above that"
            if is_translated:
                refusal = f"iteration {until // self.step:,} is made or under way, so ask for more"
            raise RefusedError(409, refusal)
        if until > last and not self.only_budget:
            if len(earlier) >= _MOST_CHANGES:
                raise RefusedError(409, f"a fit can be steered at most {_MOST_CHANGES} times")
            earlier.append({"until": until, "scenario": _latest(self.before)})
        listed = (
            {STAGES: earlier, "format": FORMAT_WITH_STAGES} if is_translated else {EARLIER: earlier}
        )
        return self.after | (listed if earlier else {}), until * self.runs_per_point


def _latest(scenario: dict[str, Any]) -> dict[str, Any]:
    if STAGES in scenario:
        # The first stage is the fit as it was sent, and so has the format of one without stages.
        scenario = scenario | {"format": scenario[STAGES][0]["scenario"]["format"]}
    return {key: value for key, value in scenario.items() if key not in (EARLIER, STAGES)}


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
        return _prepare_translated(folder, source, changes)
    if changes.keys() == _TRANSLATED_CHANGES:
        raise InputError("this is not a Sísifo fit, so steer it with --set")
    located = {name: folder.files / digest for name, digest in source["files"].items()}
    old = from_portable(source["title"], _latest(source["scenario"]), located)
    fit = begin_fit(old)
    if isinstance(fit, AbcFit):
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
    return Steering(source["scenario"], after, steered.total, each, only_budget, _in_words(changes))


def _begin_translated(folder: Folder, source: dict[str, Any]) -> TranslatedFit:
    return cast("TranslatedFit", begin(folder, **source))


def _prepare_translated(
    folder: Folder, source: dict[str, Any], changes: dict[str, Any]
) -> Steering:
    if changes.keys() != _TRANSLATED_CHANGES:
        raise InputError("this is a Sísifo fit: change its settings, and give them as --settings")
    after = (latest := _latest(source["scenario"])) | changes
    old, new = (_begin_translated(folder, source | {"scenario": one}) for one in (latest, after))
    then, now = old.identity(old.scenario), new.identity(new.scenario)
    if fixed := [what for what in then if then[what] != now[what]]:
        raise InputError(
            f"that would be another fit, as it differs in {fixed[0]}. Its iterations, rates, "
            "patience, speeds and bounds can be changed"
        )
    then, now = old.steerable(), new.steerable()
    if not (different := {key: value for key, value in now.items() if then[key] != value}):
        raise InputError("the fit has these settings already")
    only_budget, words = different.keys() == {"iterations"}, _in_words(different)
    return Steering(source["scenario"], after, new.total, 1, only_budget, words, new.iteration_runs)


def _in_words(changes: dict[str, Any]) -> str:
    return ", ".join(
        f"{key} removed" if value is None else f"{key} = {shown(value)}"
        for key, value in changes.items()
    )
