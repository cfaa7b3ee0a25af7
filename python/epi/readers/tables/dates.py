"""Dates as people write them. The order of day and month is decided for a whole column.

A date is returned as its ordinal, as in `datetime.date.toordinal`.
"""

import datetime
import re
import unicodedata
from collections.abc import Iterable, Mapping
from contextlib import suppress

import polars as pl

from epi.errors import shown
from epi.readers.tables.options import option
from epi.readers.tables.table import Table

# The names are in English, Spanish, Portuguese, French, German, Italian, Dutch and Russian, without
# accents.
_MONTHS = (
    "january enero janeiro janvier januari gennaio январь января",
    "february febrero fevereiro fevrier februari febbraio февраль февраля",
    "march marzo marco mars marz mrz maart mrt марта",
    "april abril avril aprile апрель апреля",
    "may mayo maio mai maggio mei маи мая",
    "june junio junho juin juni giugno июнь июня",
    "july julio julho juillet juli luglio июль июля",
    "augustus agosto aout августа",
    "september septiembre setembro septembre settembre сентябрь сентября",
    "october octubre outubro octobre oktober ottobre октябрь октября",
    "november noviembre novembro novembre ноябрь ноября",
    "december diciembre dezembro decembre dezember dicembre декабрь декабря",
)
_CLOCK = re.compile(
    r"(?:,? |t|:)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]\.?m\.?)? ?(?:z|utc|gmt|[+-][\d:]{2,5})?$"
)
_FILLERS = re.compile(
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:de|of)\b"
    # R puts an X before a column's name that starts with a digit.
    r"|^x(?=\d)"
)
_PART = r"([0-9]{1,4}|[a-zа-я]{3,10})"  # noqa: RUF001
_BREAK = r"(?:[-/., ]+|(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d))"
_PARTS = re.compile(rf"{_PART}{_BREAK}{_PART}{_BREAK}{_PART}\.?")
_ORDERS = ("dmy", "mdy", "ymd")


def month_number(word: str) -> int | None:
    """Read a month from its number, its name, or the first three or more letters of its name."""
    if number := re.fullmatch(r"([0-9]{1,2})[月월]?", word):
        return int(number[1])
    word = _without_accents(word)
    found = [
        number
        for number, names in enumerate(_MONTHS, start=1)
        if len(word) >= 3 and f" {word}" in f" {names}"
    ]
    return found[0] if len(found) == 1 else None


def date_meanings(cell: str) -> dict[str, int]:
    """Map each order in which the cell is a date (dmy, mdy or ymd) to the date that it then is."""
    if len(cell) > 60:
        return {}
    with suppress(ValueError):
        day = datetime.datetime.fromisoformat(cell.replace("/", "-")).toordinal()
        return dict.fromkeys(_ORDERS, day)
    if not (parts := _parts(cell)):
        return {}
    days = {order: _ordinal(parts, order) for order in _ORDERS}
    if len(parts[0]) == 4 and parts[0].isdigit():
        days = dict.fromkeys(_ORDERS, days["ymd"])
    elif not (parts[0] + parts[1]).isdigit():
        named = days["dmy"] or days["mdy"]
        days = {"dmy": named, "mdy": named, "ymd": days["ymd"] or named}
    return {order: day for order, day in days.items() if day}


def read_dates(
    table: Table,
    lines: Mapping[str, int],
    column: Iterable[str],
    order: str | None,
    notes: list[str],
) -> dict[str, int]:
    """Map each cell in `lines` to its date. `order` is the user's option `date_order`.

    If these cells don't show the order of day and month, the rest of their `column` may.
    """
    days: dict[str, dict[str, int]] = {}
    orders = [order] if order else list(_ORDERS)
    reason = f"which is given in {option('date_order')}"
    for cell, line in lines.items():
        days[cell] = date_meanings(cell)
        if not days[cell]:
            rule = "write dates as 2009-06-14, weeks as 2009-W24, or number the days or weeks"
            raise table.problem(line, f"{shown(cell)} is not a time: {rule}")
        left = [each for each in orders if each in days[cell]]
        if not left:
            problem = f"{shown(cell)} is not a date in the order {orders[0]}, {reason}"
            raise table.problem(line, problem)
        if left[0] != orders[0] or not reason.startswith("which line"):
            reason = reason if order else f"which line {line} has ({shown(cell)})"
        orders = left

    def span(order: str) -> int:
        ordinals = [day[order] for day in days.values()]
        return max(ordinals) - min(ordinals)

    # A date such as 14/06/09 could have its year first, but seldom does. That order is kept only if
    # it brings the dates closer together.
    if orders[1:] and orders[-1] == "ymd" and span("ymd") >= min(map(span, orders[:-1])):
        orders.pop()
    doubtful = [cell for cell in days if len({days[cell][order] for order in orders}) > 1]
    for other in column if doubtful else ():
        possible = date_meanings(other)
        orders = [each for each in orders if each in possible] or orders
        if len(orders) == 1:
            break
    if doubtful and len(orders) > 1:
        cell = doubtful[0]
        dates = " or ".join(str(datetime.date.fromordinal(days[cell][o])) for o in orders)
        raise table.problem(
            lines[cell],
            f"the date {shown(cell)} may be {dates}, and no other date shows the order of day "
            f"and month. Give {option('date_order', *orders)}",
        )
    cell = next(iter(days))
    if (parts := _parts(cell)) and not any(len(p) == 4 and p.isdigit() for p in parts):
        date = datetime.date.fromordinal(days[cell][orders[0]])
        notes.append(f"Years have two digits: read {shown(cell)} as {date}.")
    return {cell: day[orders[0]] for cell, day in days.items()}


def read_timestamps(table: Table, place: int) -> pl.Series:
    """Return the date of each row, from a long column of dates that may have times of day.

    Unlike `read_dates`, this makes no guess about the order, and offers no option to give it.
    """
    # Removing the times of day leaves few distinct cells to parse.
    dates = without_times_of_day(table.column(place))
    orders, meanings = set(_ORDERS), {}
    for date in dates.unique(maintain_order=True):
        meanings[date] = date_meanings(date)
        if not (orders := orders & set(meanings[date])):
            problem = f"{shown(date)} is not a date like the others; write dates as 2009-06-14"
            raise table.row_problem(dates.index_of(date) or 0, problem)
    for date, days in meanings.items():
        if len({days[order] for order in orders}) > 1:
            problem = f"no date shows the order of day and month in {shown(date)}"
            raise table.row_problem(
                dates.index_of(date) or 0, f"{problem}; write dates as 2009-06-14"
            )
    ordinals = {date: float(days[min(orders)]) for date, days in meanings.items()}
    return dates.replace_strict(ordinals, return_dtype=pl.Float64)


def without_times_of_day(cells: pl.Series) -> pl.Series:
    return cells.str.replace(r"[T ]\d\d?:\d\d.*", "")


def _without_accents(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _parts(cell: str) -> tuple[str, ...]:
    """Split a date into its three parts, without any weekday or time of day."""
    # East Asian dates have a sign after each part, as in 2021年4月1日.
    cell = re.sub("[年月日년월일]", " ", cell)
    text = _FILLERS.sub("", _CLOCK.sub("", " ".join(_without_accents(cell).split())))
    match = _PARTS.fullmatch(text.strip())
    return match.groups() if match else ()


def _ordinal(parts: tuple[str, ...], order: str) -> int | None:
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    try:
        # Two digits mean 1969 to 2068, as they do in C and Python.
        century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
        return datetime.date(century + int(year), month_number(month) or 0, int(day)).toordinal()
    except ValueError:
        return None
