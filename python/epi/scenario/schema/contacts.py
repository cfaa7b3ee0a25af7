"""The `[contacts]` table: one kind of network, or named layers of them."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from epi.errors import choices, shown
from epi.scenario.schema.ages import Starts, check_starts
from epi.scenario.schema.contact_table import PAIR, Contacts, Size
from epi.scenario.schema.fields import (
    Count,
    FileName,
    KeyProblemError,
    NonNegative,
    Positive,
    Probability,
    Table,
    expecting,
)
from epi.scenario.schema.network_file import NetworkFile
from epi.scenario.schema.town import Town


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
    sizes: Annotated[list[Size], Field(min_length=1)] | None = None
    block_size: Size | None = None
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
    shape: Annotated[list[Size], Field(min_length=2, max_length=3)]
    wrap: bool = False
    diagonals: bool = False

    @property
    def own_size(self) -> int:
        return math.prod(self.shape)


class Tree(Contacts):
    kind: Literal["tree"]
    branching: Size = 2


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


_Length = Annotated[float, Field(ge=1e-6, le=1e12)]


class Space(Contacts):
    kind: Literal["space"]
    width: _Length
    height: _Length
    radius: NonNegative
    speed: NonNegative
    turns: Probability = 0.0
    speed_changes: Probability = 0.0
    positions: Annotated[list[str], PAIR, expecting('two attributes, as in ["x", "y"]')] | None = (
        None
    )
    storage: Literal["auto"] = "auto"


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
    | Annotated[Space, Tag("<Space>")]
    | Annotated[Shape, Tag("<Shape>")]
)


def _a_layer(table: Any) -> Any:
    table = _known_kind(table)
    if table["kind"] == "town":
        raise KeyProblemError("kind", "a town has layers of its own: put it in [contacts] itself")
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
    "space": Space,
    "town": Town,
    "layers": Layers,
}
AnyContacts = Annotated[
    _Single | Annotated[Town, Tag("<Town>")] | Annotated[Layers, Tag("<Layers>")],
    Discriminator(_tag),
    BeforeValidator(_known_kind),
]
