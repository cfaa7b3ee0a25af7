"""The scenario file's schema. Rules between numbers are the kernel's, which checks every point."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from epi.errors import choices, shown
from epi.scenario.disease import Disease
from epi.scenario.fields import (
    MAX_DAYS,
    MAX_PEOPLE,
    WHOLE,
    Count,
    FileName,
    KeyProblemError,
    NonNegative,
    Positive,
    Table,
    expecting,
)
from epi.scenario.fit import Fit
from epi.scenario.sweep import Axis, Design, Range

FORMAT = 1
MAX_RUNS = 1_000_000_000

VitalRate = Annotated[float, Field(ge=0, le=365_000)]


class Population(Table):
    size: Annotated[int, Field(ge=1, le=MAX_PEOPLE), WHOLE] | None = None
    birth_rate: VitalRate = 0.0
    death_rate: VitalRate = 0.0


class RandomContacts(Table):
    kind: Literal["random"]
    mean_degree: NonNegative
    storage: Literal["auto", "stored", "revealed"] = "auto"
    runs_per_network: Positive = 1


class CompleteContacts(Table):
    kind: Literal["complete"]
    storage: Literal["auto"] = "auto"


class FileContacts(Table):
    kind: Literal["file"]
    path: FileName
    header: bool | None = None
    columns: (
        Annotated[
            list[Positive | str],
            Field(min_length=2, max_length=2),
            expecting('two column numbers or names, such as [1, 2] or ["from", "to"]'),
        ]
        | None
    ) = None
    storage: Literal["auto", "stored"] = "auto"


CONTACT_KINDS: dict[str, type[Table]] = {
    "random": RandomContacts,
    "complete": CompleteContacts,
    "file": FileContacts,
}

Initial = Annotated[
    Count | Annotated[str, Field(pattern=r"^\s*([0-9]*\.)?[0-9]+\s*%\s*$")] | list[str | int],
    expecting('a whole number of people, a share such as "1%", or a list of labels'),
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
    runs: Annotated[int, Field(ge=1, le=MAX_RUNS), WHOLE] = 1
    first_run: Count = 0
    seed: Count | None = None
    population: Population = Population()
    contacts: RandomContacts | CompleteContacts | FileContacts = Field(discriminator="kind")
    disease: Disease
    initial: dict[str, Initial]
    sweep: Annotated[dict[str, Axis], Field(min_length=1, max_length=64)] | None = None
    design: Design | None = None
    fit: Fit | None = None
    provenance: Provenance | None = None

    @property
    def columns(self) -> list[str]:
        """What a run counts each day, in the kernel's order."""
        states = self.disease.state_names
        return [*states, *(f"new_{state}" for state in states), "infections"]

    @field_validator("contacts", mode="before")
    @classmethod
    def _known_kind(cls, contacts: object) -> object:
        if (
            isinstance(contacts, dict)
            and str(kind := contacts.get("kind", "")) not in CONTACT_KINDS
        ):
            problem = "unknown kind" if kind else "missing"
            raise KeyProblemError("kind", f"{problem}. {choices(str(kind), CONTACT_KINDS)}")
        return contacts

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        from_file = isinstance(self.contacts, FileContacts)
        if self.population.size is None and not from_file:
            raise KeyProblemError("population.size", "missing: give the number of people")
        first, *others = self.disease.state_names
        for state, people in self.initial.items():
            key = f"initial.{state}"
            if state == first:
                raise KeyProblemError(key, "leave it out: all who are not placed start there")
            if state not in others:
                raise KeyProblemError(key, f"no such state. {choices(state, others)}")
            if isinstance(people, list) and not from_file:
                raise KeyProblemError(key, "only a network file has labels; give a count")
            if isinstance(people, str) and share(people) > 1:
                raise KeyProblemError(key, "a share can't pass 100%")
        for key, table in (self.fit.tables() if self.fit else {}).items():
            if (observed := table.observe) not in self.columns:
                problem = f"nothing is called {shown(observed)}. {choices(observed, self.columns)}"
                raise KeyProblemError(f"{key}.observe", problem)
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
