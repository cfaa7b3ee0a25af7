"""The scenarios of a comparison, made ready to run on the same random numbers."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from epi import _kernel
from epi.batch import Floats
from epi.errors import InputError, choices, shown
from epi.scenario import Scenario, changed, files, keys, settings
from epi.scenario.compare import Compare
from epi.scenario.feasibility import Box

# What all the scenarios share. `scenario` tables and changes can't set them.
SHARED = ("days", "until", "runs", "first_run", "seed")
OWN = ("start", "population", "ages", "contacts", "disease", "initial", "interventions")
_MAX_POSTERIOR_BYTES = 50_000_000
_POSTERIOR_ROUND = 2**63
_BLOCK = 1024


@dataclass(frozen=True)
class Posterior:
    # Without the keys of `[fit]`, which bear only on the reports.
    values: dict[str, Floats]
    weights: Floats

    def rows(self, seed: int, runs: NDArray[np.uint64]) -> NDArray[np.intp]:
        """The draw that each run has, which follows from the seed and its number alone."""
        shares = np.empty(len(runs))
        for block in np.unique(runs // _BLOCK).tolist():
            own = runs // _BLOCK == block
            shares[own] = _kernel.uniforms(seed, _POSTERIOR_ROUND + block, 0, _BLOCK)[
                runs[own] % _BLOCK
            ]
        reached = np.cumsum(self.weights)
        return np.searchsorted(reached[:-1], shares * reached[-1], side="right")


def read_posterior(path: Path) -> Posterior:
    from epi.readers.table import read_table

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
            raise table.problem(
                line, f"it needs a number in each of {len(header)} columns"
            ) from None
    columns = dict(zip(header, numbers.T, strict=True))
    weights = columns.pop("weight")
    if not np.isfinite(numbers).all() or (weights < 0).any() or not weights.any():
        raise InputError(f"{path}: its numbers must be finite, and its weights 0 or more")
    own = ("run", "loss", "R0")
    return Posterior(
        {k: v for k, v in columns.items() if k not in own and not k.startswith("fit.")}, weights
    )


class Arms:
    """The first is the baseline."""

    def __init__(self, scenario: Scenario) -> None:
        self.table = settings(scenario).compare or Compare()
        path = files(scenario).get("compare.posterior")
        self.posterior = read_posterior(path) if path else Posterior({}, np.ones(1))
        base = changed(scenario, {"compare": None, "provenance": None})
        self._changes = {
            name: _changes(name, table) for name, table in self._tables(scenario).items()
        }
        self.boxes = {name: self._box(base, name) for name in self._changes}
        # A revealed network and a stored one have nothing in common but their law.
        if any(estimate.keeps_edges for box in self.boxes.values() for estimate in box.estimates):
            for name, box in self.boxes.items():
                tables = settings(box.scenario).contacts.tables()
                stored = {f"{k}.storage": "stored" for k, t in tables.items() if t.kind == "random"}
                self.boxes[name] = Box(changed(box.scenario, stored), box.ranges)
        known = sorted(
            {name for box in self.boxes.values() for name in settings(box.scenario).acting}
        )
        for name in set(self.table.costs.per_day if self.table.costs else ()) - set(known):
            raise InputError(
                f"compare.costs.per_day: no intervention is {shown(name)}. {choices(name, known)}"
            )

    def _tables(self, scenario: Scenario) -> dict[str, keys.Data]:
        """By default: no intervention but seasons and imports, each alone, and all together."""
        if self.table.scenarios:
            return self.table.scenarios
        acting = settings(scenario).acting
        names = [name for name, one in acting.items() if one.kind not in ("seasonal", "imports")]
        if not names:
            raise InputError(
                "there is nothing to compare. Add [interventions.NAME] or "
                "[compare.scenarios.NAME] tables, or name a second scenario"
            )

        def only(*kept: str) -> keys.Data:
            return {f"interventions.{name}.enabled": False for name in names if name not in kept}

        together = {"all together": only(*names)} if len(names) > 1 else {}
        return {"no intervention": only()} | {name: only(name) for name in names} | together

    def _box(self, base: Scenario, name: str) -> Box:
        changes = self._changes[name]
        drawn = self.posterior.values.items()
        ranges = {key: (float(x.min()), float(x.max())) for key, x in drawn if key not in changes}
        try:
            box = Box(changed(base, changes), ranges)
            if (own := settings(box.scenario)).runs != settings(base).runs:
                raise InputError("it must have the same runs as the others")
            for state in set(self.table.admissions or ()) - set(states := own.disease.state_names):
                raise InputError(
                    f"compare.admissions: no state is {shown(state)}. {choices(state, states)}"
                )
        except InputError as error:
            raise InputError(f"in the scenario {shown(name)}, {error}") from None
        return box

    def points(self, box: Box, seed: int, runs: NDArray[np.uint64]) -> Floats:
        rows = self.posterior.rows(seed, runs)
        columns = [self.posterior.values[key][rows] for key in box.ranges]
        return np.column_stack(columns) if columns else np.empty((len(runs), 0))


def _changes(name: str, table: keys.Data) -> keys.Data:
    whole = table.get("scenario")
    changes = dict.fromkeys(OWN) | whole if isinstance(whole, dict) else {}
    changes |= keys.leaves({key: value for key, value in table.items() if key != "scenario"})
    for key in changes:
        if key.split(".")[0] not in OWN:
            raise InputError(f"compare.scenarios.{name}: {key} can't differ. {choices(key, OWN)}")
    return changes


def joined(scenarios: dict[str, Scenario]) -> Scenario:
    """The first, with a `[compare]` table that has them all."""
    first, *others = scenarios.values()
    for name, other in zip(list(scenarios)[1:], others, strict=True):
        if (other["days"], settings(other).until) != (first["days"], settings(first).until):
            raise InputError(f"{name} has {other['days']} days, and the first has {first['days']}")
    tables = {
        name: {"scenario": {key: value for key, value in one.to_dict().items() if key in OWN}}
        for name, one in scenarios.items()
    }
    return changed(first, {"compare.scenarios": tables})
