"""The page's controls: a slider or a list for each swept or fitted key, and a switch for each
intervention. Every control has a finite list of stops, one of which is the scenario's own."""

import datetime
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from epi.errors import InputError, warn
from epi.scenario import Scenario, changed, in_full, keys, settings
from epi.scenario.schema import Key, properties
from epi.scenario.schema.sweep import Range, Steps

# A range is cut into at most this many steps of a round size, and at least 0.4 times as many.
_STEPS = 50
_MOST_SWEPT_STOPS = 201


@dataclass(frozen=True)
class Control:
    key: str
    kind: Literal["slider", "list", "switch"]
    #: The value at each stop. None leaves the key as the scenario has it.
    values: list[Any]
    #: The stop at which the control starts.
    own: int

    @property
    def intervention(self) -> str | None:
        """The name of the intervention that the key belongs to."""
        path = keys.split(self.key)
        return path[1] if path[0] == "interventions" and len(path) > 1 else None


@dataclass(frozen=True)
class Span:
    low: float
    high: float
    log: bool = False
    whole: bool = False


def spans_of(scenario: Scenario) -> dict[str, Span]:
    """The range of each key that is fitted, or swept without steps. It covers both, if both."""
    given = settings(scenario)
    spans = {
        key: Span(bounds.min, bounds.max, bounds.prior == "loguniform", bounds.whole)
        for key, bounds in (given.fit.parameters if given.fit else {}).items()
    }
    for key, axis in (given.sweep or {}).items():
        fitted = spans.get(key)
        if isinstance(axis, Range | Steps) and fitted:
            low, high = min(axis.start, fitted.low), max(axis.to, fitted.high)
            spans[key] = Span(low, high, fitted.log and low > 0)
        elif isinstance(axis, Range):
            spans[key] = Span(axis.start, axis.to, axis.log)
    return spans


def controls_of(scenario: Scenario) -> list[Control]:
    """The controls that change the runs, in the order in which their keys must be set."""
    given, spans = settings(scenario), spans_of(scenario)
    switches = {
        key: Control(key, "switch", [False, None] if table.enabled else [None, True], table.enabled)
        for name, table in (given.interventions or {}).items()
        if (key := f"interventions.{name}.enabled")
    }
    controls = []
    for key in dict.fromkeys([*(given.sweep or {}), *spans]):
        if key in switches or Key.OBSERVATION in properties(key):
            continue
        if key == "seed" or Key.NOT_SWEPT in properties(key):
            warn(f"{key} gets no control, because the whole page has one value of it")
            continue
        values = _swept((given.sweep or {}).get(key))
        if span := spans.get(key):
            values += stops(span, whole=span.whole or _is_whole(scenario, key, span))
        controls.append(control(key, values, _own_value(scenario, key)))
    # A table, or a kind, must be set before the keys inside it.
    controls.sort(key=lambda one: len(keys.split(one.key)) if one.kind == "list" else math.inf)
    return [*(one for one in controls if len(one.values) > 1), *switches.values()]


def control(key: str, values: list[Any], own: Any) -> Control:
    if not all(map(_is_number, values)):
        values = values if own in values else [None, *values]
        return Control(key, "list", values, values.index(own) if own in values else 0)
    if not _is_number(own):
        return Control(key, "slider", [None, *_in_order(values)], 0)
    values = _in_order([*values, own])
    return Control(key, "slider", values, values.index(own))


def stops(span: Span, *, whole: bool) -> list[float]:
    """Both ends of a range, and round numbers between them."""
    low, high = span.low, span.high
    if low == high:
        return [low]
    if span.log:
        inner = [float(f"{x:.2g}") for x in np.geomspace(low, high, _STEPS)]
    else:
        least = max((high - low) / _STEPS, whole)
        unit = 10.0 ** math.floor(math.log10(least))
        step = next(unit * times for times in (1, 2, 5, 10) if unit * times >= least * 0.999)
        places = range(math.ceil(low / step), math.floor(high / step) + 1)
        inner = [float(f"{place * step:.12g}") for place in places]
    return [low, *(x for x in (map(round, inner) if whole else inner) if low < x < high), high]


def _swept(axis: Steps | Range | list[Any] | None) -> list[Any]:
    values = axis.values() if isinstance(axis, Steps) else axis if isinstance(axis, list) else []
    if len(values) <= _MOST_SWEPT_STOPS or not all(map(_is_number, values)):
        return list(values)
    return [*values[: -1 : math.ceil(len(values) / (_MOST_SWEPT_STOPS - 1))], values[-1]]


def _is_number(value: object) -> bool:
    return type(value) in (int, float)


def _in_order(numbers: Iterable[float]) -> list[float]:
    """Without repeats, and with whole numbers as such, which a key of any type accepts."""
    return sorted({int(x) if x % 1 == 0 and abs(x) < 2**53 else x for x in numbers})


def _is_whole(scenario: Scenario, key: str, span: Span) -> bool:
    try:
        at_high = changed(scenario, {key: span.high})
    except InputError as error:
        raise InputError(f"at the top of the range of {key}, {error}") from None
    return isinstance(keys.find(in_full(at_high), keys.split(key)), int)


def _own_value(scenario: Scenario, key: str) -> Any:
    """The scenario's value of a key, or None. An intervention's date becomes a day's number."""
    given, path = settings(scenario), keys.split(key)
    if path[0] == "interventions" and len(path) == 3 and given.day_zero:
        day = getattr((given.interventions or {}).get(path[1]), path[2], None)
        is_numbered = not isinstance(axis := (given.sweep or {}).get(key), list) or all(
            map(_is_number, axis)
        )
        if isinstance(day, datetime.date) and is_numbered:
            return given.day_number(day)
    try:
        return scenario[key]
    except KeyError:
        return None
