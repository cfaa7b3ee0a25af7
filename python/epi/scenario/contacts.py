"""The `[contacts]` table: one kind of network, or named layers of them."""

import datetime
import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from epi.errors import choices, shown
from epi.scenario.ages import Starts, check_starts
from epi.scenario.fields import (
    MAX_PEOPLE,
    WHOLE,
    Count,
    Day,
    FileName,
    KeyProblemError,
    NonNegative,
    Positive,
    Probability,
    Table,
    expecting,
)
from epi.scenario.network_file import NetworkFile

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def _weekday(name: object) -> str:
    known = [day for day in WEEKDAYS if str(name).casefold() in (day, day[:3])]
    if not known:
        raise ValueError(f"no such day. {choices(str(name), WEEKDAYS)}")
    return known[0]


def _spans(value: Any) -> Any:
    """One pair stands for a list of it."""
    is_pair = isinstance(value, list) and value and not isinstance(value[0], list)
    return [value] if is_pair else value


_Size = Annotated[int, Field(ge=1, le=MAX_PEOPLE), WHOLE]
_Pair = Field(min_length=2, max_length=2)
Hours = Annotated[
    list[Annotated[list[Annotated[float, Field(ge=0, le=24)]], _Pair]],
    BeforeValidator(_spans, json_schema_input_type=list[float] | list[list[float]]),
    expecting("[from, to] in hours from 0 to 24, such as [9, 17]; or a list of those"),
]
Dates = Annotated[
    list[Annotated[list[Day], _Pair]],
    BeforeValidator(_spans, json_schema_input_type=list[Day] | list[list[Day]]),
    expecting("[first, last] as dates or day numbers; or a list of those"),
]


class Contacts(Table):
    """What every kind has. The last four say when, and how much, its contacts are made."""

    kind: str
    name: str | None = None
    size: _Size | None = None
    storage: Literal["auto", "stored"] = "auto"
    networks: Positive | None = None
    runs_per_network: Positive = 1
    weight: Annotated[float, Field(ge=0, le=1e6)] | None = None
    hours: Hours | None = None
    weekdays: list[Annotated[str, BeforeValidator(_weekday)]] | None = None
    dates: Dates | None = None

    def tables(self) -> dict[str, "Contacts"]:
        """Each layer by its key."""
        return {"contacts": self}

    @property
    def own_size(self) -> int | None:
        return self.size

    @property
    def sets_the_size(self) -> bool:
        return self.own_size is not None

    @property
    def has_dates(self) -> bool:
        return any(isinstance(day, datetime.date) for span in self.dates or () for day in span)

    @property
    def is_scheduled(self) -> bool:
        return any(
            part is not None for part in (self.weight, self.hours, self.weekdays, self.dates)
        )

    def _one_of(self, *keys: str) -> None:
        if sum(getattr(self, key) is not None for key in keys) != 1:
            raise KeyProblemError(keys[0], f"give exactly one of {', '.join(keys)}")


class Random(Contacts):
    kind: Literal["random"]
    mean_degree: NonNegative
    storage: Literal["auto", "stored", "revealed"] = "auto"  # type: ignore[assignment]


class Complete(Contacts):
    kind: Literal["complete"]
    storage: Literal["auto"] = "auto"


class File(Contacts, NetworkFile):
    kind: Literal["file"]
    repeat: bool | None = None

    @property
    def sets_the_size(self) -> bool:
        return True

    @model_validator(mode="after")
    def _repeats_a_replay(self) -> Self:
        if self.repeat and not self.replay:
            raise KeyProblemError("repeat", "only contacts with replay = true can start again")
        return self


class Gnm(Contacts):
    kind: Literal["gnm"]
    mean_degree: NonNegative | None = None
    edges: Count | None = None

    @model_validator(mode="after")
    def _has_a_count(self) -> Self:
        self._one_of("mean_degree", "edges")
        return self


class SmallWorld(Contacts):
    kind: Literal["small_world"]
    mean_degree: Count
    rewiring: Probability = 0.1


class ScaleFree(Contacts):
    kind: Literal["scale_free"]
    mean_degree: NonNegative


class Overdispersed(Table):
    mean: NonNegative
    dispersion: NonNegative


class PowerLaw(Table):
    exponent: NonNegative
    min: Positive = 1
    max: Positive


