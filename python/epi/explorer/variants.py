"""The specs from which a page makes the runs of `epi run`, at every position of its controls.

A browser can't lower a scenario. So each combination of switches and lists is lowered here, as a
*variant*, in which the sliders are columns of the kernel's point. But lowering may look at a value,
as when an infectiousness of 0 takes a state out of those that are tested. Each variant is therefore
compared with what `epi run` lowers, and a stop at which they differ gets variants of its own.
"""

import json
import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from epi.batch import Estimate, Plan
from epi.errors import InputError, InputWarning, shown, size_in_words, warn
from epi.explorer.command import Command
from epi.explorer.controls import Control
from epi.scenario import Scenario, settings
from epi.scenario.feasibility import corners
from epi.scenario.lowering import can_vary, lower

MOST_VARIANTS = 256
#: The memory that one run may need, which a phone's browser may still grant.
MOST_BYTES = 1_000_000_000
#: The time that one run may take, by the estimate for native code.
MOST_SECONDS = 30
#: In place of a stop, this marks all those stops of a slider that the kernel takes from its point.
OPEN = -1

#: For each control, its stop or `OPEN`.
Form: TypeAlias = tuple[int, ...]


@dataclass(frozen=True)
class Variant:
    #: The scenario at one of the variant's positions.
    scenario: Scenario
    plan: Plan
    #: The most memory and time that a run is likely to need, at any of those positions.
    likely_bytes: int
    seconds: float


class _TooLargeError(InputError):
    """One position is too much for a browser, for which the whole page is refused."""


class _DiffersError(Exception):
    """Its arguments are a control and a stop at which a variant is not what `epi run` lowers."""


