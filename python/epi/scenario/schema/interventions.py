"""The `[interventions.NAME]` tables."""

import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from epi.errors import choices
from epi.scenario.schema.disease import Delay
from epi.scenario.schema.fields import (
    MAX_DAYS,
    WHOLE,
    AgeRange,
    By,
    Count,
    Date,
    Day,
    KeyProblemError,
    NonNegative,
    Probability,
    Table,
    Where,
    expecting,
)

# What a run with interventions also counts each day, in the kernel's order.
COUNTS = ("doses", "detected", "traced", "imports", "isolated")
_Days = Annotated[int, Field(ge=0, le=MAX_DAYS), WHOLE]


class Threshold(Table):
    count: str
    above: NonNegative | None = None
    below: NonNegative | None = None
    cumulative: bool = False

    @model_validator(mode="after")
    def _one_side(self) -> Self:
        if (self.above is None) == (self.below is None):
            raise KeyProblemError("above", "give either above or below")
        return self


class Intervention(Table):
    kind: str
    enabled: bool = True
    start: Day = 0
    end: Day | None = None
    days: _Days | None = None
    when: Threshold | None = None
    until: Threshold | None = None

    @property
    def has_dates(self) -> bool:
        return any(isinstance(value, datetime.date) for _, value in self)

    @property
    def counts(self) -> tuple[str, ...]:
        """Those of `COUNTS` that it adds to."""
        return ()


class Transmission(Intervention):
    kind: Literal["transmission"]
    factor: NonNegative
    layers: list[str] | None = None


class Seasonal(Intervention):
    kind: Literal["seasonal"]
    amplitude: Probability
    peak: Annotated[float | Date, expecting("a day's number, or a date")] = 0.0
    period: Annotated[float, Field(ge=2)] = 365.0
    layers: list[str] | None = None


class Vaccination(Intervention):
    kind: Literal["vaccination"]
    coverage: Probability = 1.0
    doses_per_day: NonNegative | None = None
    hour: Annotated[float, Field(ge=0, le=24)] | None = None
    by: By = "random"
    ages: AgeRange | None = None
    where: Where | None = None
    mode: Literal["all_or_nothing", "leaky"] = "all_or_nothing"
    efficacy: Annotated[
        Probability | dict[str, Probability],
        expecting("from 0 to 1, or that for each state, as in { S = 0.9, E = 0 }"),
    ] = 1.0
    delay: Delay = 0
    waning: Delay | None = None
    moves_to: str | None = None

    @property
    def counts(self) -> tuple[str, ...]:
        return ("doses",)

    @model_validator(mode="after")
    def _protects_or_moves(self) -> Self:
        if self.moves_to and (self.mode == "leaky" or self.waning is not None):
            rule = "give that state a susceptibility and a duration, in place of mode and waning"
            raise KeyProblemError("moves_to", rule)
        return self


class Testing(Intervention):
    kind: Literal["testing"]
    states: list[str] | None = None
    chance: Probability
    delay: Delay = 0
    adherence: Probability = 1.0
    isolation_days: _Days = 10
    effect: Probability = 1.0
    except_layers: list[str] | None = None
    tracing: Probability = 0.0
    tracing_delay: Delay = 0
    quarantine_days: _Days = 10
    traced_layers: list[str] | None = None

    @property
    def counts(self) -> tuple[str, ...]:
        return ("detected", "traced", "isolated")


class Movement(Intervention):
    kind: Literal["movement"]
    factor: Annotated[float, Field(ge=0, le=1000)]
    adherence: Probability = 1.0


class Imports(Intervention):
    kind: Literal["imports"]
    count: Count = 0
    per_day: NonNegative = 0.0

    @property
    def counts(self) -> tuple[str, ...]:
        return ("imports",)


KINDS: dict[str, type[Intervention]] = {
    "transmission": Transmission,
    "seasonal": Seasonal,
    "vaccination": Vaccination,
    "testing": Testing,
    "movement": Movement,
    "imports": Imports,
}


def _known_kind(table: Any) -> Any:
    if not isinstance(table, dict):
        raise ValueError("must be a table, as in [interventions.NAME]")
    if (kind := str(table.get("kind", ""))) not in KINDS:
        problem = "unknown kind" if kind else "missing, unless the intervention's name is mistyped"
        raise KeyProblemError("kind", f"{problem}. {choices(kind, KINDS)}")
    return table


AnyIntervention = Annotated[
    Annotated[Transmission, Tag("<transmission>")]
    | Annotated[Seasonal, Tag("<seasonal>")]
    | Annotated[Vaccination, Tag("<vaccination>")]
    | Annotated[Testing, Tag("<testing>")]
    | Annotated[Movement, Tag("<movement>")]
    | Annotated[Imports, Tag("<imports>")],
    Discriminator(lambda table: f"<{table['kind'] if isinstance(table, dict) else table.kind}>"),
    BeforeValidator(_known_kind),
]
