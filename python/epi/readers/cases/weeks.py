"""Weeks of a year. ISO's start on Monday and MMWR's on Sunday, and their week 53s differ."""

import datetime
import re
from collections.abc import Iterable, Mapping
from typing import TypeAlias

from epiweeks import Week

from epi.errors import warn
from epi.readers.cases.options import CaseOptions
from epi.readers.tables.options import option
from epi.readers.tables.table import Table

YearWeek: TypeAlias = tuple[int, int]

WEEK_WORDS = "week|wk|semana|semaine|settimana|woche|kw|uge|uke|vecka"
_YEAR, _WEEK = r"(?P<year>(?:18|19|20|21)[0-9]{2})", r"(?P<week>[0-9]{1,2})"
_WORD = rf"(?:{WEEK_WORDS}|w|ew|se|s)\.? ?"
_SPELLED = (rf"{_YEAR}[-/_, ]*{_WORD}{_WEEK}", rf"{_WORD}{_WEEK}[-/_, ]+{_YEAR}")
_BARE = (rf"{_YEAR}[-/_. ]{_WEEK}", rf"{_YEAR}(?=\d\d){_WEEK}(?:\.0)?", rf"{_WEEK}[-/. ]{_YEAR}")
_OF_SEASON = re.compile(rf"(?:år|year) ?([12]),? {_WORD}([0-9]{{1,2}})", re.IGNORECASE)
_SEASON = re.compile(rf"{_YEAR} ?[-/\u2013] ?(?:[0-9]{{2}}){{1,2}}")
# The systems by their names here, with their names in epiweeks.
SYSTEMS = {"iso": "iso", "mmwr": "cdc"}


def year_week(cell: str, *, bare: bool = False) -> YearWeek | None:
    """Read a week such as 2009-W24. If `bare`, also read 2009-24 and 200924."""
    for pattern in _SPELLED + (_BARE if bare else ()):
        if match := re.fullmatch(pattern, cell, re.IGNORECASE):
            return int(match["year"]), int(match["week"])
    return None


def season_week(cell: str) -> tuple[int, int] | None:
    """Read Denmark's "År 2 uge 08" as the years since the season's first, and the week."""
    match = _OF_SEASON.fullmatch(" ".join(cell.split()))
    return (int(match[1]) - 1, int(match[2])) if match else None


def season_year(cell: str) -> int | None:
    """Return the first year of a season such as 2015/2016 or 2015-16."""
    match = _SEASON.fullmatch(cell)
    return int(match["year"]) if match else None


def system_named(names: str) -> str | None:
    """The system of weeks that the folded names of some columns mention."""
    return "mmwr" if re.search("mmwr|cdc", names) else "iso" if "iso" in names else None


def first_day(week: YearWeek, system: str) -> int | None:
    """Return the ordinal of the week's first day, or None if that year has no such week."""
    try:
        return int(Week(*week, system=SYSTEMS[system]).startdate().toordinal())
    except ValueError:
        return None


def week_system(
    table: Table,
    lines: Mapping[YearWeek, int],
    others: Iterable[YearWeek],
    named: str | None,
    options: CaseOptions,
) -> str:
    """Choose the system of the weeks in `lines`.

    `named` is the one that the file's spelling suggests.
    """
    systems = [options.weeks] if options.weeks else list(SYSTEMS)
    for week, line in lines.items():
        left = [system for system in systems if first_day(week, system)]
        if not left:
            which = " or ".join(map(str.upper, systems))
            fix = f". See {option('weeks', *SYSTEMS)}" if len(systems) == 1 else ""
            raise table.problem(line, f"{week[0]} has no {which} week {week[1]}{fix}")
        systems = left
    if options.weeks:
        return options.weeks
    weeks = set(lines) | set(others)
    for week in sorted(week for week in weeks if week[1] == 53):
        systems = [system for system in systems if first_day(week, system)] or systems
    if len(systems) == 2 and named:
        return named
    if len(systems) == 2:
        # A file that steps from week 52 to week 1 says that the year had no week 53.
        years = [year for year, week in weeks if week == 52 and (year + 1, 1) in weeks]
        skipped = [(year, 53) for year in years if (year, 53) not in weeks]
        systems = [s for s in systems if not any(first_day(w, s) for w in skipped)] or systems
    if len(systems) == 1:
        options.notes.append(f"The weeks are {systems[0].upper()}'s, by which years have 53.")
        return systems[0]
    return _assumed(table, lines, options)


def _assumed(table: Table, lines: Mapping[YearWeek, int], options: CaseOptions) -> str:
    """Assume ISO's weeks, as long as the choice only moves the whole series."""
    shifts = {(first_day(w, "mmwr") or 0) - (first_day(w, "iso") or 0) for w in lines}
    fix = option("weeks", *SYSTEMS)
    if len(shifts) > 1:
        raise table.error(
            f"the weeks may be ISO's or MMWR's, which put week 53 in different "
            f"years between {min(lines)[0]} and {max(lines)[0]}. Give {fix}"
        )
    start = datetime.date.fromordinal(first_day(min(lines), "iso") or 1)
    said = f"Took the weeks for ISO's, from Monday {start}. MMWR's would start"
    if shifts == {-1}:
        options.notes.append(f"{said} a day earlier; {fix} says which.")
    else:
        warn(f"{table.path}: {said} six days later; {fix} says which")
    return "iso"