class Variants:
    def __init__(self, command: Command, controls: list[Control]) -> None:
        scenario, self._command, self._controls = command.scenario, command, controls
        #: For each control, the stops that the kernel takes from its point.
        self.open = [
            [stop for stop, value in enumerate(one.values) if value is not None]
            if one.kind == "slider" and can_vary(scenario, one.key)
            else []
            for one in controls
        ]
        #: A form is missing if `epi run` refuses it, as it does two interventions that both test.
        self.by_form: dict[Form, Variant] = {}
        self._refusals: dict[Form, InputError] = {}
        self._forms()
        #: The estimate for the scenario as it is.
        self.estimate = _affordable(lower(scenario).estimate(), {})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)
            while not self._lower_all():
                pass
        self._report_refusals()

    def form_of(self, control: int, stop: int) -> int:
        return OPEN if stop in self.open[control] else stop

    @property
    def own_form(self) -> Form:
        return tuple(self.form_of(at, one.own) for at, one in enumerate(self._controls))

    def _forms(self) -> list[Form]:
        each = [
            sorted({self.form_of(at, stop) for stop in range(len(one.values))})
            for at, one in enumerate(self._controls)
        ]
        if (count := math.prod(map(len, each))) > MOST_VARIANTS:
            sizes = zip(self._controls, map(len, each), strict=True)
            named = ", ".join(f"{one.key} ({size})" for one, size in sizes if size > 1)
            raise InputError(
                f"a page holds at most {MOST_VARIANTS} combinations of switches and of values that "
                f"change the model's shape, and these make {count:,}: {named}. Take some out, as "
                "with --set interventions.NAME= or --set sweep.KEY="
            )
        return sorted(product(*each), key=lambda form: form != self.own_form)

    def _lower_all(self) -> bool:
        """Return false after closing a stop, since the forms are then different."""
        self.by_form, self._refusals = {}, {}
        for form in self._forms():
            try:
                self.by_form[form] = self._variant(form)
            except _DiffersError as differs:
                control, stop = differs.args
                self.open[control].remove(stop)
                return False
            except InputError as error:
                if isinstance(error, _TooLargeError) or form == self.own_form:
                    raise
                self._refusals[form] = error
        return True

    def _report_refusals(self) -> None:
        """A stop that never works is a mistake. One that fails beside some others is not."""
        working = {pair for form in self.by_form for pair in enumerate(form)}
        for form, error in self._refusals.items():
            if not working.issuperset(enumerate(form)):
                raise error
        if errors := list(self._refusals.values()):
            warn(f"the page will say that it can't run {len(errors)} of its settings: {errors[0]}")

    def _variant(self, form: Form) -> Variant:
        sliders = {at: self.open[at] for at, stop in enumerate(form) if stop == OPEN}
        middle = dict(enumerate(form)) | {at: s[len(s) // 2] for at, s in sliders.items()}
        ends = {at: (stops[0], stops[-1]) for at, stops in sliders.items()}
        ranges = {
            self._controls[at].key: (self._value(at, low), self._value(at, high))
            for at, (low, high) in ends.items()
        }
        changes = self._changes(middle)
        try:
            scenario = self._command.scenario_with(changes)
            plan = lower(scenario, ranges)
            # Each rule between numbers is hardest to keep at a corner, and a run is largest there.
            estimates = []
            for corner in corners(list(ranges.values())):
                changes |= dict(zip(ranges, corner, strict=True))
                estimates.append(_affordable(plan.estimate(corner), changes))
            for at, position in self._probes(form, middle, ends):
                changes = self._changes(position)
                point = [changes[key] for key in ranges]
                if _is_same(scenario, plan, point, self._command.scenario_with(changes)):
                    continue
                if at is None:
                    raise InputError("the page could not make the runs of epi run; narrow a range")
                raise _DiffersError(at, position[at])
        except _TooLargeError:
            raise
        except InputError as error:
            raise InputError(f"{_where(changes)}{error}") from None
        likely_bytes = max(one.likely_bytes for one in estimates)
        return Variant(scenario, plan, likely_bytes, max(one.seconds for one in estimates))

    def _probes(
        self, form: Form, middle: dict[int, int], ends: dict[int, tuple[int, int]]
    ) -> Iterator[tuple[int | None, dict[int, int]]]:
        """Positions at which to check a variant, each with the one slider that was moved, if one.

        The scenario's own variant is checked at every stop, and the others at each slider's ends.
        """
        for at in ends:
            for stop in self.open[at] if form == self.own_form else ends[at]:
                yield at, middle | {at: stop}
        # A rule such as "it ends before it starts" is broken with one slider high and another low.
        for end, flipped in product((False, True), ends if len(ends) > 1 else ()):
            yield None, middle | {at: pair[end != (at == flipped)] for at, pair in ends.items()}

    def _value(self, control: int, stop: int) -> Any:
        return self._controls[control].values[stop]

    def _changes(self, position: Mapping[int, int]) -> dict[str, Any]:
        values = {self._controls[at].key: self._value(at, stop) for at, stop in position.items()}
        return {key: value for key, value in values.items() if value is not None}


def layout(scenario: Scenario) -> dict[str, Any]:
    """What the page must know, beside the spec, to read a run as `epi run` does."""
    given = settings(scenario)
    disease, acting = given.disease, given.enabled_interventions
    counted = {name for one in acting.values() for name in one.counts}
    extra = given.columns[len(given.disease_columns) :]
    written = [name for name in extra if name in counted or name.startswith("on_")]
    return {
        "days": given.days,
        "untilOver": bool(given.until),
        "columns": given.columns,
        "written": [*disease.state_names, "infections", *written],
        "infectious": disease.infectious_states,
        "active": disease.active_states if given.until else [],
        "dead": [name for name, state in (disease.states or {}).items() if state.dead],
    }


def _is_same(scenario: Scenario, plan: Plan, point: list[float], wanted: Scenario) -> bool:
    """Whether a plan, at a point, is the plan of `wanted`.

    Its dialect may be higher, since it covers whole ranges. That changes no run: wherever a lower
    dialect is enough, the kernel gives the same bits in both.
    """
    exact = lower(wanted)
    filled = json.loads(
        plan.spec, object_hook=lambda one: point[one["column"]] if [*one] == ["column"] else one
    )
    spec = json.loads(exact.spec)
    parts, exact_parts = (one.inputs.parts if one.inputs else [] for one in (plan, exact))
    return bool(
        filled.pop("dialect", 1) >= spec.pop("dialect", 1)
        and filled == spec
        and layout(scenario) == layout(wanted)
        and len(parts) == len(exact_parts)
        and all(a is b or np.array_equal(a, b) for a, b in zip(parts, exact_parts, strict=True))
    )


def _where(changes: Mapping[str, Any]) -> str:
    values = ", ".join(f"{key} = {shown(value)}" for key, value in changes.items())
    return values and f"with {values}: "


def _affordable(estimate: Estimate, changes: Mapping[str, Any]) -> Estimate:
    if estimate.likely_bytes > MOST_BYTES:
        need, limit = size_in_words(estimate.likely_bytes), size_in_words(MOST_BYTES)
    elif estimate.seconds > MOST_SECONDS:
        need, limit = f"{estimate.seconds:,.0f} s", f"{MOST_SECONDS} s"
    else:
        return estimate
    raise _TooLargeError(
        f"{_where(changes)}a run of {estimate.people:,} people would take about {need}, and the "
        f"limit for a browser is {limit}. Lower population.size or days"
    )
