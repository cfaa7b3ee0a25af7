"""pandas and polars tables, saved as files that `read_table` reads back cell for cell."""

import hashlib
import io
import re
from typing import Any

import polars as pl

from epi.errors import InputError
from epi.forks import require_polars
from epi.machine import cache_folder
from epi.output import keep_in_cache
from epi.readers.tables.formats.parquet import as_text
from epi.readers.tables.selection import ID_NAMES


def as_file(table: Any, key: str) -> str | list[list[Any]]:
    """Return the name of a file with the table's cells. `key` is the scenario key that takes it.

    A contact matrix without labels is returned as its rows.
    """
    require_polars()
    table = table.collect() if isinstance(table, pl.LazyFrame) else table
    table = table.to_frame() if hasattr(table, "to_frame") else table
    if not hasattr(table, "columns") or not len(table.columns):
        raise InputError(f"{key}: a {type(table).__name__} without columns is not a table")
    names = [re.sub("^column_", "", str(name)) for name in table.columns]
    if key.endswith("matrix") and names == list(map(str, range(len(names)))):
        return list(table.to_numpy().tolist())
    frame = table if isinstance(table, pl.DataFrame) else _from_pandas(table, key)
    frame = pl.DataFrame({column.name: as_text(_whole_if_possible(column)) for column in frame})
    # The file is named by its cells, and kept if it is there, since another version of polars would
    # write other bytes, and a saved study knows its files by their checksums.
    digest = hashlib.sha256(frame.write_csv().encode()).hexdigest()
    if (path := cache_folder("tables") / f"{digest}.parquet").is_file():
        return str(path)
    frame.write_parquet(content := io.BytesIO())
    return str(keep_in_cache(path, content.getvalue()))


def _whole_if_possible(column: pl.Series) -> pl.Series:
    """A column of whole numbers that has had a gap is of floats, though its labels are not 2.0."""
    if not column.dtype.is_float():
        return column
    column = column.fill_nan(None)
    return column.cast(pl.Int64) if ((column % 1 == 0) & (column.abs() < 2**53)).all() else column


def _needs_its_index(table: Any, key: str) -> bool:
    """Whether an index of plain numbers holds the ages or the labels, since no column can."""
    if key.startswith("ages."):
        return len(table.columns) == 1
    if key != "population.people":
        return list(table.columns) == list(table.index)
    first = table.iloc[:, 0]
    if any(str(name).lower() in ID_NAMES for name in table.columns):
        return False
    is_own = list(table.index) != list(range(len(table))) and first.dtype.kind in "iuf"
    return is_own or not first.is_unique or str(first.name).lower() in ("age", "state")


def _from_pandas(table: Any, key: str) -> pl.DataFrame:
    """Convert column by column, since polars would need pyarrow. An index of labels is a column."""
    index = table.index
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    only_numbers_rows = index.names == [None] and index.dtype.kind in "iu"
    is_square = key.endswith("matrix") and len(index) == len(table.columns)
    if only_numbers_rows and not (is_square or _needs_its_index(table, key)):
        levels = []
    blank = "age" if key.startswith("ages.") else ""
    named = [(level.name or (" " * at or blank), level) for at, level in enumerate(levels)]
    columns: dict[str, pl.Series] = {}
    for name, values in [*named, *table.items()]:
        if (name := str(name)) in columns:
            raise InputError(f"{key}: two columns of the table are called {name!r}")
        if str(values.dtype).startswith("period[W"):
            values = getattr(values, "dt", values).start_time
        if (array := values.to_numpy()).dtype.kind in "iufb":
            columns[name] = pl.Series(array.copy())
        else:
            cells = zip(values, values.isna(), strict=True)
            columns[name] = pl.Series(
                [None if gap else str(one) for one, gap in cells], dtype=pl.String
            )
    return pl.DataFrame(columns)
