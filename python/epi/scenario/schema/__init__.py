"""The scenario file's schema. Rules between numbers are the kernel's, which checks every point."""

import datetime
import re
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from epi.errors import choices, shown
from epi.scenario.schema.ages import Ages
from epi.scenario.schema.clock import MAX_STEPS, MINUTES_A_DAY, Minutes, most_days
from epi.scenario.schema.compare import Compare
from epi.scenario.schema.contacts import AnyContacts, Space
from epi.scenario.schema.disease import Disease
from epi.scenario.schema.fields import (
    MAX_DAYS,
    MAX_PEOPLE,
    WHOLE,
    By,
    Count,
    FileName,
    KeyProblemError,
    Table,
    Where,
    expecting,
)
from epi.scenario.schema.fit import Fit
from epi.scenario.schema.interventions import COUNTS, AnyIntervention, Intervention, Vaccination
from epi.scenario.schema.sweep import Axis, Design, Range

FORMAT = 1
MAX_RUNS = 1_000_000_000

VitalRate = Annotated[float, Field(ge=0, le=365_000)]


class Population(Table):
    size: Annotated[int, Field(ge=1, le=MAX_PEOPLE), WHOLE] | None = None
    birth_rate: VitalRate = 0.0
    death_rate: VitalRate = 0.0
    people: FileName | None = None
    id_column: str | None = None


Amount = Count | Annotated[str, Field(pattern=r"^\s*([0-9]*\.)?[0-9]+\s*%\s*$")]


class Choice(Table):
    """Some people, among those whose attributes match `where`."""

    count: Annotated[Amount, expecting('a whole number of people, or a share such as "1%"')]
    by: By = "random"
    where: Where | None = None


Initial = Annotated[
    Annotated[Choice, Tag("<choice>")]
    | Annotated[
        Amount | list[str | int],
        expecting('a whole number of people, a share such as "1%", or a list of labels'),
        Tag("<people>"),
    ],
    Discriminator(lambda people: "<choice>" if isinstance(people, dict | Choice) else "<people>"),
]


class Provenance(Table):
    """What a result was made with. epi writes it, and compares it when the file is run again."""

    epi_version: str
    kernel_version: int
    # By the key that names the file.
    sha256: dict[str, str] = Field(default_factory=dict)


