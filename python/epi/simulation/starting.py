"""What a scenario's runs start from, which is remembered for its next run.

Checking and lowering a scenario takes longer than a small run, and depends on neither the seed nor
the run's number.
"""

import threading
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from epi import corrections
from epi.batch import Plan
from epi.errors import InputError, warnings_given
from epi.readers.tables.text import stamp
from epi.scenario import Scenario, changed, files, settings
from epi.scenario.lowering import lower
from epi.scenario.lowering.layers import layer_names
from epi.scenario.people import People, people_of
from epi.scenario.provenance import draw_seed, recorded
from epi.scenario.schema.fields import MAX_INTEGER

_MOST_REMEMBERED = 4


@dataclass(frozen=True, eq=False)
class Start:
    #: The scenario is recorded, but its seed and its first run may be those of another run.
    scenario: Scenario
    people: People
    plan: Plan

    @cached_property
    def active(self) -> list[int]:
        """The numbers of the states that are infectious, or lead to one that is."""
        disease = settings(self.scenario).disease
        return [disease.state_names.index(name) for name in disease.active_states]

    @cached_property
    def layers(self) -> pl.Series:
        """The names of the layers of contacts."""
        return pl.Series(layer_names(settings(self.scenario).contacts))


@dataclass(frozen=True, eq=False)
class _Remembered:
    # While the scenario is held, no other can have its `id`.
    given: Scenario
    stamps: dict[Path, object]
    met: set[corrections.Correction]
    start: Start


# The latest starts, from the oldest.
_remembered: dict[tuple[object, ...], _Remembered] = {}
_adding = threading.Lock()


def for_one_run(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    return changed(scenario, {**changes, "contacts.networks": None, "runs": 1})


def start_of(given: Scenario, run: int | None, seed: int | None) -> tuple[Start, int, int]:
    """The start, the run's number and the seed. For None they are the scenario's, or a new seed."""
    named = {key: value for key, value in (("first_run", run), ("seed", seed)) if value is not None}
    if not all(type(value) is int and 0 <= value <= MAX_INTEGER for value in named.values()):
        checked = settings(for_one_run(given, named))
        named = {key: getattr(checked, key) for key in named}
    start, own = _start_with(given, named), settings(given)
    seed = named.get("seed", own.seed)
    return start, named.get("first_run", own.first_run), draw_seed() if seed is None else seed


def _start_with(given: Scenario, named: Mapping[str, int]) -> Start:
    rules = corrections.rules_in_force()
    key = id(given), rules, *named
    known = _remembered.get(key)
    if known and all(_stamp(path) == then for path, then in known.stamps.items()):
        for correction in known.met:
            corrections.applies(correction)
        return known.start
    stamps, warnings = {path: _stamp(path) for path in files(given).values()}, warnings_given()
    with corrections.following(rules) as met:
        scenario = recorded(for_one_run(given, named))
        plan = lower(scenario)
        start = Start(scenario, people_of(scenario), plan)
    with _adding:
        _remembered.pop(key, None)
        # A start that warns is made anew, so that every run gives its warnings.
        if warnings_given() == warnings:
            _remembered[key] = _Remembered(given, stamps, met, start)
        if len(_remembered) > _MOST_REMEMBERED:
            del _remembered[next(iter(_remembered))]
    return start


def _stamp(path: Path) -> object:
    """A file that only a study reads may be missing."""
    try:
        return stamp(path)
    except InputError:
        return None
