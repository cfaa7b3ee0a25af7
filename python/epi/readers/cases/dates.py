"""Dates as people write them. The order of day and month is decided for a whole column."""

import datetime
import re
import unicodedata
from collections.abc import Iterable, Mapping
from contextlib import suppress

from epi.errors import shown
from epi.readers.tables.reading import Reading, option
from epi.readers.tables.table import Table

# In English, Spanish, Portuguese, French, German and Italian, without accents.
_MONTHS = (
    "january enero janeiro janvier januar gennaio",
    "february febrero fevereiro fevrier februar febbraio",
    "march marzo marco mars marz mrz",
    "april abril avril aprile",
    "may mayo maio mai maggio",
    "june junio junho juin juni giugno",
    "july julio julho juillet juli luglio",
    "august agosto aout",
    "september septiembre setembro septembre settembre",
    "october octubre outubro octobre oktober ottobre",
    "november noviembre novembro novembre",
    "december diciembre dezembro decembre dezember dicembre",
)
_CLOCK = re.compile(
    r"(?:,? |t|:)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]\.?m\.?)? ?(?:z|utc|gmt|[+-][\d:]{2,5})?$"
)
_FILLERS = re.compile(
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:de|of)\b"
    # R puts an X before a column's name that starts with a digit.
    r"|^x(?=\d)"
)
_PART = r"([0-9]{1,4}|[a-z]{3,10})"
_BREAK = r"(?:[-/., ]+|(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d))"
_PARTS = re.compile(rf"{_PART}{_BREAK}{_PART}{_BREAK}{_PART}\.?")
_ORDERS = ("dmy", "mdy", "ymd")


def month_number(word: str) -> int | None:
    """From its number, its name, or the first three or more letters of that."""
    if re.fullmatch(r"[0-9]{1,2}", word):
        return int(word)
    word = _plain(word)
    found = [
        number
        for number, names in enumerate(_MONTHS, start=1)
        if len(word) >= 3 and f" {word}" in f" {names}"
    ]
    return found[0] if len(found) == 1 else None


def meanings(cell: str) -> dict[str, int]:
    """The day's ordinal under each order in which the cell is a date."""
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
    table: Table, lines: Mapping[str, int], others: Iterable[str], reading: Reading
) -> dict[str, int]:
    """The ordinal of each cell in `lines`. `others` are the rest of their column."""
    days: dict[str, dict[str, int]] = {}
    orders = [reading.date_order] if reading.date_order else list(_ORDERS)
    reason = f"which is given in {option('date_order')}"
    for cell, line in lines.items():
        days[cell] = meanings(cell)
        if not days[cell]:
            rule = "write dates as 2009-06-14, weeks as 2009-W24, or number the days or weeks"
            raise table.problem(line, f"{shown(cell)} is not a time: {rule}")
        left = [order for order in orders if order in days[cell]]
        if not left:
            problem = f"{shown(cell)} is not a date in the order {orders[0]}, {reason}"
            raise table.problem(line, problem)
        if left[0] != orders[0] or not reason.startswith("which line"):
            reason = reason if reading.date_order else f"which line {line} has ({shown(cell)})"
        orders = left

    def span(order: str) -> int:
        ordinals = [day[order] for day in days.values()]
        return max(ordinals) - min(ordinals)

    # Nearly any 14/06/09 could have its year first, and seldom does.
    if orders[1:] and orders[-1] == "ymd" and span("ymd") >= min(map(span, orders[:-1])):
        orders.pop()
    doubtful = [cell for cell in days if len({days[cell][order] for order in orders}) > 1]
    for other in others if doubtful else ():
        possible = meanings(other)
        orders = [order for order in orders if order in possible] or orders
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
        reading.notes.append(f"Years have two digits: read {shown(cell)} as {date}.")
    return {cell: day[orders[0]] for cell, day in days.items()}


def _plain(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def _parts(cell: str) -> tuple[str, ...]:
    text = _FILLERS.sub("", _CLOCK.sub("", " ".join(_plain(cell).split())))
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
