"""The scenarios of a comparison, made ready to run on the same random numbers."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epi import _kernel
from epi.batch import Floats
from epi.errors import InputError, choices, first_unknown, shown
from epi.scenario import Scenario, changed, files, in_full, keys, settings
from epi.scenario.feasibility import ParameterBox
from epi.scenario.schema import Key, keys_with, properties
from epi.scenario.schema.compare import Compare, Costs

# The tables that may differ between the scenarios. The days, runs and seed are shared.
_COMPARABLE = keys_with(Key.COMPARABLE)
_NONE, _ALL = "no intervention", "all together"
_MAX_POSTERIOR_BYTES = 50_000_000
_POSTERIOR_ROUND = 2**63
_BLOCK = 1024


@dataclass(frozen=True)
class Posterior:
    """A fit's weighted draws."""

    values: dict[str, Floats]
    weights: Floats

    def rows(self, seed: int, runs: NDArray[np.uint64]) -> NDArray[np.intp]:
        """Return each run's draw, which depends only on the seed and the run's number."""
        shares = np.empty(len(runs))
        for block in np.unique(runs // _BLOCK).tolist():
            own = runs // _BLOCK == block
            drawn = _kernel.uniforms(seed, _POSTERIOR_ROUND + block, 0, _BLOCK)
            shares[own] = drawn[runs[own] % _BLOCK]
        reached = np.cumsum(self.weights)
        return np.array(np.searchsorted(reached[:-1], shares * reached[-1], side="right"), np.intp)


def read_posterior(path: Path, *, reporting: bool = False) -> Posterior:
    """The keys of `[fit]` do not change a run, and are left out unless `reporting` is set."""
    from epi.readers.tables.table import read_table

    table = read_table(path, _MAX_POSTERIOR_BYTES)
    (_, header), *rows = table.rows.rows()
    if "weight" not in header or not rows:
        raise InputError(f"{path}: not a fit's posterior.csv, which has a column `weight`")
    numbers = np.empty((len(rows), len(header)))
    for place, (line, cells) in enumerate(rows):
        try:
            numbers[place] = [
                float(cell.replace(",", ".")) for cell, _ in zip(cells, header, strict=True)
            ]
        except ValueError:
            rule = f"it needs a number in each of {len(header)} columns"
            raise table.problem(line, rule) from None
    columns = dict(zip(header, numbers.T, strict=True))
    weights = columns.pop("weight")
    if not np.isfinite(numbers).all() or (weights < 0).any() or not weights.any():
        raise InputError(f"{path}: its numbers must be finite, and its weights 0 or more")
    parameters = [key for key in columns if key not in ("run", "loss", "R0")]
    kept = [key for key in parameters if reporting or Key.OBSERVATION not in properties(key)]
    return Posterior({key: columns[key] for key in kept}, weights)


class ComparedScenarios:
    """The scenarios that `[compare]` describes, by name. The first is the baseline."""

    def __init__(self, scenario: Scenario) -> None:
        self.table = settings(scenario).compare or Compare()
        path = files(scenario).get("compare.posterior")
        self.posterior = Posterior({}, np.ones(1))
        if path:
            self.posterior = read_posterior(path, reporting=bool(self.table.filter))
        base = changed(scenario, dict.fromkeys(("compare", "provenance", "output_minutes")))
        base = self._prepare(base)
        self._changes = {
            name: _changes(name, table) for name, table in self._tables(scenario).items()
        }
        self.boxes = {name: self._box(base, name) for name in self._changes}
        # A revealed network and a stored one have nothing in common but their law.
        if any(estimate.keeps_edges for box in self.boxes.values() for estimate in box.estimates):
            for name, box in self.boxes.items():
                tables = settings(box.scenario).contacts.tables()
                stored = {f"{k}.storage": "stored" for k, t in tables.items() if t.kind == "random"}
                self.boxes[name] = ParameterBox(changed(box.scenario, stored), box.ranges)
        self._check_costs(self.table.costs or Costs())

    def _prepare(self, base: Scenario) -> Scenario:
        """Return the scenario to which each one's changes are made."""
        return base

    def _check_costs(self, costs: Costs) -> None:
        arms = [settings(box.scenario) for box in self.boxes.values()]
        known = sorted({name for arm in arms for name in arm.interventions or ()})
        if unknown := first_unknown(costs.per_day, known):
            raise InputError(f"compare.costs.per_day: no intervention is {unknown}")
        states = {name: state for arm in arms for name, state in (arm.disease.states or {}).items()}
        if costs.admission and not self.table.admissions and "H" not in states:
            raise InputError("compare.costs.admission: name the states in compare.admissions")
        if costs.death and not any(state.dead for state in states.values()):
            raise InputError("compare.costs.death: no state has dead = true")

    def _choices(self, scenario: Scenario) -> list[str]:
        """Return the interventions that the default scenarios turn on and off."""
        enabled = settings(scenario).enabled_interventions
        return [name for name, one in enabled.items() if one.is_policy]

    def _tables(self, scenario: Scenario) -> dict[str, keys.Data]:
        """Return each scenario's changes.

        The default scenarios have no intervention but seasons and imports, then each intervention
        alone, and then all together.
        """
        if self.table.scenarios:
            return self.table.scenarios
        if not (names := self._choices(scenario)):
            raise InputError(
                "there is nothing to compare. Add [interventions.NAME] or "
                "[compare.scenarios.NAME] tables, or name a second scenario"
            )

        if taken := sorted({_NONE, _ALL} & set(names)):
            raise InputError(f"interventions.{taken[0]}: a comparison has a scenario of that name")

        def only(*kept: str) -> keys.Data:
            return {f"interventions.{name}.enabled": False for name in names if name not in kept}

        together = {_ALL: only(*names)} if len(names) > 1 else {}
        return {_NONE: only()} | {name: only(name) for name in names} | together

    def _box(self, base: Scenario, name: str) -> ParameterBox:
        changes = self._changes[name]
        try:
            arm = changed(base, changes)
            box = ParameterBox(arm, self._drawn(base, arm, changes))
            if (own := settings(box.scenario)).runs != settings(base).runs:
                raise InputError("it must have the same runs as the others")
            if unknown := first_unknown(self.table.admissions or (), own.disease.state_names):
                raise InputError(f"compare.admissions: no state is {unknown}")
        except InputError as error:
            raise InputError(f"in the scenario {shown(name)}, {error}") from None
        return box

    def _drawn(
        self, base: Scenario, arm: Scenario, changes: keys.Data
    ) -> dict[str, tuple[float, float]]:
        """Return the range of each key of the posterior that this scenario still draws."""
        before, after, ranges = in_full(base), in_full(arm), {}
        for key, values in self.posterior.values.items():
            path = keys.split(key)
            is_changed = key in changes or keys.find(before, path) != keys.find(after, path)
            is_off = keys.find(after, [*path[:2], "enabled"]) is False
            if not is_changed and not (path[0] == "interventions" and is_off):
                ranges[key] = float(values.min()), float(values.max())
        return ranges

    def points(self, box: ParameterBox, seed: int, runs: NDArray[np.uint64]) -> Floats:
        rows = self.posterior.rows(seed, runs)
        columns = [self.posterior.values[key][rows] for key in box.ranges]
        return np.column_stack(columns) if columns else np.empty((len(runs), 0))


def _changes(name: str, table: keys.Data) -> keys.Data:
    """Turn one of `compare.scenarios` into dotted changes.

    A table is merged with the scenario's own, unless its key has dots or is listed in `without`.
    """
    without = table.get("without", [])
    if not isinstance(without, list) or not all(isinstance(key, str) for key in without):
        raise InputError(f"compare.scenarios.{name}.without: must be a list of keys")
    changes: keys.Data = dict.fromkeys(without)
    for key, value in table.items():
        if isinstance(value, dict) and value and "." not in key and key not in without:
            changes |= keys.leaves(value, f"{key}.")
        elif key != "without":
            changes[key] = value
    for key in changes:
        if key.split(".")[0] not in _COMPARABLE:
            raise InputError(
                f"compare.scenarios.{name}: {key} can't differ. {choices(key, _COMPARABLE)}"
            )
    return changes


def joined(scenarios: dict[str, Scenario]) -> Scenario:
    """Return the first scenario, with a `[compare]` table that describes them all as changes."""
    first, *others = scenarios.values()
    for name, other in zip(list(scenarios)[1:], others, strict=True):
        if (other["days"], settings(other).until) != (first["days"], settings(first).until):
            raise InputError(f"{name} has {other['days']} days, and the first has {first['days']}")
    own = [
        {key: x for key, x in one.to_dict().items() if key in _COMPARABLE}
        for one in scenarios.values()
    ]
    tables = {}
    for name, data in zip(scenarios, own, strict=True):
        changes = dict(_differences(own[0], data, ""))
        without = [key for key, value in changes.items() if value is None or "." not in key]
        tables[name] = changes | {"without": without or None}
    given = (one.to_dict().get("compare") for one in scenarios.values())
    return changed(first, {"compare": next(filter(None, given), {}) | {"scenarios": tables}})


def _differences(first: keys.Data, other: keys.Data, prefix: str) -> Iterator[tuple[str, Any]]:
    """Yield the changes that turn `first` into `other`, with None for a key that is removed."""
    for key in first | other:
        before, after = first.get(key), other.get(key)
        if isinstance(before, dict) and isinstance(after, dict) and _is_alike(before, after):
            yield from _differences(before, after, f"{prefix}{key}.")
        elif before != after or (key == "disease" and not _is_alike(first[key], other[key])):
            yield prefix + key, after


def _is_alike(first: keys.Data, other: keys.Data) -> bool:
    """Whether one table can become the other key by key, with the states in the same order."""
    shapes = [
        (one.get("kind"), one.get("model"), list(one.get("states") or ())) for one in (first, other)
    ]
    return shapes[0] == shapes[1] and not any(set(key) & set('."') for key in first | other)
