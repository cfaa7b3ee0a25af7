"""Writing tables as CSV or Parquet files."""

import csv
import io
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from epi.forks import require_polars
from epi.output import replacing, write_text

if TYPE_CHECKING:
    import polars as pl

# Up to this many whole numbers are written in less time than polars takes to import.
_FEW = 200_000


def write_csv(table: "pl.DataFrame | Iterable[pl.DataFrame]", path: Path) -> None:
    """Write a table, or its parts in order.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, which keeps it text.
    """
    import polars as pl

    require_polars()
    defused = pl.col(pl.String).str.replace(r"^([=+\-@\t\r])", "'${1}")
    with replacing(path) as file:
        for place, part in enumerate([table] if isinstance(table, pl.DataFrame) else table):
            part.with_columns(defused).write_csv(file, include_header=place == 0)


def write_numbers(columns: Mapping[str, NDArray[Any]], path: Path) -> None:
    """Write columns of numbers as `write_csv` would, without importing polars for a small table."""
    if sum(map(len, columns.values())) > _FEW or any(c.dtype.kind == "f" for c in columns.values()):
        import polars as pl

        return write_csv(pl.DataFrame(columns), path)
    rows, text = zip(*(column.tolist() for column in columns.values()), strict=True), io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([columns, *rows])
    return write_text(path, text.getvalue())


def write_table(
    parts: "Iterable[pl.DataFrame]", path: Path, metadata: dict[str, str] | None = None
) -> None:
    """Write the parts of a table as CSV or Parquet, as the path's suffix says."""
    if path.suffix.lower() == ".csv":
        return write_csv(parts, path)
    import polars as pl

    require_polars()
    with replacing(path) as file:
        return pl.concat(parts).write_parquet(file, metadata=metadata)
