"""The base class of all tables, and the types of value that several tables share."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, Literal, TypeAlias, Union, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    Tag,
    ValidationError,
    WrapValidator,
    model_validator,
)
from pydantic.fields import FieldInfo
from pydantic_core import CoreSchema, core_schema

from epi.errors import choices
from epi.scenario.schema.markers import Key

MAX_DAYS = 100_000
MAX_PEOPLE = 2_000_000_000
# The largest whole number that TOML can write.
MAX_INTEGER = 2**63 - 1
# In days, the end of a range of ages that has no upper bound.
NO_AGE_LIMIT = 10**9

# Pairs of a key within a table and what is wrong with its value.
Problems: TypeAlias = Iterator[tuple[str, str]]


class KeyProblemError(ValueError):
    """Raised while checking a table, about one of the keys within it."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class Table(BaseModel):
    """A TOML table, which refuses unknown keys."""

    # Building every table's validator takes longer than a small run. So each is built by itself,
    # when a scenario first has such a table.
    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        """Within another table, stand for a call to this table's own validator."""
        if handler.field_name is None:
            return handler(source)
        # With the name that pydantic gives the table itself, the JSON Schema defines it only once.
        name = f"{cls.__module__}.{cls.__qualname__}:{id(cls)}"
        return core_schema.no_info_plain_validator_function(cls.model_validate, ref=name)

    @classmethod
    def __get_pydantic_json_schema__(
        cls, schema: CoreSchema, handler: GetJsonSchemaHandler
    ) -> dict[str, Any]:
        """Describe the table in full, also where a call stands for it."""
        if schema["type"] == "function-plain":
            cls.model_rebuild()
            schema = cls.__pydantic_core_schema__
        return handler(schema)

    @classmethod
    @cache
    def fields_by_key(cls) -> dict[str, FieldInfo]:
        return {field.alias or name: field for name, field in cls.model_fields.items()}

    @classmethod
    def known_keys(cls) -> list[str]:
        return list(cls.fields_by_key())

    @classmethod
    def kinds(cls) -> tuple[str, ...]:
        """The values of `kind` that select this table."""
        return get_args(cls.model_fields["kind"].annotation) if "kind" in cls.model_fields else ()

    def problems(self) -> Problems:
        """Check the rules between the table's keys, once each key is valid by itself.

        Only the first problem is asked for, so each rule may rely on those before it. A problem
        with the table as a whole is raised as a `ValueError`.
        """
        return iter(())

    def model_post_init(self, _context: object) -> None:
        if problem := next(self.problems(), None):
            raise KeyProblemError(*problem)

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, data: Any) -> Any:
        known = cls.fields_by_key()
        if isinstance(data, Mapping) and (unknown := [key for key in data if key not in known]):
            raise KeyProblemError(unknown[0], f"unknown key. {choices(unknown[0], known)}")
        return data


@dataclass(frozen=True, eq=False)
class OneOf:
    """Marks a field that holds one of `tables`, chosen by looking up its `kind` in `kinds`."""

    tables: Sequence[type[Table]]
    kinds: Mapping[str, type[Table]]

    def __get_pydantic_core_schema__(self, _source: object, handler: Any) -> Any:
        def _tag(table: Any) -> str:
            chosen = self.kinds[table["kind"]] if isinstance(table, dict) else type(table)
            return f"<{chosen.__name__}>"

        tagged = tuple(Annotated[table, Tag(f"<{table.__name__}>")] for table in self.tables)
        return handler.generate_schema(Annotated[Union[tagged], Discriminator(_tag)])  # noqa: UP007


def require_kind(table: dict[str, Any], kinds: Mapping[str, type[Table]], if_missing: str) -> None:
    if (kind := str(table.get("kind", ""))) not in kinds:
        problem = "unknown kind" if kind else if_missing
        raise KeyProblemError("kind", f"{problem}. {choices(kind, kinds)}")


def expecting(forms: str) -> WrapValidator:
    """Give one plain message for a value with several forms, in place of one for each form."""

    def validate(value: object, handler: Any) -> object:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError(f"must be {forms}") from None

    return WrapValidator(validate)


def is_plain_name(name: str) -> bool:
    """Whether a name that the user chose can be one part of a dotted key."""
    return bool(name) and not set(name) & set('."')


def in_days(years: float) -> int:
    return round(365 * years)


def day_range(ages: list[float] | None) -> list[int] | None:
    """The first day of an `AgeRange`, and the first day that is past it."""
    return None if ages is None else [*map(in_days, ages), NO_AGE_LIMIT][:2]


def _whole(value: object) -> object:
    """Let 1e6 stand for a million."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return value


def _date(value: object) -> object:
    return datetime.date.fromisoformat(value) if isinstance(value, str) else value


def _rising(ages: list[float]) -> list[float]:
    if len(ages) == 2 and in_days(ages[0]) >= in_days(ages[1]):
        raise ValueError
    return ages


WHOLE = BeforeValidator(_whole)
PAIR = Field(min_length=2, max_length=2)
Count = Annotated[int, Field(ge=0, le=MAX_INTEGER), WHOLE]
Positive = Annotated[int, Field(ge=1, le=MAX_INTEGER), WHOLE]
Size = Annotated[int, Field(ge=1, le=MAX_PEOPLE), WHOLE]
WholeDays = Annotated[int, Field(ge=0, le=MAX_DAYS), WHOLE]
Probability = Annotated[float, Field(ge=0, le=1), expecting("a probability, from 0 to 1")]
NonNegative = Annotated[float, Field(ge=0)]
FileName = Annotated[str, Field(min_length=1, pattern=r"^[^\x00]+$"), Key.FILE]
Text = Annotated[str, Key.TEXT]
# The order in which people are chosen.
By = Literal["random", "highest_degree", "lowest_degree", "degree", "oldest", "youngest"]
# The values that people's attributes must have, by the attribute's name.
Where = dict[
    str,
    Annotated[
        str | bool | int | Annotated[list[str | bool | int], Field(min_length=1)],
        expecting("text or a whole number, or a list of them"),
    ],
]
Date = Annotated[datetime.date, BeforeValidator(_date)]
Day = Annotated[WholeDays | Date, expecting("a day's number, or a date")]
SignedDay = Annotated[
    Annotated[int, Field(ge=-MAX_DAYS, le=MAX_DAYS), WHOLE] | Date,
    expecting("a day's number, or a date"),
]
Years = Annotated[float, Field(ge=0, le=200)]
AgeRange = Annotated[
    list[Years],
    Field(min_length=1, max_length=2),
    AfterValidator(_rising),
    expecting("[from, below] in years, such as [5, 15]; or [65] for that age and over"),
]
