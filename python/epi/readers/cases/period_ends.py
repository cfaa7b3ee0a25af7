"""Whether a date is the first day of its period or the last."""

import datetime
import re

from epiweeks import Week

from epi.corrections import Correction, applies
from epi.errors import shown
from epi.readers.cases import weeks
from epi.readers.cases.options import CaseOptions
from epi.readers.cases.row_times import Times
from epi.readers.cases.split_times import week_number
from epi.readers.cases.times import WEEK_NUMBERS
from epi.readers.tables.options import option
from epi.readers.tables.table import Table, fold

# For each end of a period: words that name it, and what a name without spaces has in it.
_SIGNS = {
    True: (
        r"end(s|ed|ing)?|ende|endet|eind|fin|fim|fine|final|bis|hasta|até|until|thru|through|we"
        r"|termina(da|do|nt|ndo)|finalizada|по|окончани[ея]",
        r"(week|period|wk)end|end(of)?(week|period|dat)|fechafin|datefin|datafi[mn]|wochenend|(date|week)to$",
    ),
    False: (
        r"start(s|ing)?|begin(s|ning)?|commencing|inicio|início|inizio|début|debut|beginn|from|wc",
        r"(week|period|wk)(start|begin|commenc)|start(of)?(week|period|dat)",
    ),
}


def marks_end(chosen: Table, times: Times, options: CaseOptions) -> bool:
    """Whether a date is the last day of its period. A running total is the cases up to its date."""
    if options.date_marks:
        return options.date_marks == "end"
    ends, reason = options.cumulative, ""
    shown_by = _by_week_numbers(chosen, times, options) or _by_name(chosen, times)
    if shown_by and (shown_by[0] == ends or applies(Correction.PERIOD_ENDS)):
        ends, reason = shown_by[0], f", going by {shown_by[1]}"
    if reason or times.dated or options.cumulative:
        options.notes.append(
            f"Took each {'date' if times.dated else 'day'} for the {'last' if ends else 'first'} "
            f"day of its period{reason}; {option('date_marks', 'start', 'end')} says which."
        )
    return ends


def _by_name(chosen: Table, times: Times) -> tuple[bool, str] | None:
    name = chosen.header[times.places[-1]] if times.places else ""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    spaced = re.sub(r"(?i)\bw/([ec])\b", r"w\1", spaced)
    words = re.findall(r"[^\W\d_]+", spaced.casefold())
    found = [
        ends
        for ends, (word, part) in _SIGNS.items()
        if any(re.fullmatch(word, one) for one in words) or re.search(part, fold(name))
    ]
    return (found[0], f"the name {shown(name)}") if len(found) == 1 else None


def _by_week_numbers(chosen: Table, times: Times, options: CaseOptions) -> tuple[bool, str] | None:
    """A column of weeks shows it, if the dates are the first or the last days of those weeks."""
    places = [at for at in chosen.places_matching(WEEK_NUMBERS) if at not in times.places]
    for place in places if times.dated else ():
        rows = {
            (day, (weeks.year_week(cell, bare=True) or (0, week_number(cell)))[1])
            for day, cell in set(zip(times.days, chosen.column(place), strict=True))
        }
        named = options.weeks or weeks.system_named(fold(chosen.header[place]))
        fitting = {
            ends
            for system in ([named] if named else weeks.SYSTEMS)
            for ends in (True, False)
            if all(_is_edge(day, number, system, ends) for day, number in rows)
        }
        if len(fitting) == 1:
            return fitting.pop(), f"the weeks in {shown(chosen.header[place])}"
        if fitting:
            options.notes.append(
                f"The dates end the weeks in {shown(chosen.header[place])} if those are ISO's, and "
                f"start them if they are MMWR's; {option('weeks', 'iso', 'mmwr')} says which."
            )
    return None


def _is_edge(day: int, number: int | None, system: str, ends: bool) -> bool:
    date = datetime.date.fromordinal(day)
    if not 1 < date.year < 9999:
        return False
    week = Week.fromdate(date, weeks.SYSTEMS[system])
    return bool(week.week == number and date == (week.enddate() if ends else week.startdate()))
