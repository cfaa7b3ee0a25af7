"""One count for each time, from rows that may share their times."""

import math
import re
from collections import defaultdict

import polars as pl

from epi.errors import InputError, shown
from epi.readers.columns import Columns
from epi.readers.layout import TOTALS
from epi.readers.numbers import MISSING, is_number
from epi.readers.reading import Reading, option
from epi.readers.table import fold
from epi.readers.times import Times

_WHOLES = re.compile(rf"{TOTALS}|all( .*)?|overall|national|world|eu/eea|tod[oa]s", re.IGNORECASE)


def by_time(
    chosen: Columns, place: int, times: Times, counts: list[float | None], reading: Reading
) -> dict[int, float | None]:
    """In the order of time. A sum is missing if any of its cells is."""
    parts: defaultdict[int, list[float | None]] = defaultdict(list)
    for day, count in zip(times.days, counts, strict=True):
        parts[day].append(count)
    if len(parts) == len(counts):
        return {day: parts[day][0] for day in sorted(parts)}
    labels = _telling_apart(chosen, place, times)
    if not reading.repeats:
        raise _repeated(chosen, times, labels)
    _refuse_totals(chosen, labels, reading)
    sums: dict[int, float | None] = {}
    most = partial = 0
    for day in sorted(parts):
        known = [count for count in parts[day] if count is not None]
        most = max(most, len(parts[day]))
        # A running total without one of its parts would seem to fall.
        complete = len(known) == (most if reading.cumulative else len(parts[day]))
        sums[day] = math.fsum(known) if complete else None
        partial += bool(known) and not complete
    fewest = min(map(len, parts.values()))
    rows = f"{most:,}" if fewest == most else f"from {fewest:,} to {most:,}"
    reading.notes.append(f"Summed {rows} rows for each time.")
    if partial:
        reading.notes.append(f"{partial:,} of the sums lack a part, and so are missing.")
    return sums


def _telling_apart(chosen: Columns, count: int, times: Times) -> list[int]:
    """The columns that differ between rows of one time: of labels, if any such do."""
    places = [at for at in range(min(len(chosen.header), 200)) if at not in (count, *times.places)]
    differing = [
        place
        for place in places
        if pl.DataFrame({"day": times.days, "cell": chosen[place]}).n_unique()
        > len(set(times.days))
    ]

    def has_words(place: int) -> bool:
        cells = chosen[place].unique(maintain_order=True).head(100)
        return not all(is_number(cell) or cell.casefold() in MISSING for cell in cells)

    return [place for place in differing if has_words(place)] or differing


def _repeated(chosen: Columns, times: Times, labels: list[int]) -> InputError:
    days, lines = pl.Series(times.days), chosen.rows["line"]
    again = (~days.is_first_distinct()).arg_true()[0]
    before = times.days.index(times.days[again])
    cell = " ".join(chosen[place][again] for place in times.places)
    problem = f"the time {shown(cell)} is repeated from line {lines[before]}"
    add = f"add the rows up with {option('repeats', 'sum')}"
    if not labels:
        return chosen.table.problem(
            lines[again], f"{problem}, and no other column tells them apart. Remove one, or {add}"
        )

    def described(place: int) -> str:
        values = chosen[place].unique(maintain_order=True)
        listed = ", ".join(map(shown, values.head(3))) + (", ..." if len(values) > 3 else "")
        return f"{chosen.header[place] or 'a column with no name'} ({listed})"

    example = shown(f"{chosen.header[labels[0]]}={chosen[labels[0]][again]}")
    return chosen.table.problem(
        lines[again],
        f"{problem}. The rows differ in {' and '.join(map(described, labels[:6]))}. "
        f"Choose among them, as with {option('where', example)}, or {add}",
    )


def _refuse_totals(chosen: Columns, labels: list[int], reading: Reading) -> None:
    """Unless the user has listed the values to add."""
    listed = set(map(fold, reading.where))
    for place in (at for at in labels if fold(chosen.header[at]) not in listed):
        for cell, line in chosen.first_lines(place).items():
            if _WHOLES.fullmatch(cell):
                raise chosen.table.problem(
                    line,
                    f"{chosen.header[place]} = {shown(cell)} looks like the total of other rows, "
                    f"and a sum would count it twice. Choose it, or list the values to add, "
                    f"with {option('where')}",
                )
