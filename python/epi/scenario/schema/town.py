"""`kind = "town"`: workplaces, schools and other groups, leisure between them, and households."""

from functools import cache
from itertools import accumulate, pairwise
from typing import Annotated, Literal

from pydantic import Field
from pydantic.fields import FieldInfo

from epi.errors import first_unknown, shown
from epi.scenario.schema.contact_table import Contacts, Hours
from epi.scenario.schema.fields import (
    PAIR,
    WHOLE,
    AgeRange,
    FileName,
    Probability,
    Problems,
    Table,
    expecting,
    is_plain_name,
)
from epi.scenario.schema.markers import Inside, Key

_Share = Annotated[float, Field(ge=0, le=100)]


class TownLayer(Contacts):
    """One of a town's layers, which shares the town's people and networks."""

    takes_newborns = False

    kind: Literal["town"] = "town"

    @classmethod
    @cache
    def fields_by_key(cls) -> dict[str, FieldInfo]:
        shared = ("kind", "name", "size", "storage", "networks", "runs_per_network")
        return {key: field for key, field in cls.model_fields.items() if key not in shared}


class Groups(TownLayer):
    share: Probability
    members: Annotated[
        list[Annotated[int, Field(ge=1, le=10_000), WHOLE]],
        PAIR,
        expecting("[least, most] in a group, each from 1 to 10,000"),
    ]
    ages: AgeRange | None = None
    template: FileName | None = None
    hours: Hours | None = Field(default=[[9.0, 17.0]])

    def problems(self) -> Problems:
        if self.members[0] > self.members[1]:
            yield "members", "the least comes first"
        if self.ages and len(self.ages) == 1:
            yield "ages", "give both ends, as in [65, 101]"


class Weak(Table):
    chance: Probability = 0.13
    share: _Share = 0.063
    # Replaces `share` for a pair of occupations, by the first and then the second.
    shares: dict[str, dict[str, _Share]] | None = None


class Strong(Weak):
    chance: Probability = 0.01
    share: _Share = 0.126


class Leisure(TownLayer):
    weak: Annotated[Weak, Inside(Key.VARIABLE)] = Field(default_factory=Weak)
    strong: Annotated[Strong, Inside(Key.VARIABLE)] = Field(default_factory=Strong)
    hours: Hours | None = Field(default=[[17.0, 20.0]])


class Family(TownLayer):
    members: Annotated[int, Field(ge=1, le=1000), WHOLE, Key.VARIABLE] = 4
    hours: Hours | None = Field(default=[[20.0, 9.0]])


class Town(Contacts):
    gives_attributes = ("group", "household", "occupation")

    kind: Literal["town"]
    groups: Annotated[dict[str, Groups], Field(min_length=1, max_length=20)]
    leisure: Leisure = Field(default_factory=Leisure)
    family: Family = Field(default_factory=Family)
    threshold: Annotated[Probability, Key.VARIABLE] = 1.0
    exponent: Annotated[float, Field(ge=0, le=10), Key.VARIABLE] = 1.75
    high_risk: Annotated[Probability, Key.VARIABLE] = 1.0
    low_risk_factor: Annotated[float, Field(ge=1e-9, le=1), Key.VARIABLE] = 1.0

    def tables(self) -> dict[str, Contacts]:
        groups = {f"contacts.groups.{name}": table for name, table in self.groups.items()}
        return groups | {"contacts.leisure": self.leisure, "contacts.family": self.family}

    def occupations(self, size: int) -> dict[str, range]:
        """Each kind of group is an occupation. Their ids follow one another, in order of name."""
        names = sorted(self.groups)
        reached = list(accumulate((self.groups[name].share for name in names), initial=0))
        ends = [round(size * share / reached[-1]) for share in reached]
        return {name: range(*span) for name, span in zip(names, pairwise(ends), strict=True)}

    def age_ranges(self, size: int) -> list[tuple[range, list[float]]]:
        occupations = self.occupations(size).items()
        return [(ids, ages) for name, ids in occupations if (ages := self.groups[name].ages)]

    def problems(self) -> Problems:
        if self.is_scheduled:
            rule = "give weight, hours, weekdays and dates in each group, in leisure or in family"
            yield "kind", rule
        for name, group in self.groups.items():
            if name in ("leisure", "family") or not is_plain_name(name):
                rule = "a name has no dots or quotes, and is not leisure or family"
                yield "groups", f"{shown(name)}: {rule}"
            if not group.ages and any(other.ages for other in self.groups.values()):
                yield f"groups.{name}.ages", "missing: the other kinds have ages"
        if abs((total := sum(group.share for group in self.groups.values())) - 1) > 0.005:
            yield "groups", f"their shares add up to {total:.4g}, and not to 1"
        for strength in ("weak", "strong"):
            shares = getattr(self.leisure, strength).shares or {}
            names = [*shares, *(other for row in shares.values() for other in row)]
            if unknown := first_unknown(names, self.groups):
                yield f"leisure.{strength}.shares", f"no kind is {unknown}"
