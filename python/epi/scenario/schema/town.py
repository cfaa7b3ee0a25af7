"""`kind = "town"`: groups of several kinds, leisure between them, and households."""

from itertools import accumulate, pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from epi.errors import choices, shown
from epi.scenario.schema.contact_table import PAIR, Contacts, Hours
from epi.scenario.schema.fields import (
    WHOLE,
    AgeRange,
    FileName,
    KeyProblemError,
    Probability,
    Table,
    expecting,
)

_Share = Annotated[float, Field(ge=0, le=100)]


class Part(Contacts):
    """One of a town's layers. It shares the town's people and networks."""

    kind: Literal["town"] = "town"

    @classmethod
    def known_keys(cls) -> list[str]:
        shared = ("kind", "name", "size", "storage", "networks", "runs_per_network")
        return [key for key in super().known_keys() if key not in shared]


class Groups(Part):
    share: Probability
    members: Annotated[
        list[Annotated[int, Field(ge=1, le=10_000), WHOLE]],
        PAIR,
        expecting("[least, most] in a group, each from 1 to 10,000"),
    ]
    ages: AgeRange | None = None
    template: FileName | None = None
    hours: Hours | None = Field(default=[[9.0, 17.0]])

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.members[0] > self.members[1]:
            raise KeyProblemError("members", "the least comes first")
        if self.ages and len(self.ages) == 1:
            raise KeyProblemError("ages", "give both ends, as in [65, 101]")
        return self


class Weak(Table):
    chance: Probability = 0.13
    share: _Share = 0.063
    # By one kind and then the other, in place of `share`.
    shares: dict[str, dict[str, _Share]] | None = None


class Strong(Weak):
    chance: Probability = 0.01
    share: _Share = 0.126


class Leisure(Part):
    weak: Weak = Field(default_factory=Weak)
    strong: Strong = Field(default_factory=Strong)
    hours: Hours | None = Field(default=[[17.0, 20.0]])


class Family(Part):
    members: Annotated[int, Field(ge=1, le=1000), WHOLE] = 4
    hours: Hours | None = Field(default=[[20.0, 9.0]])


class Town(Contacts):
    kind: Literal["town"]
    groups: Annotated[dict[str, Groups], Field(min_length=1, max_length=20)]
    leisure: Leisure = Field(default_factory=Leisure)
    family: Family = Field(default_factory=Family)
    threshold: Probability = 1.0
    exponent: Annotated[float, Field(ge=0, le=10)] = 1.75
    high_risk: Probability = 1.0
    low_risk_factor: Annotated[float, Field(ge=1e-9, le=1)] = 1.0

    def tables(self) -> dict[str, Contacts]:
        own = {f"contacts.groups.{name}": table for name, table in self.groups.items()}
        return own | {"contacts.leisure": self.leisure, "contacts.family": self.family}

    def people(self, size: int) -> dict[str, range]:
        """The ids of each kind, which follow one another in the order of the kinds' names."""
        names = sorted(self.groups)
        reached = list(accumulate((self.groups[name].share for name in names), initial=0))
        ends = [round(size * share / reached[-1]) for share in reached]
        return {name: range(*span) for name, span in zip(names, pairwise(ends), strict=True)}

    @property
    def has_ages(self) -> bool:
        return any(kind.ages for kind in self.groups.values())

    @model_validator(mode="after")
    def _holds_together(self) -> Self:
        if self.is_scheduled:
            rule = "give weight, hours, weekdays and dates in each group, in leisure or in family"
            raise KeyProblemError("kind", rule)
        for name, kind in self.groups.items():
            if name in ("", "leisure", "family") or set(name) & set('."'):
                rule = "a name has no dots or quotes, and is not leisure or family"
                raise KeyProblemError("groups", f"{shown(name)}: {rule}")
            if self.has_ages and not kind.ages:
                raise KeyProblemError(f"groups.{name}.ages", "missing: the other kinds have ages")
        if abs((total := sum(kind.share for kind in self.groups.values())) - 1) > 0.005:
            raise KeyProblemError("groups", f"their shares add up to {total:.4g}, and not to 1")
        for strength in ("weak", "strong"):
            shares = getattr(self.leisure, strength).shares or {}
            for name in {*shares, *(other for row in shares.values() for other in row)}:
                if name not in self.groups:
                    problem = f"no kind is {shown(name)}. {choices(name, self.groups)}"
                    raise KeyProblemError(f"leisure.{strength}.shares", problem)
        return self
