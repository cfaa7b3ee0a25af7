"""One run, stepped from Python and looked into."""

import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from epi import _kernel
from epi.batch import Floats, Plan, refusing
from epi.errors import InputError, warn
from epi.machine import cores, free_memory
from epi.networks.export import save_table
from epi.output import check_writable
from epi.scenario import Scenario, changed, inputs, load, naming, settings
from epi.scenario.feasibility import check
from epi.scenario.lowering import lower
from epi.scenario.lowering.layers import layer_names
from epi.scenario.people import People, people_of
from epi.scenario.provenance import recorded
from epi.scenario.schema.clock import as_days
from epi.simulation import chains


def save_people(people: pl.DataFrame, path: Path) -> None:
    if gone := people["state"].null_count():
        warn(
            f"{path}: {gone:,} who died of other causes have no state, and would start in the first"
        )
    save_table(people, path)


class Simulation:
    """A run that advances when it is told to. It is the very run that `epi.simulate` makes.

        simulation = epi.Simulation("nueva-esparta", seed=1, run=7)
        while simulation.step():
            print(simulation.day, simulation.counts["I"])
        simulation.tree  # Who infected whom.

    With `record=False` it keeps no events, and has none of the four tables that come from them.
    """

    def __init__(
        self,
        scenario: Scenario | str | os.PathLike[str],
        *,
        run: int | None = None,
        seed: int | None = None,
        record: bool = True,
    ) -> None:
        given = scenario if isinstance(scenario, Scenario) else load(scenario)
        named = {
            key: value for key, value in (("first_run", run), ("seed", seed)) if value is not None
        }
        with naming(given):
            given = recorded(changed(given, named | {"contacts.networks": None, "runs": 1}))
            check(plan := lower(given))
            self._start(given, people_of(given), plan, (), given["first_run"], record)

    def _start(
        self,
        scenario: Scenario,
        people: People,
        plan: Plan,
        point: tuple[float, ...],
        run: int,
        record: bool,
    ) -> None:
        self._scenario, self._settings, self._people = scenario, settings(scenario), people
        self.run, self.seed, self._record = run, self._settings.seed or 0, record
        #: In a sweep, the swept keys' values.
        self.parameters: Mapping[str, Any] = {}
        self.state_names: list[str] = self._settings.disease.state_names
        began = time.perf_counter()
        with refusing():
            self._session = _kernel.SteppedRun(
                plan.parsed, point, (self.seed, run), record, cores(), free_memory()
            )
        self._seconds, self._failed = time.perf_counter() - began, False

    @property
    def scenario(self) -> Scenario:
        """It makes this run again."""
        numbers = {k: v for k, v in self.parameters.items() if not isinstance(v, str)}
        return changed(
            self._scenario, numbers | {"first_run": self.run, "runs": 1, "contacts.networks": None}
        )

    @property
    def day(self) -> float:
        """A whole number, unless steps are shorter than a day."""
        day: float = as_days(self._session.steps, self._settings.steps_per_day)
        return day

    @property
    def done(self) -> bool:
        """It is the last day; or with `until = "extinction"`, a day has ended without a case."""
        over = bool(self._settings.until) and self.day % 1 == 0 and self._session.is_over
        return over or self.day >= self._settings.days

    def step(self, days: float = 1) -> bool:
        """Go on by that many days, to the nearest step, or to the end. False if already there."""
        if self._failed:
            raise InputError("this run was stopped within a step; start another")
        given, before = self._settings, self._session.steps
        steps = max(round(min(days, given.days) * given.steps_per_day), 1) if days > 0 else 0
        began, self._failed = time.perf_counter(), True
        with refusing():
            self._session.advance(steps, bool(given.until))
        self._seconds, self._failed = self._seconds + time.perf_counter() - began, False
        return self._session.steps > before

    def finish(self) -> Self:
        self.step(self._settings.days)
        return self

    @property
    def counts(self) -> dict[str, int]:
        """Each state, and so far today the entries to each (`new_I`) and the `infections`."""
        return dict(zip(self._settings.columns, self._session.row(), strict=False))

    @property
    def states(self) -> NDArray[np.int8]:
        """Each person's place in `state_names`, or -1 after a death of other causes."""
        with refusing():
            return self._session.states()

    @property
    def ages(self) -> NDArray[np.float64]:
        """Each person's, in years. It is empty without `[ages]`."""
        return self._session.ages() / 365

    @property
    def positions(self) -> Floats:
        """A row of x and y for each person. It is empty unless people move in space."""
        return self._session.positions().reshape(-1, 2)

    @property
    def people(self) -> pl.DataFrame:
        """In the order of `states`: `id` (the label), `state`, and whatever else is known."""
        states = self.states
        table = pl.DataFrame(
            {"id": self._people.names(np.arange(len(states))), "state": self._named(states)}
        )
        if self._settings.ages:
            table = table.with_columns(age=np.floor(self.ages).astype(int))
        if self._settings.space:
            table = table.with_columns(x=self.positions[:, 0], y=self.positions[:, 1])
        if self._people.occupations:
            group, household = self._session.memberships().reshape(2, -1)
            table = table.with_columns(group=group, household=household)
        if (attributes := self._people.attributes) is None:
            return table
        others = attributes.drop(pl.selectors.by_name(table.columns, require_all=False))
        return pl.concat(
            [table, pl.concat([others, others.clear(len(table) - len(others))])], how="horizontal"
        )

    def save_people(self, path: str | os.PathLike[str]) -> None:
        """As a CSV file, from which `population.people` can start another scenario."""
        check_writable(Path(path), (".csv",), inputs(self._scenario))
        save_people(self.people, Path(path))

    def _named(self, states: NDArray[Any]) -> pl.Series:
        return pl.Series([*self.state_names, None], dtype=pl.String)[states.astype(np.int64)]

    def _log(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        if not self._record:
            raise InputError("this simulation keeps no events, because record=False")
        return self._session.events().reshape(-1, 4), self._session.infections().reshape(-1, 4)

    @property
    def events(self) -> pl.DataFrame:
        """Every move so far: `day`, `person`, `from`, `to`, and for an infection `infector` and
        `layer`. A birth is from no state, and a death of other causes is to none."""
        moves, infections = (
            chains.table(rows, names)
            for rows, names in zip(self._log(), chains.COLUMNS, strict=True)
        )
        # An infection is someone's first move of its step.
        is_first = pl.struct("day", "person").is_first_distinct()
        both = moves.with_columns(first=is_first).join(
            infections.with_columns(first=True),
            on=["day", "person", "first"],
            how="left",
            maintain_order="left",
        )
        return self._labelled(both.drop("first").sort("day", "person", maintain_order=True))

    def _cases(self) -> pl.DataFrame:
        """Its days and intervals are still in steps."""
        disease = self._settings.disease
        active = [self.state_names.index(name) for name in disease.active_states]
        return chains.cases(*self._log(), active)

    @property
    def tree(self) -> pl.DataFrame:
        """A row for each `case`: its `person` and `day`; its `infector`, their case (`parent`) and
        the `layer`; its `generation` and `interval`, and its `secondary` cases so far."""
        return self._labelled(self._cases().drop("ended"))

    @property
    def rt(self) -> pl.DataFrame:
        """For those infected on each `day`: the `cases`, their mean secondary cases (`rt`), and
        whether all of them have stopped being infectious (`complete`)."""
        return chains.reproduction(self._cases(), self._settings.steps_per_day)

    @property
    def generation_intervals(self) -> pl.DataFrame:
        """The `cases` that came each number of `days` after their infector's own infection."""
        return chains.intervals(self._cases(), self._settings.steps_per_day)

    def _labelled(self, table: pl.DataFrame) -> pl.DataFrame:
        layers = pl.Series(layer_names(self._settings.contacts))

        def as_text(column: pl.Series) -> pl.Series:
            numbers = column.fill_null(0).to_numpy()
            if column.name == "layer":
                return layers[numbers]
            return (
                self._named(numbers)
                if column.name in ("from", "to")
                else self._people.names(numbers)
            )

        timed = [name for name in ("day", "interval") if name in table]
        table = table.with_columns(
            pl.Series(name, as_days(table[name].to_numpy(), self._settings.steps_per_day)).fill_nan(
                None
            )
            for name in timed
            if self._settings.steps_per_day > 1
        )
        return table.with_columns(
            pl.when(column.is_not_null()).then(as_text(column)).alias(column.name)
            for column in table
            if column.name in ("person", "infector", "from", "to", "layer")
        )
