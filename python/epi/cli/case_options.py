"""The options that say how to read a file of cases."""

from typing import Annotated, Any, Literal

import typer

from epi.errors import InputError, shown


def choose(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="What to read")


def flag(name: str, text: str) -> Any:
    return typer.Option(name, help=text, rich_help_panel="What to read")


def _settle(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Where the file is ambiguous")


Where = Annotated[
    list[str] | None,
    choose("Keep the rows with this value. Repeat it for more columns or values.", "COL=VALUE"),
]
Time = Annotated[str | None, choose("The column of times.", "NAME")]
Sheet = Annotated[str | None, choose("The sheet of a workbook.", "NAME")]
First = Annotated[str | None, choose("The first date, week or number to keep.", "TIME")]
Last = Annotated[str | None, choose("The last date, week or number to keep.", "TIME")]
PeriodDays = Annotated[
    int | None, choose("The length of a period. A longer one joins the file's.", "DAYS")
]
LineList = Annotated[
    bool,
    typer.Option(
        "--line-list",
        help="Each row is one case, whatever it looks like.",
        rich_help_panel="Where the file is ambiguous",
    ),
]
Encoding = Annotated[str | None, _settle("The text's encoding, if it is not Unicode.", "NAME")]
Empty = Annotated[
    Literal["missing", "zero"] | None, _settle("What an empty cell, or a period without a row, is.")
]
Repeats = Annotated[Literal["sum"] | None, _settle("Add up rows of the same time.")]
Falls = Annotated[
    Literal["lower", "skip"] | None,
    _settle("Where a total falls: lower the earlier counts, or skip the later one."),
]
Missing = Annotated[
    list[str] | None, _settle("Another sign for a missing value. Repeatable.", "TEXT")
]
Decimal = Annotated[Literal[".", ","] | None, _settle("The decimal mark.")]
DateOrder = Annotated[
    Literal["dmy", "mdy", "ymd"] | None, _settle("The order of day, month and year.")
]
DateMarks = Annotated[
    Literal["start", "end"] | None, _settle("The day of its period that a date gives.")
]
Weeks = Annotated[Literal["iso", "mmwr"] | None, _settle("The system of weeks.")]


def conditions(where: list[str]) -> dict[str, Any]:
    from epi.readers.tables.table import fold

    names: dict[str, str] = {}
    values: dict[str, list[str]] = {}
    for text in where:
        name, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"--where {shown(text)}: write COL=VALUE, as in country=Spain")
        values.setdefault(names.setdefault(fold(name), name.strip()), []).append(value)
    return {name: listed if listed[1:] else listed[0] for name, listed in values.items()}