class Settings(Table):
    """A scenario for epi."""

    format: Literal[1] = 1
    days: Annotated[int, Field(ge=0, le=MAX_DAYS), WHOLE]
    until: Literal["extinction"] | None = None
    step_minutes: Minutes = MINUTES_A_DAY
    output_minutes: Minutes = MINUTES_A_DAY
    start: Annotated[datetime.date, Field(strict=False)] | None = None
    runs: Annotated[int, Field(ge=1, le=MAX_RUNS), WHOLE] = 1
    first_run: Count = 0
    seed: Count | None = None
    population: Population = Field(default_factory=Population)
    ages: Ages | None = None
    contacts: AnyContacts
    disease: Disease
    initial: dict[str, Initial] = Field(default_factory=dict)
    interventions: Annotated[dict[str, AnyIntervention], Field(max_length=64)] | None = None
    compare: Compare | None = None
    sweep: Annotated[dict[str, Axis], Field(min_length=1, max_length=64)] | None = None
    design: Design | None = None
    fit: Fit | None = None
    provenance: Provenance | None = None

    @property
    def acting(self) -> dict[str, Intervention]:
        """The interventions that are enabled, in the kernel's order, which is by name."""
        return {
            name: one for name, one in sorted((self.interventions or {}).items()) if one.enabled
        }

    @property
    def disease_columns(self) -> list[str]:
        states = self.disease.state_names
        return [*states, *(f"new_{state}" for state in states), "infections"]

    @property
    def columns(self) -> list[str]:
        """What a run counts each day among everyone, in the kernel's order."""
        flags = [f"on_{name}" for name in self.acting]
        return [*self.disease_columns, *(COUNTS if flags else ()), *flags]

    @property
    def width(self) -> int:
        """The columns of a row: those above, and then the disease's for each age group."""
        return len(self.columns) + len(self.ages.groups if self.ages else ()) * len(
            self.disease_columns
        )

    @property
    def steps_per_day(self) -> int:
        return MINUTES_A_DAY // self.step_minutes

    @property
    def rows_per_day(self) -> int:
        """Of plain runs. Every study goes by whole days."""
        return MINUTES_A_DAY // self.output_minutes

    @property
    def space(self) -> Space | None:
        """The first layer, by name, in which people move."""
        tables = (table for _, table in sorted(self.contacts.tables().items()))
        return next((table for table in tables if isinstance(table, Space)), None)

    @property
    def day_zero(self) -> datetime.date | None:
        return self.start or (self.fit.start if self.fit else None)

    @property
    def has_dates(self) -> bool:
        layers = self.contacts.tables().values()
        return any(one.has_dates for one in self.acting.values()) or any(
            layer.has_dates or layer.weekdays for layer in layers
        )

    @model_validator(mode="before")
    @classmethod
    def _implied(cls, data: Any) -> Any:
        """The days of runs that go on until extinction, and the runs on a number of networks."""
        if not isinstance(data, dict):
            return data
        minutes = data.get("step_minutes")
        most = most_days(int(minutes)) if minutes in range(1, MINUTES_A_DAY) else MAX_DAYS  # type: ignore[arg-type]
        implied = {"days": most} if "until" in data else {}
        if isinstance(contacts := data.get("contacts"), dict) and "networks" in contacts:
            factors = (contacts["networks"], contacts.get("runs_per_network", 1))
            if all(type(factor) in (int, float) and factor >= 1 for factor in factors):
                implied["runs"] = factors[0] * factors[1]
        return implied | data

    @model_validator(mode="after")
    def _runs_suit_networks(self) -> Self:
        networks, each = self.contacts.networks, self.contacts.runs_per_network
        if networks and self.runs != networks * each:
            rule = (
                f"contacts.networks × contacts.runs_per_network is {networks * each}; change those"
            )
            raise KeyProblemError("runs", rule)
        if networks and self.first_run % each:
            raise KeyProblemError("first_run", f"must be a multiple of the {each} runs a network")
        return self

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        tables, population = self.contacts.tables(), self.population
        sized = [population.size, population.people, self.contacts.size]
        if not any(sized) and not any(table.sets_the_size for table in tables.values()):
            raise KeyProblemError("population.size", "missing: give the number of people")
        if "initial" not in self.model_fields_set and not population.people:
            raise KeyProblemError("initial", "missing")
        if self.until and self.days == MAX_DAYS and population.birth_rate:
            raise KeyProblemError("days", "missing: with births, give the most that a run may last")
        if self.start and self.fit and self.fit.start not in (None, self.start):
            raise KeyProblemError("fit.start", f"differs from start, which is {self.start}")
        for key, table in tables.items():
            if table.has_dates and not self.day_zero:
                raise KeyProblemError(f"{key}.dates", "these need `start`, the date of day 0")
        first, *others = self.disease.state_names
        for state, people in self.initial.items():
            key = f"initial.{state}"
            if state == first:
                raise KeyProblemError(key, "leave it out: all who are not placed start there")
            if state not in others:
                raise KeyProblemError(key, f"no such state. {choices(state, others)}")
            amount = people.count if isinstance(people, Choice) else people
            if isinstance(amount, str) and share(amount) > 1:
                raise KeyProblemError(key, "a share can't pass 100%")
        for key, series in (self.fit.tables() if self.fit else {}).items():
            if (observed := series.observe) not in self.columns:
                problem = f"nothing is called {shown(observed)}. {choices(observed, self.columns)}"
                raise KeyProblemError(f"{key}.observe", problem)
        return self

    @model_validator(mode="after")
    def _steps_suit_the_model(self) -> Self:
        if self.output_minutes % self.step_minutes:
            rule = f"must be a multiple of step_minutes, which is {self.step_minutes:,}"
            raise KeyProblemError("output_minutes", rule)
        if self.days > (most := most_days(self.step_minutes)):
            raise KeyProblemError(
                "days", f"the limit is {MAX_STEPS:,} steps, or {most:,} such days"
            )
        if self.steps_per_day > 1:
            for rate in ("birth_rate", "death_rate"):
                if getattr(self.population, rate):
                    raise KeyProblemError(f"population.{rate}", "it needs steps of a whole day")
            if self.ages and self.ages.aging:
                rule = "people age only with steps of a whole day; set it to false"
                raise KeyProblemError("ages.aging", rule)
        return self

    @model_validator(mode="after")
    def _contacts_suit_the_model(self) -> Self:
        for key, table in self.contacts.tables().items():
            if table.kind in ("complete", "space") and self.disease.transmission_per == "stay":
                rule = f"it needs a network, and {key} is {table.kind}"
                raise KeyProblemError("disease.transmission_per", rule)
            if table.kind in ("town", "space") and self.population.birth_rate:
                rule = f'newborns have no place in contacts of kind "{table.kind}"; use [ages]'
                raise KeyProblemError("population.birth_rate", rule)
        for name, one in self.acting.items():
            if one.kind == "movement" and not self.space:
                raise KeyProblemError(
                    f"interventions.{name}.kind", 'it needs contacts of kind "space"'
                )
        return self

    @model_validator(mode="after")
    def _ages_are_there(self) -> Self:
        disease, ages = self.disease, self.ages
        ranged = {f"disease.groups.{name}": one for name, one in (disease.groups or {}).items()}
        chosen = {
            f"interventions.{n}": one
            for n, one in self.acting.items()
            if isinstance(one, Vaccination)
        }
        series = self.fit.tables() if self.fit else {}
        needing = [f"{key}.ages" for key, one in (ranged | chosen | series).items() if one.ages]
        firsts = {f"initial.{n}": one for n, one in self.initial.items() if isinstance(one, Choice)}
        needing += [
            f"{key}.by"
            for key, one in (chosen | firsts).items()
            if one.by in ("oldest", "youngest")
        ]
        needing += [
            f"{key}.kind" for key, one in self.contacts.tables().items() if one.kind == "age_matrix"
        ]
        for key in () if ages else [*needing, *["disease.maternal"] * bool(disease.maternal)]:
            raise KeyProblemError(key, "this needs an [ages] table, which may be empty")
        for rate in ("birth_rate", "death_rate"):
            if ages and getattr(self.population, rate):
                raise KeyProblemError(f"population.{rate}", "with [ages], the life table does this")
        healthy = [name for name in disease.state_names if name not in disease.active_states]
        for state in set((ages and ages.newborns) or ()) - set(healthy):
            raise KeyProblemError(
                "ages.newborns", f"not into {shown(state)}. {choices(state, healthy)}"
            )
        return self

    @model_validator(mode="after")
    def _interventions_agree(self) -> Self:
        for name, one in self.acting.items():
            if not re.fullmatch(r"[\w -]{1,40}", name):
                raise KeyProblemError(
                    "interventions",
                    f"{shown(name)}: a name has up to 40 letters, digits, spaces, _ or -",
                )
            if one.has_dates and not self.day_zero:
                raise KeyProblemError(
                    f"interventions.{name}", "its dates need `start`, the date of day 0"
                )
        if sum(one.kind == "testing" for one in self.acting.values()) > 1:
            raise KeyProblemError("interventions", "only one can be of the kind testing")
        for name in self.disease.state_names:
            if self.columns.count(name) > 1:
                raise KeyProblemError(
                    f"disease.states.{name}", "interventions have a count of that name"
                )
        return self

    @model_validator(mode="after")
    def _design_fits_sweep(self) -> Self:
        design = self.design or Design()
        ranges = [key for key, axis in (self.sweep or {}).items() if isinstance(axis, Range)]
        if ranges and design.method == "grid":
            rule = 'missing. Or draw from the range, with [design] method = "latin" or "sobol"'
            raise KeyProblemError(f"sweep.{ranges[0]}.step", rule)
        if self.sweep and not ranges and design.method != "grid":
            rule = "it draws from swept keys without a step, such as { from = 1, to = 2 }"
            raise KeyProblemError("design.method", rule)
        if self.sweep and design.rank and not self.fit:
            raise KeyProblemError("design.rank", "needs a [fit] table that names the data")
        return self


def share(percentage: str) -> float:
    return float(percentage.strip().removesuffix("%")) / 100