class DegreeLaw(Table):
    fixed: Count | None = None
    poisson: NonNegative | None = None
    negative_binomial: Overdispersed | None = None
    power: PowerLaw | None = None
    table: Annotated[list[NonNegative], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _one_law(self) -> Self:
        if len(self.model_fields_set) != 1:
            raise ValueError(f"must be one law. The laws are: {', '.join(self.known_keys())}")
        if self.table and not any(self.table):
            raise KeyProblemError("table", "needs a weight above 0")
        return self


class Degrees(Contacts):
    kind: Literal["degrees"]
    law: DegreeLaw | None = None
    sequence: Annotated[list[Count], Field(min_length=1)] | None = None
    attribute: str | None = None

    @property
    def own_size(self) -> int | None:
        return len(self.sequence) if self.sequence else self.size

    @model_validator(mode="after")
    def _has_degrees(self) -> Self:
        self._one_of("law", "sequence", "attribute")
        return self


class Blocks(Contacts):
    kind: Literal["blocks"]
    sizes: Annotated[list[_Size], Field(min_length=1)] | None = None
    block_size: _Size | None = None
    chances: list[list[Probability]] | None = None
    within: NonNegative | None = None
    between: NonNegative | None = None

    @property
    def own_size(self) -> int | None:
        return sum(self.sizes) if self.sizes else self.size

    @model_validator(mode="after")
    def _holds_together(self) -> Self:
        self._one_of("sizes", "block_size")
        self._one_of("within", "chances")
        if rows := self.chances:
            if self.between is not None:
                raise KeyProblemError("between", "goes with `within`; `chances` says it all")
            square = {len(rows), *map(len, rows)} == {len(self.sizes or ())}
            if not square or rows != [list(column) for column in zip(*rows, strict=True)]:
                raise KeyProblemError(
                    "chances", "must be symmetric, with a row for each of `sizes`"
                )
        return self


class Geometric(Contacts):
    kind: Literal["geometric"]
    mean_degree: NonNegative
    wrap: bool = True


class Lattice(Contacts):
    kind: Literal["lattice"]
    shape: Annotated[list[_Size], Field(min_length=2, max_length=3)]
    wrap: bool = False
    diagonals: bool = False

    @property
    def own_size(self) -> int:
        return math.prod(self.shape)


class Tree(Contacts):
    kind: Literal["tree"]
    branching: _Size = 2


class AgeMatrix(Contacts):
    kind: Literal["age_matrix"]
    matrix: Annotated[
        FileName | list[list[NonNegative]], expecting("a file's name, or a list of rows of numbers")
    ]
    groups: Starts | None = None

    @model_validator(mode="after")
    def _rises(self) -> Self:
        check_starts(self.groups or [0], "groups")
        return self


class Shape(Contacts):
    kind: Literal["star", "path"]


def _known_kind(table: Any) -> Any:
    if not isinstance(table, dict):
        raise ValueError("must be a table")
    table = {"kind": "layers"} | table if "layers" in table else table
    if (kind := str(table.get("kind", ""))) not in KINDS:
        problem = "unknown kind" if kind else "missing"
        raise KeyProblemError("kind", f"{problem}. {choices(kind, KINDS)}")
    return table


def _tag(table: Any) -> str:
    kind = table["kind"] if isinstance(table, dict) else table.kind
    return f"<{KINDS[kind].__name__}>"


_Single = (
    Annotated[Random, Tag("<Random>")]
    | Annotated[Complete, Tag("<Complete>")]
    | Annotated[File, Tag("<File>")]
    | Annotated[Gnm, Tag("<Gnm>")]
    | Annotated[SmallWorld, Tag("<SmallWorld>")]
    | Annotated[ScaleFree, Tag("<ScaleFree>")]
    | Annotated[Degrees, Tag("<Degrees>")]
    | Annotated[Blocks, Tag("<Blocks>")]
    | Annotated[Geometric, Tag("<Geometric>")]
    | Annotated[Lattice, Tag("<Lattice>")]
    | Annotated[Tree, Tag("<Tree>")]
    | Annotated[AgeMatrix, Tag("<AgeMatrix>")]
    | Annotated[Shape, Tag("<Shape>")]
)


def _a_layer(table: Any) -> Any:
    table = _known_kind(table)
    for key in {"layers", "networks"} & set(table):
        raise KeyProblemError(key, "belongs in [contacts] itself, not in a layer")
    return table


class Layers(Contacts):
    kind: Literal["layers"]
    layers: Annotated[
        dict[str, Annotated[_Single, Discriminator(_tag), BeforeValidator(_a_layer)]],
        Field(min_length=1, max_length=64),
    ]

    def tables(self) -> dict[str, Contacts]:
        return {f"contacts.layers.{name}": table for name, table in self.layers.items()}

    @model_validator(mode="after")
    def _holds_together(self) -> Self:
        if self.is_scheduled:
            raise KeyProblemError("layers", "give weight, hours, weekdays and dates in each layer")
        for name in self.layers:
            if not name or set(name) & set('."'):
                raise KeyProblemError("layers", f"{shown(name)}: a name has no dots or quotes")
        return self


KINDS: dict[str, type[Contacts]] = {
    "random": Random,
    "complete": Complete,
    "file": File,
    "gnm": Gnm,
    "small_world": SmallWorld,
    "scale_free": ScaleFree,
    "degrees": Degrees,
    "blocks": Blocks,
    "geometric": Geometric,
    "lattice": Lattice,
    "star": Shape,
    "path": Shape,
    "tree": Tree,
    "age_matrix": AgeMatrix,
    "layers": Layers,
}
AnyContacts = Annotated[
    _Single | Annotated[Layers, Tag("<Layers>")], Discriminator(_tag), BeforeValidator(_known_kind)
]
