"""The keys that every kind of contacts has, and what the rest of epi may ask of any kind."""

import datetime
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field

from epi.errors import choices
from epi.scenario.schema.fields import PAIR, Day, Positive, Problems, Size, Table, Text, expecting
from epi.scenario.schema.markers import Key, RulesOut

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def _weekday(name: object) -> str:
    for day in WEEKDAYS:
        if str(name).casefold() in (day, day[:3]):
            return day
    raise ValueError(f"no such day. {choices(str(name), WEEKDAYS)}")


def _as_pairs(value: Any) -> Any:
    """Let one pair stand for a list of one pair."""
    is_pair = isinstance(value, list) and value and not isinstance(value[0], list)
    return [value] if is_pair else value


Hours = Annotated[
    list[Annotated[list[Annotated[float, Field(ge=0, le=24)]], PAIR]],
    BeforeValidator(_as_pairs, json_schema_input_type=list[float] | list[list[float]]),
    expecting("[from, to] in hours from 0 to 24, such as [9, 17]; or a list of those"),
    Key.SAME_NETWORK,
]
_Dates = Annotated[
    list[Annotated[list[Day], PAIR]],
    BeforeValidator(_as_pairs, json_schema_input_type=list[Day] | list[list[Day]]),
    expecting("[first, last] as dates or day numbers; or a list of those"),
]
_Weekdays = list[Annotated[str, BeforeValidator(_weekday)]]


# The table of each kind of contacts, which `schema.contacts` fills in.
KINDS: dict[str, type[Table]] = {}


def _keys_of_other_kinds(kind: object, table: dict[str, Any]) -> set[str]:
    return set(table) - set(KINDS[str(kind)].known_keys()) if str(kind) in KINDS else set()


class Contacts(Table):
    """The base of every kind of contacts. A kind overrides what is not true of it."""

    #: Whether contacts are the edges of a network, and not chance meetings.
    has_network: ClassVar[bool] = True
    #: Whether people who are born at `population.birth_rate` can join the contacts.
    takes_newborns: ClassVar[bool] = True
    #: Whether the scenario must have an `[ages]` table.
    needs_ages: ClassVar[bool] = False
    #: Whether a run needs the whole of a network of its own, even in a revealed population.
    is_built_for_each_run: ClassVar[bool] = True
    #: The attributes that the kind gives everyone, in place of a file's columns of those names.
    gives_attributes: ClassVar[tuple[str, ...]] = ()

    kind: Annotated[str, RulesOut(_keys_of_other_kinds)]
    name: Annotated[Text | None, Key.SAME_NETWORK] = None
    size: Size | None = None
    storage: Annotated[Literal["auto", "stored", "counted"], Key.SAME_NETWORK] = "auto"
    networks: Annotated[Positive | None, RulesOut(lambda *_: ["runs"], at_top=True)] = None
    runs_per_network: Positive = 1
    # The schedule, which says how much and when the contacts are made.
    weight: Annotated[float, Field(ge=0, le=1e6), Key.VARIABLE | Key.SAME_NETWORK] | None = None
    hours: Hours | None = None
    weekdays: Annotated[_Weekdays | None, Key.SAME_NETWORK] = None
    dates: Annotated[_Dates | None, Key.SAME_NETWORK] = None

    def tables(self) -> dict[str, "Contacts"]:
        """The table of each layer, by its dotted key."""
        return {"contacts": self}

    def runs_per_network_of(self, layer: "Contacts") -> int:
        """A layer's own `runs_per_network`, or else that of the whole table."""
        return (layer if "runs_per_network" in layer.model_fields_set else self).runs_per_network

    def occupations(self, size: int) -> dict[str, range]:
        """The ids of the people of each occupation, if the kind divides people that way."""
        return {}

    def age_ranges(self, size: int) -> list[tuple[range, list[float]]]:
        """Ranges of ids, each with its `AgeRange`, if the kind says how old its people are."""
        return []

    @property
    def own_size(self) -> int | None:
        """The number of people, if the table's keys say it."""
        return self.size

    @property
    def sets_the_size(self) -> bool:
        """Whether `population.size` may be left out."""
        return self.own_size is not None

    @property
    def is_traceable(self) -> bool:
        return self.has_network

    @property
    def has_dates(self) -> bool:
        return any(isinstance(day, datetime.date) for span in self.dates or () for day in span)

    @property
    def is_scheduled(self) -> bool:
        return (self.weight, self.hours, self.weekdays, self.dates) != (None,) * 4

    def _exactly_one_of(self, *keys: str) -> Problems:
        if sum(getattr(self, key) is not None for key in keys) != 1:
            yield keys[0], f"give exactly one of {', '.join(keys)}"
