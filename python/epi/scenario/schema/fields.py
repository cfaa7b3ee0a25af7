"""The kinds of value that a scenario file holds, and the table that refuses unknown keys."""

import datetime
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from epi.errors import choices

MAX_DAYS = 100_000
MAX_PEOPLE = 2_000_000_000
# The largest whole number that TOML can write.
MAX_INTEGER = 2**63 - 1


class KeyProblemError(ValueError):
    """Raised while checking a table, about one of the keys within it."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class Table(BaseModel):
    # Deferred, so that a table is built once within the whole, and not also by itself.
    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )

    @classmethod
    def known_keys(cls) -> list[str]:
        return [field.alias or name for name, field in cls.model_fields.items()]

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            known = cls.known_keys()
            for key in data:
                if key not in known:
                    raise KeyProblemError(key, f"unknown key. {choices(key, known)}")
        return data


def _whole(value: object) -> object:
    """Lets 1e6 stand for a million."""
    exact = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return int(value) if exact and isinstance(value, float) else value


def expecting(forms: str) -> WrapValidator:
    """One plain message for a value with several forms, in place of one for each form."""

    def validate(value: object, handler: ValidatorFunctionWrapHandler) -> object:
        try:
            return handler(value)
        except ValidationError:
            raise ValueError(f"must be {forms}") from None

    return WrapValidator(validate)


WHOLE = BeforeValidator(_whole)
Count = Annotated[int, Field(ge=0, le=MAX_INTEGER), WHOLE]
Positive = Annotated[int, Field(ge=1, le=MAX_INTEGER), WHOLE]
Probability = Annotated[float, Field(ge=0, le=1), expecting("a probability, from 0 to 1")]
NonNegative = Annotated[float, Field(ge=0)]
FileName = Annotated[str, Field(min_length=1, pattern=r"^[^\x00]+$")]
# An order in which people are chosen, and the values that their attributes must have.
By = Literal["random", "highest_degree", "lowest_degree", "degree", "oldest", "youngest"]
Where = dict[
    str,
    Annotated[
        str | bool | int | Annotated[list[str | bool | int], Field(min_length=1)],
        expecting("text or a whole number, or a list of them"),
    ],
]


def _date(value: object) -> object:
    return datetime.date.fromisoformat(value) if isinstance(value, str) else value


def in_days(years: float) -> int:
    return round(365 * years)


def _rising(ages: list[float]) -> list[float]:
    if len(ages) == 2 and in_days(ages[0]) >= in_days(ages[1]):
        raise ValueError
    return ages


def day_range(ages: list[float] | None) -> list[int] | None:
    """The first day of an `AgeRange`, and the first that is past it."""
    return None if ages is None else [*map(in_days, ages), 10**9][:2]


Date = Annotated[datetime.date, BeforeValidator(_date)]
Day = Annotated[
    Annotated[int, Field(ge=0, le=MAX_DAYS), WHOLE] | Date, expecting("a day's number, or a date")
]
Years = Annotated[float, Field(ge=0, le=200)]
AgeRange = Annotated[
    list[Years],
    Field(min_length=1, max_length=2),
    AfterValidator(_rising),
    expecting("[from, below] in years, such as [5, 15]; or [65] for that age and over"),
]
