"""The cells of one sheet of a workbook, as text: Excel's xlsx and xls, or OpenDocument's ods."""

import io
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from xml.parsers import expat

import fastexcel
import polars as pl

from epi.errors import InputError, choices, shown
from epi.readers.tables.formats import XLS_SIGNATURE, ods, too_large, xls, xlsx
from epi.readers.tables.options import option


def read_sheet(
    path: Path,
    content: bytes,
    limit: int,
    sheet: str | None,
    wanted: Callable[[pl.DataFrame], bool] | None,
) -> pl.DataFrame:
    """Return a sheet's cells as text, starting at its row 1.

    If `sheet` is not given, the workbook must have only one visible sheet with data, or only one
    that `wanted` accepts.
    """
    read = xls.sheets if content.startswith(XLS_SIGNATURE) else _zipped_sheets
    names, frames = [], {}
    for name, frame, is_visible in read(path, content, limit):
        names.append(name)
        is_named = sheet is not None and name.strip().casefold() == sheet.strip().casefold()
        if frame.width and (is_named or (sheet is None and is_visible)):
            frames[name] = frame
    if sheet is not None and sheet.strip().casefold() not in (n.strip().casefold() for n in names):
        hint = choices(sheet, names)
        raise InputError(f"{path}: no sheet {shown(sheet)} for {option('sheet')}. {hint}")
    if not frames:
        raise InputError(f"{path}: the file has no data")
    names = [name for name in frames if wanted and wanted(frames[name])] or list(frames)
    if len(names) > 1:
        fix = f"Name one in {option('sheet')}" if wanted else "Save the one to read by itself"
        raise InputError(f"{path}: the data may be in any of the sheets {shown(names)}. {fix}")
    return frames[names[0]]


def _zipped_sheets(
    path: Path, content: bytes, limit: int
) -> Iterator[tuple[str, pl.DataFrame, bool]]:
    """Yield each sheet's name and cells, and whether it is visible."""
    try:
        _check_size(path, content, limit)
        book = fastexcel.read_excel(content)
        for name in book.sheet_names:
            loaded = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
            frame = pl.DataFrame(loaded) if loaded.width else pl.DataFrame()
            yield name, frame, loaded.visible == "visible"
    except InputError:
        raise
    except (
        fastexcel.FastExcelError,
        zipfile.BadZipFile,
        zlib.error,
        expat.ExpatError,
        EOFError,
        LookupError,
        OSError,
        RuntimeError,
        ValueError,
    ):
        raise InputError(f"{path}: the workbook is damaged, cut short or encrypted") from None


def _check_size(path: Path, content: bytes, limit: int) -> None:
    """Refuse a workbook that would take too much memory to load. fastexcel has no limits."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        names = [member.filename.lower() for member in members]
        is_xlsx = any(name.endswith("workbook.xml") for name in names)
        if is_xlsx == ("content.xml" in names) or any(n.endswith("workbook.bin") for n in names):
            raise InputError(f"{path}: a zip file, but not xlsx or ods; unpack it, or save it so")
        if sum(member.file_size for member in members) > limit:
            raise too_large(path, limit)
        # Reading to the end also checks the size that the archive declares.
        parts = ((name, archive.read(member)) for name, member in zip(names, members, strict=True))
        documents = (data for name, data in parts if name.endswith(".xml"))
        (xlsx if is_xlsx else ods).check_size(path, documents, limit)
