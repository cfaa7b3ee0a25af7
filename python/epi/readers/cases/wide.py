"""Tables in which the times run across, and their turning into a row for each count."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl

from epi.errors import choices, shown
from epi.readers.cases import months
from epi.readers.cases.options import CaseOptions
from epi.readers.cases.times import is_month, is_time
from epi.readers.tables.numbers import is_number_or_missing
from epi.readers.tables.options import option
from epi.readers.tables.selection import refuse_long_rows, rows_where, spellings
from epi.readers.tables.table import Table, fold

_MOST_CELLS = 10_000_000


def times_across(cells: list[str], below: list[str]) -> list[int]:
    """Find the columns of a header that has times side by side, with counts below them."""
    places = _excel_dates(cells) or _years(cells)
    for test in (is_month, is_time):
        if any(map(test, cells[:50])):
            places = [at for at, cell in enumerate(cells) if test(cell)]
    if not places:
        return []
    under = [below[at] for at in places if at < len(below)]
    counts = [cell for cell in under if is_number_or_missing(cell)]
    together = places[-1] - places[0] + 1 == len(places) > 1
    if together and 2 * len(counts) >= len(under) and (under or len(places) > 2):
        return [] if any(map(is_time, under)) else places
    return []


def _years(cells: list[str]) -> list[int]:
    """Find three or more years that follow each other, after a heading for the rows' labels."""
    places = [at for at, cell in enumerate(cells) if months.year_of(cell)]
    years = [months.year_of(cells[at]) or 0 for at in places]
    in_turn = {later - earlier for earlier, later in pairwise(years)} in ({1}, {-1})
    return places if len(places) > 2 and in_turn and places[0] and not cells[0].isdigit() else []


def _excel_dates(cells: list[str]) -> list[int]:
    """Find the numbers that could be Excel's dates, if they advance by days or by weeks."""
    places = [at for at, cell in enumerate(cells) if re.fullmatch(r"[2-7][0-9]{4}", cell)]
    steps = {int(cells[b]) - int(cells[a]) for a, b in pairwise(places)}
    return places if len(places) > 2 and steps in ({1}, {7}) else []


def to_long_form(wide: Table, places: list[int], options: CaseOptions) -> Table:
    """Turn the chosen rows of a table with a column for each time into a row for each count."""
    name = options.name
    labels = [at for at in range(len(wide.header)) if not places[0] <= at <= places[-1]]
    counts = pl.col("cells").list.slice(places[0], len(places))
    has_counts = counts.list.eval(pl.element().str.contains(r"^[-+]?\d[^\p{L}]*$")).list.any()
    filled = wide.rows.select(has_counts.arg_true()).to_series()
    if filled.is_empty():
        raise wide.error("there are no counts below the times")
    wide = wide[: filled[-1] + 1]
    refuse_long_rows(wide)
    wide = rows_where(wide, options.where, option("where"))
    values = {at: list(wide.distinct(at)) for at in labels[:50]}
    named = pl.repeat(False, len(wide), eager=True)
    for at, cells in values.items():
        named |= wide.column(at).is_in(spellings(name, cells))
    if named.any():
        wide = wide.filter(named)
    elif len(wide) > 1 and not options.where and fold(name) not in map(fold, wide.header):
        hint = choices(name, [cell for cells in values.values() for cell in cells[:1000] if cell])
        raise wide.error(
            f"the times run across, and no row is labelled {shown(name)}. Give a "
            f"label in {option('column')}, or choose rows with {option('where')}. {hint}"
        )
    options.notes.append(f"The times run across; read from line {wide.lines[0]}.")
    refuse_too_many(wide, len(places), len(values))
    times = pl.Series([wide.header[at] for at in places] * len(wide))
    of_years = months.year_of(wide.header[places[0]])
    return melted(wide, list(values), places, ("year" if of_years else "date", times), name)


def refuse_too_many(wide: Table, times: int, labels: int) -> None:
    if len(wide) * times * (labels + 2) > _MOST_CELLS:
        raise wide.error(f"the rows chosen pass the limit of {_MOST_CELLS:,} cells")


def melted(
    wide: Table, labels: list[int], places: list[int], times: tuple[str, pl.Series], name: str
) -> Table:
    """Make a row for each cell at `places`, with its row's labels, its time and its count."""
    rows = np.repeat(np.arange(len(wide)), len(places))
    # A row that ends early has empty cells for the rest.
    padded = wide.cells.list.gather(places, null_on_oob=True).explode().fill_null("")
    columns = [*(wide.column(at).gather(rows) for at in labels), times[1], padded]
    frame = pl.DataFrame(
        {"line": wide.lines.gather(rows)} | {str(at): c for at, c in enumerate(columns)}
    )
    header = [*(wide.header[at] for at in labels), times[0], name]
    return replace(wide, header=header, frame=frame, text_row=None)
