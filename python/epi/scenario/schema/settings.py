"""The top level of a scenario file, and the rules between its tables."""

import datetime
import re
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from epi.errors import choices, first_unknown, shown
from epi.scenario.schema import revealing
from epi.scenario.schema.ages import Ages
from epi.scenario.schema.clock import MAX_STEPS, MINUTES_A_DAY, Minutes, most_days
from epi.scenario.schema.compare import Compare
from epi.scenario.schema.contacts import AnyContacts, Space
from epi.scenario.schema.design import Design
from epi.scenario.schema.disease import Disease
from epi.scenario.schema.fields import MAX_DAYS, WHOLE, Count, Problems, Table, WholeDays
from epi.scenario.schema.fit import Fit
from epi.scenario.schema.forecast import Forecast
from epi.scenario.schema.initial import Choice, Initial, share
from epi.scenario.schema.interventions import COUNTS, AnyIntervention, Intervention
from epi.scenario.schema.markers import Inside, Key
from epi.scenario.schema.population import Population
from epi.scenario.schema.provenance import Provenance
from epi.scenario.schema.sweep import Range, Sweep

FORMAT = 1
MAX_RUNS = 1_000_000_000

_VARIABLES = Inside(Key.VARIABLE)
_EPIDEMIC = Key.COMPARABLE | Key.SAME_NETWORK
_STUDY = Key.STUDY | Key.NOT_SWEPT
_Interventions = Annotated[dict[str, AnyIntervention], Field(max_length=64)]


