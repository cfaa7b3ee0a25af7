"""Age groups as people write them, and whether they cover every age once."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

from epi.errors import shown
from epi.readers.tables.dates import date_meanings, month_number
from epi.readers.tables.table import Table

_OLDEST = 150
_YEARS = r"(?<![a-z])(?:years?|yrs?|y(?! m)|años?|anos?|ans?|jahre?)\b\.?(?: old| of age)?|^aged?s?"
_MONTHS = r"(?<![a-z])(?:months?|mos?|m|mes(?:es)?|mois)\b\.?(?: old)?"
_AGE = r"[0-9]{1,3}(?:\.[0-9]{1,6})?"
_FROM, _TO = rf"(?P<start>{_AGE})", rf"(?P<end>{_AGE})"
_UPWARDS = r"\+|plus|(?:and|or|&) (?:over|older|above|more|up)|[yo] m[aá]s|et plus|und mehr"
_FORMS = (
    ("single", _FROM),
    # A range counts completed years or months, so 0-4 ends at the fifth birthday.
    ("completed", r"(?:de )?(?P<start>[0-9]{1,3}) ?(?:-+|to|a|à|bis|_) ?(?P<end>[0-9]{1,3})"),
    ("completed", r"(?:<=|≤) ?(?P<end>[0-9]{1,3})"),
    ("exact", rf"(?:<|under|less than|menos de) ?{_TO}"),
    ("exact", rf"{_FROM} ?(?:-|to) ?(?:<|under) ?{_TO}"),
    ("exact", rf"\[{_FROM}, ?{_TO}\)"),
    ("open", rf"{_FROM} ?(?:{_UPWARDS})"),
    ("open", rf"(?:>=|≥) ?{_FROM}"),
    ("open", rf"\[{_FROM}, ?inf[)\]]"),
    ("over", rf"(?:>|over) ?{_FROM}"),
)


@dataclass(frozen=True)
class AgeGroup:
    """An age group. Its ages are in years, as fractions so that groups of months meet exactly."""

    text: str
    # The form is the name of the pattern in `_FORMS` that the text matched.
    form: str
    start: Fraction
    # The end is None if the text doesn't give one, as in 5 or 85+.
    end: Fraction | None


def parse_age_group(cell: str) -> AgeGroup | None:
    if len(cell) > 60:
        return None
    text = re.sub("[\u2010-\u2015\u2212]", "-", " ".join(cell.casefold().split()))
    text, years = re.subn(_YEARS, "", text)
    text, months = re.subn(_MONTHS, "", text)
    text, unit = " ".join(text.split()), Fraction(1, 12 if months else 1)
    for form, pattern in () if years and months else _FORMS:
        if match := re.fullmatch(pattern, text):
            ages = match.groupdict()
            start = Fraction(ages.get("start", 0)) * unit
            end = (Fraction(ages["end"]) + (form == "completed")) * unit if "end" in ages else None
            possible = start <= _OLDEST and (end is None or start < end)
            return AgeGroup(cell, form, start, end) if possible else None
    return None


def turned_into_date(cell: str) -> bool:
    """Whether the cell looks like an age group that Excel has turned into a date.

    Excel turns 5-9 into 5-Sep and 10-14 into Oct-14, and may save them as dates or as numbers.
    """
    short = re.fullmatch(r"\d\d?[-/. ]+([^\W\d]+)\.?|([^\W\d]+)[-/. ]+\d{2,4}", cell)
    if short and month_number(short[1] or short[2]):
        return True
    return bool(re.fullmatch(r"[2-7][0-9]{4}(\.0*)?", cell) or date_meanings(cell))


def read_age_group(table: Table, line: int, cell: str) -> AgeGroup:
    if group := parse_age_group(cell):
        return group
    if turned_into_date(cell):
        raise table.problem(
            line,
            f"{shown(cell)} is a date, not an age group. Excel turns groups such as 5-9 into "
            "dates: write them as 5 to 9, or format the cells as text",
        )
    raise table.problem(line, f"{shown(cell)} is not an age group, such as 0, 0-4, <1 or 85+")


def order_groups(
    table: Table, groups: Sequence[tuple[int, AgeGroup]]
) -> tuple[list[int], tuple[float, ...], float | None]:
    """Sort age groups, each given with its line, and refuse gaps and overlaps.

    The result has the indices of the groups from the youngest, their first ages in that order, and
    the age at which the last group ends, or None if it is open.
    """
    order = sorted(
        range(len(groups)), key=lambda at: (groups[at][1].start, groups[at][1].form == "over")
    )
    line, first = groups[order[0]]
    if first.start:
        raise table.problem(
            line, f"the ages must start at 0, and the lowest is {shown(first.text)}"
        )
    ranges = any(group.start and group.end for _, group in groups)
    starts = [0.0]
    for (_, lower), (line, upper) in pairwise(groups[at] for at in order):
        end, start = lower.end, upper.start
        if lower.form == "single":
            # Among ranges, as in 0, 1-4, 5-9, a single age is one year.
            end = min(lower.start + 1, start) if ranges else start
        # People write "over 85" both after 80-84 and after 81-85.
        if upper.form == "over" and (end == start + 1 or lower.start == start):
            start += 1
            end = start if lower.form == "single" else end
        pair = f"{shown(lower.text)} and {shown(upper.text)}"
        if end is None or end > start or lower.start == start:
            touch = lower.form == "completed" and end == start + 1
            hint = ". A group includes its last age, as in 0-4, 5-9" if touch else ""
            raise table.problem(line, f"the age groups {pair} overlap{hint}")
        if end < start:
            raise table.problem(line, f"there is a gap between the age groups {pair}")
        starts.append(float(start))
    end = groups[order[-1]][1].end
    return order, tuple(starts), None if end is None else float(end)
