"""The `[contacts]` table, which has one kind of contacts or named layers of several kinds.

A new kind is a subclass of `Contacts`, listed in `_LAYER_KINDS`. Its keys reach the kernel's
generator of that name as they are, unless `lowering.contacts` has a function for the kind.
"""

import math
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from epi.errors import shown
from epi.scenario.schema.ages import GroupStarts, problems_with_groups
from epi.scenario.schema.contact_table import KINDS, Contacts
from epi.scenario.schema.fields import (
    PAIR,
    Count,
    FileName,
    KeyProblemError,
    NonNegative,
    OneOf,
    Positive,
    Probability,
    Problems,
    Size,
    Table,
    expecting,
    is_plain_name,
    require_kind,
)
from epi.scenario.schema.markers import Inside, Key
from epi.scenario.schema.network_file import NetworkFile
from epi.scenario.schema.town import Town

_Degree = Annotated[NonNegative, Key.VARIABLE]
_Length = Annotated[float, Field(ge=1e-6, le=1e12)]
_Coordinates = Annotated[list[str], PAIR, expecting('two attributes, as in ["x", "y"]')]


class Random(Contacts):
    is_built_for_each_run = False

    kind: Literal["random"]
    mean_degree: _Degree
    storage: Annotated[Literal["auto", "stored", "revealed", "counted"], Key.SAME_NETWORK] = "auto"  # type: ignore[assignment]


class Complete(Contacts):
    has_network = False
    is_built_for_each_run = False

    kind: Literal["complete"]


class File(Contacts, NetworkFile):
    is_built_for_each_run = False

    kind: Literal["file"]
    repeat: bool | None = None

    @property
    def sets_the_size(self) -> bool:
        return True

    @property
    def is_traceable(self) -> bool:
        return not self.replay

    def problems(self) -> Problems:
        if self.repeat and not self.replay:
            yield "repeat", "only contacts with replay = true can start again"


class Gnm(Contacts):
    kind: Literal["gnm"]
    mean_degree: _Degree | None = None
    edges: Annotated[Count | None, Key.VARIABLE] = None

    def problems(self) -> Problems:
        return self._exactly_one_of("mean_degree", "edges")


class SmallWorld(Contacts):
    kind: Literal["small_world"]
    mean_degree: Annotated[Count, Key.VARIABLE]
    rewiring: Annotated[Probability, Key.VARIABLE] = 0.1


class ScaleFree(Contacts):
    kind: Literal["scale_free"]
    mean_degree: _Degree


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
    negative_binomial: Annotated[Overdispersed | None, Key.LAW_PARAMETERS] = None
    power: Annotated[PowerLaw | None, Key.LAW_PARAMETERS] = None
    table: Annotated[list[NonNegative], Field(min_length=1)] | None = None

    def problems(self) -> Problems:
        if len(self.model_fields_set) != 1:
            raise ValueError(f"must be one law. The laws are: {', '.join(self.known_keys())}")
        if self.table and not any(self.table):
            yield "table", "needs a weight above 0"


class Degrees(Contacts):
    kind: Literal["degrees"]
    law: Annotated[DegreeLaw | None, Inside(Key.VARIABLE)] = None
    sequence: Annotated[list[Count], Field(min_length=1)] | None = None
    attribute: str | None = None

    @property
    def own_size(self) -> int | None:
        return len(self.sequence) if self.sequence else self.size

    def problems(self) -> Problems:
        return self._exactly_one_of("law", "sequence", "attribute")


class Blocks(Contacts):
    is_built_for_each_run = False

    kind: Literal["blocks"]
    sizes: Annotated[list[Size], Field(min_length=1)] | None = None
    block_size: Annotated[Size | None, Key.VARIABLE] = None
    chances: list[list[Probability]] | None = None
    within: _Degree | None = None
    between: _Degree | None = None

    @property
    def own_size(self) -> int | None:
        return sum(self.sizes) if self.sizes else self.size

    def problems(self) -> Problems:
        yield from self._exactly_one_of("sizes", "block_size")
        yield from self._exactly_one_of("within", "chances")
        if rows := self.chances:
            if self.between is not None:
                yield "between", "goes with `within`; `chances` says it all"
            is_square = {len(rows), *map(len, rows)} == {len(self.sizes or ())}
            if not is_square or rows != [list(column) for column in zip(*rows, strict=True)]:
                yield "chances", "must be symmetric, with a row for each of `sizes`"


