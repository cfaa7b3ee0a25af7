"""Writing tables."""

from collections.abc import Iterable
from pathlib import Path

import polars as pl

from epi.output import replacing


def write_csv(table: pl.DataFrame | Iterable[pl.DataFrame], path: Path) -> None:
    """A table, or its parts in order. Text that a spreadsheet would take for a formula gets the
    apostrophe that keeps it text."""
    defused = pl.col(pl.String).str.replace(r"^([=+\-@\t\r])", "'${1}")
    with replacing(path) as file:
        for place, part in enumerate([table] if isinstance(table, pl.DataFrame) else table):
            part.with_columns(defused).write_csv(file, include_header=place == 0)
