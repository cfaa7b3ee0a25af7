"""The `[ages]` table."""

from typing import Annotated

from pydantic import Discriminator, Field, Tag

from epi.scenario.schema.disease import Branches
from epi.scenario.schema.fields import FileName, Problems, Table, Where, Years, expecting, in_days
from epi.scenario.schema.markers import Inside, Key


class TableFile(Table):
    path: FileName
    column: str | int | None = None
    where: Where | None = None


_File = Annotated[
    Annotated[FileName, expecting("a file's name, or { path = ..., column = ... }"), Tag("<name>")]
    | Annotated[TableFile, Tag("<table>")],
    Discriminator(lambda given: "<table>" if isinstance(given, dict | TableFile) else "<name>"),
]
Files = Annotated[
    Annotated[_File, Tag("<one>")]
    | Annotated[list[_File], Field(min_length=1, max_length=20), Tag("<several>")],
    Discriminator(lambda given: "<several>" if isinstance(given, list) else "<one>"),
]
# The first age of each age group.
GroupStarts = Annotated[list[Years], Field(min_length=1, max_length=200)]


def problems_with_groups(starts: list[float]) -> Problems:
    days = list(map(in_days, starts))
    if days[0] != 0 or days != sorted(set(days)):
        yield "groups", "give the first age of each group, rising from 0"


class Ages(Table):
    pyramid: Files | None = None
    attribute: str | None = None
    mean: Annotated[float, Field(ge=0, le=100)] | None = None
    sd: Annotated[float, Field(ge=0.1, le=1000)] | None = None
    life_table: Files | None = None
    groups: GroupStarts = Field(default=[0, 1, 5, 15, 45, 65])
    aging: bool = True
    newborns: Annotated[Branches | None, Inside(Key.VARIABLE)] = None

    @property
    def sources(self) -> list[str]:
        """The keys that were given to say how old people are at the start."""
        return [key for key in ("pyramid", "attribute", "mean") if getattr(self, key) is not None]

    def problems(self) -> Problems:
        yield from problems_with_groups(self.groups)
        if len(self.sources) > 1:
            yield self.sources[1], "give either a pyramid, an attribute or a mean"
        if self.sd and self.mean is None:
            yield "mean", "missing: it goes with sd"
