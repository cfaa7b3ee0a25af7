"""Line lists, which have a row for each case and no column of counts."""

import re
from dataclasses import replace
from itertools import takewhile

import polars as pl

from epi.errors import choices, shown
from epi.readers.cases.options import CaseOptions
from epi.readers.cases.times import is_time, time_column
from epi.readers.tables.numbers import MISSING, is_number, is_number_or_missing
from epi.readers.tables.options import line_numbers, option
from epi.readers.tables.selection import refuse_long_rows, rows_where, with_row_numbers
from epi.readers.tables.table import Table, fold

_COUNTS = (
    r".*(cases|casos|fälle|faelle|counts|deaths|incidence|admissions|infections|anzahl|erkrankte|случа[а-я]+|者数|病例)"  # noqa: RUF001
    r"|(case|num|total)?count|n|cas|casi|value|valor|total|freq(uency)?|confirmed"
)
_NO_DATE = MISSING | {"nat", "unknown", "unk", "desconocida", "desconocido", "inconnu", "unbekannt"}


def is_id_name(name: str) -> bool:
    return bool(re.search(r"(?i:(^|[\W_])id($|[\W_])|(case|patient|record)id)|[a-z](Id|ID)$", name))


def find_cases(
    table: Table, top: list[list[str]], options: CaseOptions
) -> tuple[Table, Table, int, int | None]:
    """Return what `find_columns` does. Each row gets a count of 1, in a new last column."""
    width = max(map(len, top[:20]))
    rows = [row for row, cells in enumerate(top[:20]) if 2 * len(cells) > width]
    named = [row for row in rows if options.time and fold(options.time) in map(fold, top[row])]
    # Of the rows above the first case, the header is the one that names the most columns.
    above = list(takewhile(lambda row: not any(map(is_time, top[row])), rows))
    fullest = max(above, key=lambda row: sum(map(bool, top[row])), default=rows[0])
    start = named[0] if named else fullest if len(above) < len(rows) else rows[0]
    # A file that is only a column of dates has no header.
    if not named and any(map(is_time, top[start])):
        data = replace(table[start:], header=[str(at + 1) for at in range(width)])
    else:
        data = with_row_numbers(table.below(start))
    data = data.filter(data.cells.list.join("\0") != "\0".join(data.header))
    refuse_long_rows(data)
    place = len(data.header)
    time = time_column(data, place, replace(options, period_days=None)) if len(data) else None
    if not options.line_list:
        _refuse_counts(data, time)
    if time is None:
        raise table.error(f"a line list needs a column of dates. Name it in {option('time')}")
    chosen = rows_where(data, options.where, option("where"))
    signs = [*_NO_DATE, *(str(sign).strip().casefold() for sign in options.missing)]
    cells = chosen.column(time)
    # A row of one cell in a wider table is a footnote.
    undated = cells.str.to_lowercase().is_in(signs) | (
        (chosen.widths == 1) & ~cells.str.contains(r"^\W?\w*\W?\d")
    )
    if undated.all():
        raise table.error(f"no case has a time in {shown(data.header[time])}")
    options.notes.append(
        f"Counted each row as one case, by its time in {shown(data.header[time])}."
    )
    if undated.any():
        lines = line_numbers(chosen.lines.filter(undated))
        options.notes.append(
            f"Left out {undated.sum():,} of {len(chosen):,} rows, which have no time: {lines}."
        )
    return _with_ones(data), _with_ones(chosen.filter(~undated)), place, time


def _with_ones(data: Table) -> Table:
    columns = [*map(data.column, range(len(data.header))), pl.repeat("1", len(data), eager=True)]
    frame = pl.DataFrame({"line": data.lines} | {str(at): one for at, one in enumerate(columns)})
    return replace(data, frame=frame, header=[*data.header, ""], text_row=None)


def _is_even(rows: pl.Series) -> bool:
    """Whether the times have the same number of rows each, but for a few that lack some."""
    usual = rows == rows.max()
    return bool(usual.all() or (len(rows) > 4 and 5 * usual.sum() >= 4 * len(rows)))


def _refuse_counts(data: Table, time: int | None) -> None:
    """Refuse a table of counts whose column was not named: its rows are not cases.

    It has numbers under a name for counts; or numbers, and as many rows at every time.
    """
    numeric = [
        at
        for at, name in enumerate(data.header[:200])
        if at != time and name and not is_id_name(name)
        for cells in [data.column(at).head(200).to_list()]
        if any(map(is_number, cells)) and 2 * sum(map(is_number_or_missing, cells)) > len(cells)
    ]
    is_even = time is None or _is_even(data.column(time).unique_counts())
    named = [at for at in numeric if re.fullmatch(_COUNTS, fold(data.header[at]))]
    if named or (numeric and is_even):
        hint = choices("cases", (data.header[at] for at in numeric))
        raise data.error(
            f"name the column of counts in {option('column')}. {hint}. If instead each row is one "
            f"case, give {option('line_list')}"
            + (f" and name the column of dates in {option('time')}" if time is None else "")
        )
