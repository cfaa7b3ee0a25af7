"""The sheets of a workbook in Excel's old format, xls.

fastexcel reads it too, but ends the whole process when a damaged size asks for all memory. xlrd
keeps to the format's 65,536 rows and 256 columns.
"""

import io
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import polars as pl

from epi.errors import InputError
from epi.readers.tables.formats import MOST_SHEETS, most_cells, too_large, too_many_cells


def sheets(path: Path, content: bytes, limit: int) -> Iterator[tuple[str, pl.DataFrame, bool]]:
    """Yield each sheet's name and cells, and whether it is visible."""
    import xlrd

    cells = size = 0
    try:
        options = {"logfile": io.StringIO(), "on_demand": True, "ragged_rows": True}
        book = xlrd.open_workbook(file_contents=content, **options)
        if book.nsheets > MOST_SHEETS:
            raise InputError(f"{path}: more than the limit of {MOST_SHEETS:,} sheets")
        for sheet in book:
            if (cells := cells + sheet.nrows * sheet.ncols) > most_cells(limit):
                raise too_many_cells(path, limit)
            rows = [[_text(cell, book.datemode) for cell in row] for row in sheet.get_rows()]
            if (size := size + sum(len(cell) for row in rows for cell in row)) > limit:
                raise too_large(path, limit)
            columns = {
                str(at): pl.Series([row[at] if at < len(row) else "" for row in rows])
                for at in range(sheet.ncols)
            }
            yield sheet.name, pl.DataFrame(columns), not sheet.visibility
    except InputError:
        raise
    except Exception:  # What xlrd raises for damage depends on which bytes are hit.
        raise InputError(f"{path}: the workbook is damaged, cut short or encrypted") from None


def _text(cell: Any, date_mode: int) -> str:
    import xlrd

    if cell.ctype == xlrd.XL_CELL_DATE:
        with suppress(OverflowError, ValueError):
            return str(xlrd.xldate_as_datetime(cell.value, date_mode))
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return "true" if cell.value else "false"
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return ""
    return repr(cell.value).removesuffix(".0") if isinstance(cell.value, float) else str(cell.value)