class Settings(Table):
    """A scenario for epi."""

    format: Annotated[Literal[1], Key.NOT_SWEPT] = 1
    days: Annotated[WholeDays, Key.SAME_NETWORK]
    until: Annotated[Literal["extinction"] | None, Key.SAME_NETWORK] = None
    step_minutes: Annotated[Minutes, Key.COMPARABLE] = MINUTES_A_DAY
    output_minutes: Annotated[Minutes, Key.SAME_NETWORK] = MINUTES_A_DAY
    start: Annotated[Annotated[datetime.date, Field(strict=False)] | None, _EPIDEMIC] = None
    runs: Annotated[int, Field(ge=1, le=MAX_RUNS), WHOLE, Key.NOT_SWEPT] = 1
    first_run: Annotated[Count, Key.NOT_SWEPT] = 0
    seed: Count | None = None
    population: Annotated[Population, Key.COMPARABLE, _VARIABLES] = Field(
        default_factory=Population
    )
    ages: Annotated[Ages | None, Key.COMPARABLE] = None
    contacts: Annotated[AnyContacts, Key.COMPARABLE | Key.GRAPH]
    disease: Annotated[Disease, _EPIDEMIC, _VARIABLES]
    initial: Annotated[dict[str, Initial], _EPIDEMIC, _VARIABLES] = Field(default_factory=dict)
    interventions: Annotated[_Interventions | None, _EPIDEMIC, _VARIABLES] = None
    compare: Annotated[Compare | None, Key.STUDY] = None
    sweep: Annotated[Sweep | None, _STUDY | Key.KEYED_BY_PATH] = None
    design: Annotated[Design | None, _STUDY] = None
    fit: Annotated[Fit | None, _STUDY | Key.OBSERVATION | Key.SAME_NETWORK] = None
    forecast: Annotated[Forecast | None, _STUDY] = None
    provenance: Annotated[Provenance | None, Key.NOT_SWEPT] = None

    @property
    def enabled_interventions(self) -> dict[str, Intervention]:
        """The interventions that are enabled, in the kernel's order, which is by name."""
        by_name = sorted((self.interventions or {}).items())
        return {name: intervention for name, intervention in by_name if intervention.enabled}

    @property
    def disease_columns(self) -> list[str]:
        states = self.disease.state_names
        return [*states, *(f"new_{state}" for state in states), "infections"]

    @property
    def columns(self) -> list[str]:
        """What a run counts each day in the whole population, in the kernel's order."""
        flags = [f"on_{name}" for name in self.enabled_interventions]
        return [*self.disease_columns, *(COUNTS if flags else ()), *flags]

    @property
    def width(self) -> int:
        """The length of a row, which has `columns` and then the disease's for each age group."""
        groups = len(self.ages.groups) if self.ages else 0
        return len(self.columns) + groups * len(self.disease_columns)

    @property
    def steps_per_day(self) -> int:
        return MINUTES_A_DAY // self.step_minutes

    @property
    def rows_per_day(self) -> int:
        """The rows a day that plain runs keep. Every other study keeps one."""
        return MINUTES_A_DAY // self.output_minutes

    @property
    def space(self) -> Space | None:
        """The first layer, by name, in which people move."""
        layers = (layer for _, layer in sorted(self.contacts.tables().items()))
        return next((layer for layer in layers if isinstance(layer, Space)), None)

    @property
    def is_counted(self) -> bool:
        """Whether runs keep only the numbers of people in each stratum and state."""
        tables = (self.contacts, *self.contacts.tables().values())
        return any(table.storage == "counted" for table in tables)

    @property
    def day_zero(self) -> datetime.date | None:
        return self.start or (self.fit.start if self.fit else None)

    @property
    def has_dates(self) -> bool:
        """Whether any layer or intervention may depend on the date of day 0."""
        if any(layer.has_dates or layer.weekdays for layer in self.contacts.tables().values()):
            return True
        return any(one.has_dates or one.reads_a_file for one in self.enabled_interventions.values())

    def day_number(self, day: int | datetime.date) -> int:
        if isinstance(day, int):
            return day
        assert self.day_zero is not None
        return (day - self.day_zero).days

    @model_validator(mode="before")
    @classmethod
    def _with_implied_keys(cls, data: Any) -> Any:
        """Fill in `days` for runs until extinction, and `runs` for a number of networks."""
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

    def problems(self) -> Problems:
        yield from self._problems_with_runs()
        yield from self._problems_with_names()
        yield from self._problems_with_steps()
        yield from self._problems_with_contacts()
        yield from self._problems_with_ages()
        yield from self._problems_with_interventions()
        yield from self._problems_with_design()
        if self.population.revealed:
            features = [
                *revealing.in_contacts(self.contacts, self.ages),
                *revealing.in_choices(self.initial, self.enabled_interventions, self.population),
            ]
            yield from (("population.revealed", f"it does not go with {one}") for one in features)

    def _problems_with_runs(self) -> Problems:
        networks, each = self.contacts.networks, self.contacts.runs_per_network
        if networks and self.runs != (runs := networks * each):
            yield "runs", f"contacts.networks × contacts.runs_per_network is {runs}; change those"
        if networks and self.first_run % each:
            yield "first_run", f"must be a multiple of the {each} runs a network"
        layers, population = self.contacts.tables(), self.population
        is_sized = population.size or population.people or self.contacts.size
        if not is_sized and not any(layer.sets_the_size for layer in layers.values()):
            yield "population.size", "missing: give the number of people"
        if "initial" not in self.model_fields_set and not population.people:
            yield "initial", "missing"
        if self.until and self.days == MAX_DAYS and population.birth_rate:
            yield "days", "missing: with births, give the most that a run may last"
        if self.start and self.fit and self.fit.start not in (None, self.start):
            yield "fit.start", f"differs from start, which is {self.start}"
        for key, layer in layers.items():
            if layer.has_dates and not self.day_zero:
                yield f"{key}.dates", "these need `start`, the date of day 0"

    def _problems_with_names(self) -> Problems:
        first, *others = self.disease.state_names
        for state, people in self.initial.items():
            if state == first:
                yield f"initial.{state}", "leave it out: all who are not placed start there"
            if state not in others:
                yield f"initial.{state}", f"no such state. {choices(state, others)}"
            amount = people.count if isinstance(people, Choice) else people
            if isinstance(amount, str) and share(amount) > 1:
                yield f"initial.{state}", "a share can't pass 100%"
        for key, series in (self.fit.tables() if self.fit else {}).items():
            if unknown := first_unknown([series.observe], self.columns):
                yield f"{key}.observe", f"nothing is called {unknown}"

    def _problems_with_steps(self) -> Problems:
        if self.output_minutes % (step := self.step_minutes):
            yield "output_minutes", f"must be a multiple of step_minutes, which is {step:,}"
        if self.days > (most := most_days(step)):
            yield "days", f"the limit is {MAX_STEPS:,} steps, or {most:,} such days"
        if self.steps_per_day > 1:
            yield from ((key, "it needs steps of a whole day") for key in self._vital_rates())
            if self.ages and self.ages.aging:
                yield "ages.aging", "people age only with steps of a whole day; set it to false"

    def _vital_rates(self) -> list[str]:
        """The keys of the birth and death rates that are above 0."""
        rates = ("birth_rate", "death_rate")
        return [f"population.{rate}" for rate in rates if getattr(self.population, rate)]

    def _problems_with_contacts(self) -> Problems:
        for key, layer in self.contacts.tables().items():
            if self.disease.transmission_per == "stay" and not layer.has_network:
                yield "disease.transmission_per", f"it needs a network, and {key} is {layer.kind}"
            if self.is_counted and layer.kind != "complete":
                rule = f'only "complete" contacts can be counted, and {key} is "{layer.kind}"'
                yield "contacts.storage", f"{rule}. Where people meet again, it matters who is who"
            if self.population.birth_rate and not layer.takes_newborns:
                rule = f'newborns have no place in contacts of kind "{layer.kind}"; use [ages]'
                yield "population.birth_rate", rule
        for name, intervention in self.enabled_interventions.items():
            if intervention.needs_space and not self.space:
                yield f"interventions.{name}.kind", 'it needs contacts of kind "space"'

    def _problems_with_ages(self) -> Problems:
        if not self.ages:
            for key in self._keys_that_need_ages():
                yield key, "this needs an [ages] table, which may be empty"
            return
        yield from ((key, "with [ages], the life table does this") for key in self._vital_rates())
        active = self.disease.active_states
        healthy = [name for name in self.disease.state_names if name not in active]
        if unknown := first_unknown(self.ages.newborns or (), healthy):
            yield "ages.newborns", f"not into {unknown}"

    def _keys_that_need_ages(self) -> list[str]:
        """A table of any kind selects people by age with `ages` or with `by`."""
        named: dict[str, Any] = {
            "disease.groups": self.disease.groups or {},
            "interventions": self.enabled_interventions,
            "initial": self.initial,
        }
        tables = {f"{key}.{name}": named[key][name] for key in named for name in named[key]}
        tables |= self.fit.tables() if self.fit else {}
        by_age = ("oldest", "youngest")
        return [
            *(f"{key}.ages" for key, table in tables.items() if getattr(table, "ages", None)),
            *(f"{key}.by" for key, table in tables.items() if getattr(table, "by", "") in by_age),
            *(f"{key}.kind" for key, layer in self.contacts.tables().items() if layer.needs_ages),
            *["disease.maternal"] * bool(self.disease.maternal),
        ]

    def _problems_with_interventions(self) -> Problems:
        for name, intervention in self.enabled_interventions.items():
            if not re.fullmatch(r"[\w -]{1,40}", name):
                rule = "a name has up to 40 letters, digits, spaces, _ or -"
                yield "interventions", f"{shown(name)}: {rule}"
            if intervention.has_dates and not self.day_zero:
                yield f"interventions.{name}", "its dates need `start`, the date of day 0"
        if [table.kind for table in self.enabled_interventions.values()].count("testing") > 1:
            yield "interventions", "only one can be of the kind testing"
        columns = self.columns
        for name in self.disease.state_names:
            if columns.count(name) > 1:
                yield f"disease.states.{name}", "interventions have a count of that name"

    def _problems_with_design(self) -> Problems:
        design = self.design or Design()
        ranges = [key for key, axis in (self.sweep or {}).items() if isinstance(axis, Range)]
        if ranges and design.method == "grid":
            rule = 'missing. Or draw from the range, with [design] method = "latin" or "sobol"'
            yield f"sweep.{ranges[0]}.step", rule
        if self.sweep and not ranges and design.method != "grid":
            rule = "it draws from swept keys without a step, such as { from = 1, to = 2 }"
            yield "design.method", rule
        if self.sweep and design.rank and not self.fit:
            yield "design.rank", "needs a [fit] table that names the data"