class Geometric(Contacts):
    kind: Literal["geometric"]
    mean_degree: _Degree
    wrap: bool = True


class Lattice(Contacts):
    is_built_for_each_run = False

    kind: Literal["lattice"]
    shape: Annotated[list[Size], Field(min_length=2, max_length=3)]
    wrap: bool = False
    diagonals: bool = False

    @property
    def own_size(self) -> int:
        return math.prod(self.shape)


class Shape(Contacts):
    is_built_for_each_run = False

    kind: Literal["star", "path"]


class Tree(Contacts):
    is_built_for_each_run = False

    kind: Literal["tree"]
    branching: Annotated[Size, Key.VARIABLE] = 2


class AgeMatrix(Contacts):
    needs_ages = True
    is_built_for_each_run = False

    kind: Literal["age_matrix"]
    matrix: Annotated[
        FileName | list[list[NonNegative]], expecting("a file's name, or a list of rows of numbers")
    ]
    groups: GroupStarts | None = None

    def problems(self) -> Problems:
        return problems_with_groups(self.groups or [0])


class Space(Contacts):
    has_network = False
    takes_newborns = False

    kind: Literal["space"]
    width: _Length
    height: _Length
    radius: Annotated[NonNegative, Key.VARIABLE]
    speed: Annotated[NonNegative, Key.VARIABLE]
    turns: Annotated[Probability, Key.VARIABLE] = 0.0
    speed_changes: Annotated[Probability, Key.VARIABLE] = 0.0
    positions: _Coordinates | None = None
    storage: Literal["auto"] = "auto"


# The kinds that can be the whole of `[contacts]` or one layer, in the order that messages list.
_LAYER_KINDS: list[type[Contacts]] = [
    *(Random, Complete, File, Gnm, SmallWorld, ScaleFree, Degrees, Blocks, Geometric, Lattice),
    *(Shape, Tree, AgeMatrix, Space),
]
# `epi schema` lists the plain shapes last.
_LAYER_TABLES = sorted(_LAYER_KINDS, key=lambda table: table is Shape)


def _with_kind(table: Any) -> Any:
    if not isinstance(table, dict):
        raise ValueError("must be a table")
    table = {"kind": "layers"} | table if "layers" in table else table
    require_kind(table, KINDS, "missing")
    return table


def _as_layer(table: Any) -> Any:
    table = _with_kind(table)
    if (kind := table["kind"]) != "layers" and KINDS[kind] not in _LAYER_KINDS:
        rule = f"a {kind} has layers of its own: put it in [contacts] itself"
        raise KeyProblemError("kind", rule)
    if misplaced := sorted({"layers", "networks"} & set(table)):
        raise KeyProblemError(misplaced[0], "belongs in [contacts] itself, not in a layer")
    return table


_Layer = Annotated[Contacts, OneOf(_LAYER_TABLES, KINDS), BeforeValidator(_as_layer), Key.GRAPH]


class Layers(Contacts):
    kind: Literal["layers"]
    layers: Annotated[dict[str, _Layer], Field(min_length=1, max_length=64)]

    def tables(self) -> dict[str, Contacts]:
        return {f"contacts.layers.{name}": table for name, table in self.layers.items()}

    def problems(self) -> Problems:
        if self.is_scheduled:
            yield "layers", "give weight, hours, weekdays and dates in each layer"
        for name in self.layers:
            if not is_plain_name(name):
                yield "layers", f"{shown(name)}: a name has no dots or quotes"


# The kinds that have layers of their own, and so can only be the whole of `[contacts]`.
_LAYERED_KINDS: list[type[Contacts]] = [Town, Layers]
KINDS.update({kind: table for table in _LAYER_KINDS + _LAYERED_KINDS for kind in table.kinds()})
AnyContacts = Annotated[
    Contacts, OneOf(_LAYER_TABLES + _LAYERED_KINDS, KINDS), BeforeValidator(_with_kind)
]
