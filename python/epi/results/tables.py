"""Writing tables."""

from pathlib import Path

import polars as pl

from epi.output import replacing


def write_csv(table: pl.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would take for a formula gets the apostrophe that keeps it text."""
    defused = table.with_columns(pl.col(pl.String).str.replace(r"^([=+\-@\t\r])", "'${1}"))
    with replacing(path) as file:
        defused.write_csv(file)
