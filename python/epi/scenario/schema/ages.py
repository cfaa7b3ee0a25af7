"""The `[ages]` table."""

from typing import Annotated, Self

from pydantic import Discriminator, Field, Tag, model_validator

from epi.scenario.schema.disease import Branches
from epi.scenario.schema.fields import (
    FileName,
    KeyProblemError,
    Table,
    Where,
    Years,
    expecting,
    in_days,
)


class TableFile(Table):
    path: FileName
    column: str | int | None = None
    where: Where | None = None


_One = Annotated[
    Annotated[FileName, expecting("a file's name, or { path = ..., column = ... }"), Tag("<name>")]
    | Annotated[TableFile, Tag("<table>")],
    Discriminator(lambda given: "<table>" if isinstance(given, dict | TableFile) else "<name>"),
]
Files = Annotated[
    Annotated[_One, Tag("<one>")]
    | Annotated[list[_One], Field(min_length=1, max_length=20), Tag("<several>")],
    Discriminator(lambda given: "<several>" if isinstance(given, list) else "<one>"),
]
Starts = Annotated[list[Years], Field(min_length=1, max_length=200)]


def check_starts(starts: list[float], key: str) -> None:
    days = list(map(in_days, starts))
    if days[0] != 0 or days != sorted(set(days)):
        raise KeyProblemError(key, "give the first age of each group, rising from 0")


class Ages(Table):
    pyramid: Files | None = None
    attribute: str | None = None
    mean: Annotated[float, Field(ge=0, le=100)] | None = None
    sd: Annotated[float, Field(ge=0.1, le=1000)] | None = None
    life_table: Files | None = None
    groups: Starts = Field(default=[0, 1, 5, 15, 45, 65])
    aging: bool = True
    newborns: Branches | None = None

    @property
    def sources(self) -> list[str]:
        """The keys that say how old people are at the start."""
        return [key for key in ("pyramid", "attribute", "mean") if getattr(self, key) is not None]

    @model_validator(mode="after")
    def _holds_together(self) -> Self:
        check_starts(self.groups, "groups")
        if len(self.sources) > 1:
            raise KeyProblemError(self.sources[1], "give either a pyramid, an attribute or a mean")
        if self.sd and self.mean is None:
            raise KeyProblemError("mean", "missing: it goes with sd")
        return self
