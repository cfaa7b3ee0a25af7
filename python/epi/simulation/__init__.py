"""One run, which the user steps, inspects, copies and saves from Python."""

import io
import os
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from epi import _kernel
from epi.batch import Floats, refusing
from epi.errors import InputError, shown, warn
from epi.forks import require_polars
from epi.machine import cores, free_memory
from epi.networks.export import save_table
from epi.output import check_writable, replacing
from epi.readers.tables.text import file_errors
from epi.scenario import Scenario, inputs, keys, load, naming, settings, title
from epi.scenario.feasibility import check
from epi.scenario.people import PROTECTION
from epi.scenario.provenance import recorded
from epi.scenario.schema.clock import as_days
from epi.simulation import chains, saved_run
from epi.simulation.branching import Changes
from epi.simulation.starting import Start, for_one_run, start_of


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

    Args:
        scenario: A `Scenario`, the path of a scenario file, or the name of a bundled example.
        run: The run's number. The default is the scenario's `first_run`.
        seed: The seed. The default is the scenario's, or else a new one.
        record: Whether to keep the events, from which `events`, `tree`, `rt` and
            `generation_intervals` are made. A counted population has neither people nor events.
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
        with naming(given):
            start, run, seed = start_of(given, run, seed)
            check(start.plan)
            self._start(start, {}, (seed, run), record)

    def _start(
        self, start: Start, point: Mapping[str, float], which: tuple[int, int], record: bool
    ) -> None:
        """`which` is the seed and the run's number. `point` has what the plan leaves open."""
        self._scenario, self._people = start.scenario, start.people
        self._settings, self._active = settings(start.scenario), start.active
        self._layers = start.layers
        (self.seed, self.run), self._record = which, record
        self._point = point
        #: In a sweep, these are the values of the swept keys.
        self.parameters: Mapping[str, Any] = {}
        self.state_names: list[str] = self._settings.disease.state_names
        began, numbers = time.perf_counter(), tuple(point.values())
        with refusing():
            self._stepped = _kernel.SteppedRun(
                start.plan.parsed, numbers, which, record, cores(), free_memory()
            )
        self._seconds, self._failed = time.perf_counter() - began, False

    @property
    def scenario(self) -> Scenario:
        """The scenario that makes this run again, with its seed and number."""
        return for_one_run(
            self._scenario, {**self._point, "first_run": self.run, "seed": self.seed}
        )

    @property
    def day(self) -> float:
        """The day that the run has reached. It is a whole number unless steps are shorter."""
        day: float = as_days(self._stepped.steps, self._settings.steps_per_day)
        return day

    @property
    def done(self) -> bool:
        """Whether it is the last day; or with `until = "extinction"`, the outbreak is over."""
        over = bool(self._settings.until) and self.day % 1 == 0 and self._stepped.is_over
        return over or self.day >= self._settings.days

    def step(self, days: float = 1) -> bool:
        """Go on by `days`, to the nearest step or to the end. Return False if already there."""
        given, before = self._settings, self._stepped.steps
        self._advance(max(round(min(days, given.days) * given.steps_per_day), 1) if days > 0 else 0)
        return self._stepped.steps > before

    def finish(self) -> Self:
        """Go on to the end, and return this simulation."""
        self.step(self._settings.days)
        return self

    def _advance(self, steps: int) -> None:
        self._require_whole_step()
        began, self._failed = time.perf_counter(), True
        with refusing():
            self._stepped.advance(steps, bool(self._settings.until))
        self._seconds, self._failed = self._seconds + time.perf_counter() - began, False

    def _require_whole_step(self) -> None:
        if self._failed:
            raise InputError("this run was stopped within a step; start another")

    def copy(self) -> Self:
        """Return a simulation that goes on exactly as this one would, and leaves it as it is.

        `copy.copy` and `copy.deepcopy` do the same. The two share their networks, so a copy costs
        only what the outbreak has touched.
        """
        self._require_whole_step()
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _stepped=self._stepped.copy())
        twin.parameters, twin.state_names = dict(self.parameters), list(self.state_names)
        return twin

    def __copy__(self) -> Self:
        return self.copy()

    def __deepcopy__(self, memo: object) -> Self:
        return self.copy()

    def branch(self, changes: Mapping[str, Any]) -> "Simulation":
        """Return a simulation with the same past as this one, and a future under other settings.

            tomorrow = math.ceil(simulation.day) + 1
            closure = {"kind": "transmission", "factor": 0.5, "start": tomorrow}
            simulation.branch({"interventions.closure": closure}).finish()

        The branch is the unbroken run of the changed scenario. Making it runs the past again.

        Args:
            changes: New values by dotted key, as for `Scenario.set`.

        Raises:
            InputError: The changes would alter what has already happened.
        """
        self._require_whole_step()
        if not isinstance(changes, Mapping):
            raise InputError('give the changes by key, as in branch({"days": 100})')
        old, steps = self.scenario, self._stepped.steps
        with naming(old):
            saved_run.require_unchanged_inputs(old)
            new = recorded(for_one_run(old.set(changes), {}))
            checks = Changes(old, new, steps)
            checks.check_keys()
            past, branch = Simulation(old, record=False), Simulation(new, record=self._record)
            checks.check_counts(0, past.counts, branch.counts)
            for step in range(0, steps, per_day := self._settings.steps_per_day):
                for one in (past, branch):
                    one._advance(min(per_day, steps - step))
                if branch.day != past.day:
                    checks.refuse(f"the run would have ended on day {branch.day:g}")
                checks.check_counts(past.day, past.counts, branch.counts)
            if branch._stepped.fingerprint() != self._stepped.fingerprint():
                checks.refuse("other people would have been infected")
        branch.parameters = dict(self.parameters)
        return branch

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the run to one file, with the files that its scenario reads, for `load`."""
        check_writable(Path(path), inputs=inputs(self._scenario))
        with replacing(Path(path)) as file:
            self._write(file)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Return the simulation that `save` wrote to `path`, by running its past again.

        Raises:
            InputError: The file is missing or damaged, or is not a saved run.
        """
        with file_errors(Path(path)), Path(path).open("rb") as file:
            try:
                return cls._read(file)
            except InputError as error:
                raise InputError(f"{path}: {error}") from None

    def __reduce__(self) -> tuple[Callable[[IO[bytes]], Self], tuple[IO[bytes]]]:
        self._write(archive := io.BytesIO())
        return self._read, (archive,)

    def _write(self, file: IO[bytes]) -> None:
        self._require_whole_step()
        scenario = self.scenario
        input_files = saved_run.require_unchanged_inputs(scenario)
        saved = saved_run.SavedRun(
            title=title(scenario),
            scenario=recorded(scenario).to_dict(),
            parameters=keys.plain(self.parameters),
            record=bool(self._record),
            steps=self._stepped.steps,
            counts=self.counts,
            fingerprint=self._stepped.fingerprint(),
        )
        saved_run.write(file, saved, input_files)

    @classmethod
    def _read(cls, file: IO[bytes]) -> Self:
        saved, scenario = saved_run.read(file)
        simulation = cls(scenario, record=saved.record)
        simulation._advance(saved.steps)
        simulation.parameters, stepped = saved.parameters, simulation._stepped
        found = (stepped.steps, simulation.counts, stepped.fingerprint())
        if found != (saved.steps, saved.counts, saved.fingerprint):
            raise InputError("the scenario doesn't lead to the saved state, so the file is damaged")
        return simulation

    @property
    def counts(self) -> dict[str, int]:
        """The people in each state, and so far today the entries (`new_I`) and the `infections`."""
        return dict(zip(self._settings.columns, self._stepped.row(), strict=False))

    @property
    def states(self) -> NDArray[np.int8]:
        """Each person's place in `state_names`, or -1 after a death of other causes."""
        self._require_people()
        with refusing():
            return self._stepped.states()

    @property
    def ages(self) -> NDArray[np.float64]:
        """Each person's age in years. It is empty without `[ages]`."""
        self._require_people()
        with refusing():
            return self._stepped.ages() / 365

    @property
    def positions(self) -> Floats:
        """A row of x and y for each person. It is empty unless people move in space."""
        return self._stepped.positions().reshape(-1, 2)

    @property
    def people(self) -> pl.DataFrame:
        """A row for each person, in the order of `states`, with `id`, `state` and attributes."""
        states = self.states
        table = pl.DataFrame(
            {"id": self._people.names(np.arange(len(states))), "state": self._named(states)}
        )
        if self._settings.ages:
            table = table.with_columns(age=np.floor(self.ages).astype(int))
        if self._settings.space:
            table = table.with_columns(x=self.positions[:, 0], y=self.positions[:, 1])
        if self._people.occupations:
            group, household = self._stepped.memberships().reshape(2, -1)
            table = table.with_columns(group=group, household=household)
        if (attributes := self._people.attributes) is None:
            return table
        others = attributes.drop(pl.selectors.by_name(table.columns, require_all=False))
        return pl.concat(
            [table, pl.concat([others, others.clear(len(table) - len(others))])], how="horizontal"
        )

    def save_people(self, path: str | os.PathLike[str]) -> None:
        """Write `people` as a CSV file, from which `population.people` can start another scenario.

        If vaccines protect anyone, the file has the column `vaccine_protection` too. It has no
        remaining stays, isolations or waning. To keep those, use `save`.
        """
        check_writable(Path(path), (".csv",), inputs(self._scenario))
        for name, one in self._scenario.to_dict().get("interventions", {}).items():
            is_timed = one["kind"] == "testing" or one.get("waning") or one.get("delay")
            if is_timed and one.get("enabled", True):
                warn(
                    f"{path} has today's states and protections, and not what {shown(name)} is "
                    "still to do. To go on with the run, use Simulation.save and Simulation.load"
                )
        save_people(self._people_to_save(), Path(path))

    def _people_to_save(self) -> pl.DataFrame:
        with refusing():
            table, shares = self.people, self._stepped.protections()
        if not shares.any():
            return table
        if (earlier := self._people.protections()) is not None:
            shares[: len(earlier)] += earlier * (1 - shares[: len(earlier)])
        name = self._people.protection_column or PROTECTION
        return table.with_columns(pl.Series(name, shares).round(12))

    def _named(self, states: NDArray[Any]) -> pl.Series:
        return pl.Series([*self.state_names, None], dtype=pl.String)[states.astype(np.int64)]

    def _require_people(self) -> None:
        if self._settings.is_counted:
            raise InputError(
                'contacts.storage = "counted": a counted population has only counts, and no people '
                "or events to list. Leave this key out to follow each person"
            )

    def _require_log(self) -> None:
        self._require_people()
        if not self._record:
            raise InputError("this simulation keeps no events, because record=False")
        require_polars()

    def _log(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        self._require_log()
        return self._stepped.events().reshape(-1, 4), self._stepped.infections().reshape(-1, 4)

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
        """The table of cases, whose days and intervals are still counted in steps."""
        self._require_log()
        return chains.cases(self._stepped.cases(sum(1 << state for state in self._active)))

    @property
    def tree(self) -> pl.DataFrame:
        """A row for each `case`: its `person` and `day`; its `infector`, their case (`parent`) and
        the `layer`; its `generation` and `interval`, and its `secondary` cases so far."""
        return self._labelled(self._cases())

    @property
    def rt(self) -> pl.DataFrame:
        """For those infected on each `day`: the `cases`, their mean secondary cases (`rt`), and
        whether all of them have stopped being infectious (`complete`)."""
        found = chains.with_ends(self._cases(), self._log()[0], self._active)
        return chains.reproduction(found, self._settings.steps_per_day)

    @property
    def generation_intervals(self) -> pl.DataFrame:
        """The `cases` that came each number of `days` after their infector's own infection."""
        return chains.intervals(self._cases(), self._settings.steps_per_day)

    def _labelled(self, table: pl.DataFrame) -> pl.DataFrame:
        """Turn numbers into names, and steps into days, in a table that nothing else holds."""
        per_day = self._settings.steps_per_day
        for at, name in enumerate(table.columns):
            match name:
                case "person" | "infector":
                    column = self._people.names(table.to_series(at))
                case "layer":
                    column = self._layers[table.to_series(at).cast(pl.UInt32)]
                case "from" | "to":
                    column = self._named(table[name].to_numpy())
                case "day" | "interval" if per_day > 1:
                    column = pl.Series(as_days(table[name].to_numpy(), per_day), nan_to_null=True)
                case _:
                    continue
            table.replace_column(at, column.alias(name))
        return table
