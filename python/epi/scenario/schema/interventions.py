"""The `[interventions.NAME]` tables.

A new kind is a subclass of `Intervention`, listed in `_TABLES`. Its keys reach the kernel as they
are, unless `lowering.interventions` has a function for the kind.
"""

import datetime
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Discriminator, Field, Tag

from epi.scenario.schema.curve import Curve
from epi.scenario.schema.disease import Delay
from epi.scenario.schema.fields import (
    AgeRange,
    By,
    Count,
    Date,
    NonNegative,
    OneOf,
    Probability,
    Problems,
    SignedDay,
    Table,
    Where,
    WholeDays,
    expecting,
    require_kind,
)
from epi.scenario.schema.markers import RulesOut

# What a run with interventions also counts each day, in the kernel's order.
COUNTS = ("doses", "detected", "traced", "imports", "isolated")
_NUMBER_OR_CURVE = expecting(
    "a number of at least 0, or a curve: { days = [0, 30], values = [1, 0.4] }, or "
    '{ file = "mobility.csv", column = "index" }'
)


class Threshold(Table):
    count: str
    above: Annotated[NonNegative | None, RulesOut(lambda *_: ["below"])] = None
    below: Annotated[NonNegative | None, RulesOut(lambda *_: ["above"])] = None
    cumulative: bool = False

    def problems(self) -> Problems:
        if (self.above is None) == (self.below is None):
            yield "above", "give either above or below"


class Intervention(Table):
    """The base of every kind of intervention, with the keys that say when it is on."""

    #: The members of `COUNTS` that the kind adds to.
    counts: ClassVar[tuple[str, ...]] = ()
    #: Whether the kind is something that people choose to do, which a comparison turns on and off.
    is_policy: ClassVar[bool] = True
    #: Whether the scenario must have contacts of the kind "space".
    needs_space: ClassVar[bool] = False

    kind: str
    enabled: bool = True
    start: SignedDay = 0
    end: SignedDay | None = None
    days: WholeDays | None = None
    when: Threshold | None = None
    until: Threshold | None = None

    @property
    def has_dates(self) -> bool:
        return any(isinstance(value, datetime.date) for _, value in self)

    @property
    def reads_a_file(self) -> bool:
        return any(isinstance(value, Curve) and value.file for _, value in self)


class Transmission(Intervention):
    kind: Literal["transmission"]
    factor: Annotated[
        Annotated[NonNegative, _NUMBER_OR_CURVE, Tag("<number>")]
        | Annotated[Curve, Tag("<curve>")],
        Discriminator(lambda own: "<curve>" if isinstance(own, dict | Curve) else "<number>"),
    ]
    layers: list[str] | None = None

    @property
    def has_dates(self) -> bool:
        return super().has_dates or (isinstance(self.factor, Curve) and self.factor.has_dates)


class Seasonal(Intervention):
    is_policy = False

    kind: Literal["seasonal"]
    amplitude: Probability
    peak: Annotated[float | Date, expecting("a day's number, or a date")] = 0.0
    period: Annotated[float, Field(ge=2)] = 365.0
    layers: list[str] | None = None


class Vaccination(Intervention):
    counts = ("doses",)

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

    def problems(self) -> Problems:
        if self.moves_to and (self.mode == "leaky" or self.waning is not None):
            rule = "give that state a susceptibility and a duration, in place of mode and waning"
            yield "moves_to", rule


class Testing(Intervention):
    counts = ("detected", "traced", "isolated")

    kind: Literal["testing"]
    states: list[str] | None = None
    chance: Probability
    delay: Delay = 0
    adherence: Probability = 1.0
    isolation_days: WholeDays = 10
    effect: Probability = 1.0
    except_layers: list[str] | None = None
    tracing: Probability = 0.0
    tracing_delay: Delay = 0
    quarantine_days: WholeDays = 10
    traced_layers: list[str] | None = None


class Movement(Intervention):
    needs_space = True

    kind: Literal["movement"]
    factor: Annotated[float, Field(ge=0, le=1000)]
    adherence: Probability = 1.0


class Imports(Intervention):
    counts = ("imports",)
    is_policy = False

    kind: Literal["imports"]
    count: Count = 0
    per_day: NonNegative = 0.0


_TABLES = (Transmission, Seasonal, Vaccination, Testing, Movement, Imports)
_KINDS = {kind: table for table in _TABLES for kind in table.kinds()}


def _with_kind(table: Any) -> Any:
    if not isinstance(table, dict):
        raise ValueError("must be a table, as in [interventions.NAME]")
    require_kind(table, _KINDS, "missing, unless the intervention's name is mistyped")
    return table


AnyIntervention = Annotated[Intervention, OneOf(_TABLES, _KINDS), BeforeValidator(_with_kind)]
