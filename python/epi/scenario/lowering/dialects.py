"""The lowest dialect in which a spec means what its scenario says, so that older volunteers get
all the work that they can do.

Dialect 3 has the corrected rules. Where a rule was already right the kernel gives the same bits in
both dialects, so it is safe to ask for 3 in doubt. A varied number may be anywhere in its range.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from epi.batch import Inputs
from epi.corrections import Correction, applies, rules_in_force
from epi.scenario.keys import Data

_PLAIN_KEYS = {"days", "population", "contacts", "transmission", "states", "initial"}


def lowest_dialect(spec: Data, inputs: Inputs, ranges: Sequence[tuple[float, float]]) -> int:
    """`ranges` has the bounds of each column of the points."""
    kinds = [one["action"]["kind"] for one in spec.get("interventions", ())]
    if "drift" in spec or "counted" in spec["population"] or "curve" in kinds:
        return 3
    is_revealed = "revealed" in spec["population"]
    if _is_plain(spec, inputs) and not is_revealed:
        return 1
    model = _Model(spec, inputs, ranges)
    needed = [applies(correction) for correction in set(model.corrections())]
    return 3 if is_revealed or any(needed) or (rules_in_force() > 1 and model.was_refused()) else 2


def _is_plain(spec: Data, inputs: Inputs) -> bool:
    contacts = spec["contacts"]
    return (
        (contacts in ({"kind": "file"}, {"kind": "complete"}) or contacts["kind"] == "random")
        and spec.keys() == _PLAIN_KEYS
        and all(edges.is_plain for edges in inputs.networks)
        and not inputs.arrays
        and not any(
            "by" in one or ("ids" in one["people"] and not inputs.networks)
            for one in spec["initial"]
        )
    )


class _Model:
    """What a spec's model can be at any of its points."""

    def __init__(self, spec: Data, inputs: Inputs, ranges: Sequence[tuple[float, float]]) -> None:
        self._spec, self._inputs, self._ranges = spec, inputs, ranges
        self._steps = spec.get("steps_per_day", 1)
        self._interventions = spec.get("interventions", [])
        only = {"contacts": spec["contacts"], "weight": 1, "hours": 24, "activity": None}
        self._layers = spec["contacts"].get("layers", [only])

    def corrections(self) -> Iterator[Correction]:
        for number, layer in enumerate(self._layers):
            if layer["contacts"]["kind"] == "complete":
                continue
            if self._has_weights(layer) and self._can_rise_in_part(number, layer):
                yield Correction.RISES
            if self._has_short_steps(layer) and any(map(self._is_partial, self._shares(number))):
                yield Correction.LOWERINGS
        # Any other kind of contacts, and any group, already told people apart.
        kinds = {layer["contacts"]["kind"] for layer in self._layers}
        are_alike = kinds <= {"random", "complete"} and "groups" not in self._spec
        is_aimed = any("among" in one["action"] for one in self._interventions)
        if are_alike and is_aimed and self._high(self._spec["population"]["death_rate"]) > 0:
            yield Correction.DEATHS
        for one in self._interventions:
            timing = one["timing"]
            renews = {"when", "until", "days"} <= timing.keys() and self._high(timing["days"]) > 0
            if renews and self._low(timing["start"]) + self._low(timing["days"]) <= self._last(
                timing
            ):
                yield Correction.RENEWAL

    def was_refused(self) -> bool:
        """Whether dialect 2 may refuse the spec: for a day before day 0, or because all the rises
        together, on at the same time or not, take a chance past 1."""
        timings = [one["timing"] for one in self._interventions]
        if any(self._low(one.get(end, 0)) < 0 for one in timings for end in ("start", "end")):
            return True
        highest = max(self._high(state["infectiousness"]) for state in self._spec["states"])
        highest *= self._high(self._spec["transmission"])
        layers = map(self._forcings, range(len(self._layers)))
        rise = max(math.prod(max(self._peak(one), 1) for one in own) for own in layers)
        return rise > 1 and highest * rise > 1 - 1e-9

    def _low(self, number: Any) -> float:
        return float(self._ranges[number["column"]][0] if isinstance(number, dict) else number)

    def _high(self, number: Any) -> float:
        return float(self._ranges[number["column"]][1] if isinstance(number, dict) else number)

    def _is_partial(self, share: Any) -> bool:
        return self._high(share) > 0 and self._low(share) < 1

    def _last(self, timing: Data) -> float:
        return min(self._high(timing.get("end", math.inf)), float(self._spec["days"]))

    def _has_weights(self, layer: Data) -> bool:
        contacts, steps = layer["contacts"], 1 if self._spec.get("per_stay") else self._steps
        if contacts["kind"] == "file":
            edges = self._inputs.networks[contacts.get("network", 0)]
            if edges.days is not None or (edges.weights is not None and (edges.weights != 1).any()):
                return True
        weights = (end(layer["weight"]) for end in (self._low, self._high))
        return any(weight * (layer["hours"] / 24) * (1 / steps) != 1 for weight in weights)

    def _has_short_steps(self, layer: Data) -> bool:
        spans = (layer["activity"] or {}).get("steps", [[1, self._steps]])
        return sum(last + 1 - first for first, last in spans) > 1 and "per_stay" not in self._spec

    def _forcings(self, layer: int) -> list[Data]:
        return [one for one in self._interventions if one["action"].get("layers", 0) >> layer & 1]

    def _peak(self, forcing: Data) -> float:
        action = forcing["action"]
        return self._high(action.get("factor", 1)) * (1 + self._high(action.get("amplitude", 0)))

    def _days(self, forcing: Data) -> tuple[float, float]:
        """The first and last day of the run on which an intervention may act."""
        timing = forcing["timing"]
        days = math.inf if "when" in timing else self._high(timing.get("days", math.inf))
        last = min(self._last(timing), max(self._high(timing["start"]), 1) + days - 1)
        return max(self._low(timing["start"]), 1), last

    def _can_rise_in_part(self, number: int, layer: Data) -> bool:
        """Whether a day's factor can lie between 1 and the product of all the layer's rises. In
        space, where there is no such ceiling, whether it can pass 1."""
        forcings = self._forcings(number)
        rises = [one for one in forcings if self._peak(one) > 1]
        falls = [one for one in forcings if self._is_partial(one["action"].get("factor", 1))]
        for rise in rises:
            first, last = self._days(rise)
            if first > last:
                continue
            if layer["contacts"]["kind"] == "space" or "amplitude" in rise["action"]:
                return True
            if any(other["timing"] != rise["timing"] for other in rises):
                return True
            spans = (self._days(fall) for fall in falls if fall is not rise)
            if any(max(first, own[0]) <= min(last, own[1]) for own in spans):
                return True
        return False

    def _shares(self, number: int) -> Iterator[Any]:
        """The numbers that lower a layer's chances in part, if they are between 0 and 1."""
        yield from (state["susceptibility"] for state in self._spec["states"])
        for group in self._spec.get("groups", {}).get("groups", ()):
            yield from (group["susceptibility"], group["infectiousness"])
        if (risk := self._layers[number].get("risk")) and self._low(risk[0]) < 1:
            yield risk[1]
        for one in self._forcings(number):
            first, last = self._days(one)
            if first <= last:
                yield 0.5 if self._high(one["action"].get("amplitude", 0)) else 1
                yield one["action"].get("factor", 1)
        for action in (one["action"] for one in self._interventions):
            if action.get("leaky"):
                yield from action["efficacy"]
            if "effect" in action and not action["spared"] >> number & 1:
                yield action["effect"]
