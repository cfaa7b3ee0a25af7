"""Rows that have a total in place of a time, such as a year's sum below its months."""

from dataclasses import replace

import polars as pl

from epi.readers.cases import months
from epi.readers.tables.options import line_numbers
from epi.readers.tables.selection import TOTALS
from epi.readers.tables.table import Table

# The years are filled in only within this many columns of the left.
_MOST_LABELS = 20
_LABEL = (
    rf"(?i)^((.*\s)?{TOTALS}|all( months| quarters| weeks| year)?|annual|(full|whole) year"
    r"|合計|合计|総数|总计|總計|합계|всего|итого)$"
)


def _are_subtotals(data: Table, time: int) -> pl.Series:
    """Mark the rows whose time is a word for a total. If it is empty, that word may be in the
    first column or in the year's."""
    when = data.column(time)
    marked = when.str.contains(_LABEL)
    if (empty := when == "").any():
        for place in (0, *data.places_matching(months.YEARS)[:1]):
            marked |= empty & data.column(place).str.contains(_LABEL)
    return marked


def without_subtotals(data: Table, time: int, notes: list[str]) -> Table:
    """Drop such rows. Where a sheet's cells are merged, one may be the only row that has its year,
    which the rows below it then get."""
    marked = _are_subtotals(data, time)
    if marked.all() or not marked.any():
        return data
    for place in data.places_matching(months.YEARS)[:1]:
        years = data.column(place)
        if (marked & (years != "") & (years.shift(-1) == "")).any():
            if place >= _MOST_LABELS:
                return data
            filled = years.replace("", None).forward_fill().fill_null("")
            parts = [*map(data.column, range(place)), filled, data.cells.list.slice(place + 1)]
            frame = pl.select(line=data.lines, cells=pl.concat_list(parts))
            data = replace(data, frame=frame, text_row=None)
    notes.append(f"Passed over as totals: {line_numbers(data.lines.filter(marked))}.")
    return data.filter(~marked)
