"""The scenarios of a comparison that starts from the end of the data, and so share their past."""

import datetime
from typing import NoReturn

from epi.errors import InputError, shown
from epi.scenario import Scenario, changed, in_full, keys, settings
from epi.scenario.comparison import ComparedScenarios
from epi.scenario.feasibility import ParameterBox
from epi.scenario.filtering import with_storage_for_filters
from epi.scenario.observations import Observations

# These can change while an intervention is on, and may leave its past as it was.
_MAY_KEEP_THE_PAST = ("end", "days", "until", "factor.days", "factor.values")


class Alternatives(ComparedScenarios):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        # Counted people and stored ones have nothing in common but their law.
        chosen = [with_storage_for_filters(box.scenario) for box in self.boxes.values()]
        storages = {settings(one).contacts.storage for one in chosen}
        for (name, box), own in zip(self.boxes.items(), chosen, strict=True):
            if own is not box.scenario:
                storage = "counted" if storages == {"counted"} else "stored"
                own = changed(own, {"contacts.storage": storage})
                self.boxes[name] = ParameterBox(own, box.ranges)
        for name in list(self.boxes)[1:]:
            self._check_keys(name)

    def _prepare(self, base: Scenario) -> Scenario:
        base = changed(base, {"fit.parameters": None})
        drawn = self._drawn(base, base, {})
        box = ParameterBox(base, drawn)
        observations = Observations(box.scenario, box.ranges, noisy=True, filtered=True)
        for series in observations.series:
            key, (low, high) = f"{series.key}.scale", series.table.scale
            if low < high and key not in drawn:
                raise InputError(f"{key} = {shown([low, high])}: give one share, or a posterior")
        #: The last day of the data.
        self.today = observations.last_day()
        if (days := settings(base).days) <= self.today:
            raise InputError(f"days = {days}: the data end then, so nothing is left to avert")
        self._first_days = {key: int(low) for key, (low, _) in drawn.items()}
        return base

    def _has_begun(self, scenario: Scenario, name: str) -> bool:
        given = settings(scenario)
        if (table := given.enabled_interventions.get(name)) is None:
            return False
        start = self._first_days.get(f"interventions.{name}.start", table.start)
        return (
            given.day_number(start) if isinstance(start, datetime.date) else start
        ) <= self.today

    def _choices(self, scenario: Scenario) -> list[str]:
        """What has begun is part of the past, and stays on in every scenario."""
        names = super()._choices(scenario)
        later = [name for name in names if not self._has_begun(scenario, name)]
        if names and not later:
            raise InputError(
                f"there is nothing to compare, as every intervention begins by day {self.today}, "
                f"when the data end. {self._remedy()}"
            )
        return later

    def _check_keys(self, name: str) -> None:
        """Refuse what can't keep the past, before any time goes into filtering it."""
        both = next(iter(self.boxes.values())), self.boxes[name]
        first, own = (
            dict(keys.leaves(in_full(box.scenario))) | dict(box.ranges.items()) for box in both
        )
        for key in (key for key in first | own if first.get(key) != own.get(key)):
            table, intervention, *rest = [*key.split("."), ""]
            if table != "interventions":
                self.refuse(name, f"{key} holds from day 0")
            has_begun = any(self._has_begun(box.scenario, intervention) for box in both)
            if has_begun and not ".".join(rest).startswith(_MAY_KEEP_THE_PAST):
                self.refuse(name, f"interventions.{intervention} begins by day {self.today}")

    def refuse(self, name: str, reason: str) -> NoReturn:
        raise InputError(
            f"the scenario {shown(name)} would alter the past: {reason}. {self._remedy()}"
        )

    def _remedy(self) -> str:
        return (
            f"To act from the end of the data on, add an intervention with start = {self.today + 1}"
            f". To stop one, give it end = {self.today}"
        )
