"""The checks that a changed scenario has the same past as the run that it branches from.

A branch is made by running the changed scenario from day 0, so it always equals the unbroken run.
What has to be checked is only that it arrives at the same present.
"""

from collections.abc import Mapping
from typing import NoReturn

from epi.errors import InputError
from epi.scenario import Scenario, in_full, keys, settings
from epi.scenario.lowering import lower
from epi.scenario.schema import Key, properties

# An intervention that has been on can still be given another end.
_ENDINGS = ("end", "days", "until")


class Changes:
    """The differences between a run's scenario and its branch's, after `steps` steps."""

    def __init__(self, old: Scenario, new: Scenario, steps: int) -> None:
        self._old, self._new, self._steps = old, new, steps
        before, after = (dict(keys.leaves(in_full(one))) for one in (old, new))
        changed = (key for key in before | after if before.get(key) != after.get(key))
        self._keys = [key for key in changed if not key.startswith("provenance.")]
        self._today = -(-steps // settings(old).steps_per_day)

    def check_keys(self) -> None:
        """Refuse what can't keep the past, before any time goes into running it."""
        old, new = settings(self._old), settings(self._new)
        if new.days < self._today:
            raise InputError(f"days = {new.days}: the run has already reached day {self._today}")
        if not self._steps:
            return
        new_layers = tuple(
            f"{key}." for key in new.contacts.tables().keys() - old.contacts.tables()
        )
        for key in self._keys:
            if Key.SAME_NETWORK not in properties(key) and not key.startswith(new_layers):
                raise InputError(
                    f"a change to {key} would alter the past, because it is settled on day 0. "
                    "Start another simulation with it"
                )
        before, after = (lower(one).estimate() for one in (self._old, self._new))
        if after.keeps_edges and not before.keeps_edges and not new_layers:
            raise InputError(
                "the change would alter the past, because it needs a stored network, and this run "
                'has a revealed one. Start the run with contacts.storage = "stored" (with layers, '
                "in each random layer), and branch from that"
            )

    def check_counts(self, day: float, old: Mapping[str, int], new: Mapping[str, int]) -> None:
        """Refuse the changes if a day that has passed comes out otherwise with them."""
        # Before the first step, only the initial states are past.
        names = {**old, **new} if self._steps else settings(self._old).disease_columns
        for name in names:
            before, after = old.get(name, 0), new.get(name, 0)
            if before != after:
                self.refuse(f"{name} on day {day:g} would be {after:,}, not {before:,}")
        # The counts don't show everything, such as whom another efficacy would have protected.
        for key in self._keys if self._steps else ():
            table, name, setting, *_ = [*key.split("."), "", ""]
            if table == "interventions" and old.get(f"on_{name}") and setting not in _ENDINGS:
                self.refuse(f"{name} was on by day {day:g}, so only its end can change")

    def refuse(self, difference: str) -> NoReturn:
        """Raise the error for a past that differs, with the remedy that suits the changes."""
        # An intervention is named as a whole, because a new one brings its default keys too.
        paths = [key.split(".") for key in self._keys]
        names = [".".join(path[:2] if path[0] == "interventions" else path) for path in paths]
        names = list(dict.fromkeys(names))
        remedy = "Start another simulation with it"
        if any(name.startswith(("interventions.", "disease.transmission")) for name in names):
            remedy = (
                f"To act from now on, add an intervention with start = {self._today + 1}. "
                f"To stop one, give it end = {self._today}"
            )
        for name, one in settings(self._old).enabled_interventions.items():
            if one.kind == "testing" and f"interventions.{name}" in names:
                remedy = "A run can have no second testing intervention, so start another run"
        named = ", ".join(names[:3]) + (", ..." if len(names) > 3 else "")
        raise InputError(f"the change to {named} would alter the past: {difference}. {remedy}")
