"""The cells of an Excel workbook (xlsx), as text."""

import io
import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from xml.parsers import expat

import fastexcel
import polars as pl

from epi.errors import InputError, choices, shown
from epi.readers.tables.formats import most_cells, too_large
from epi.readers.tables.options import option

_MOST_SHEETS = 1000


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
    try:
        _check_size(path, content, limit)
        book = fastexcel.read_excel(content)
        names = book.sheet_names
        if sheet is not None:
            names = [name for name in names if name.strip().casefold() == sheet.strip().casefold()]
            if not names:
                hint = choices(sheet, book.sheet_names)
                raise InputError(f"{path}: no sheet {shown(sheet)} for {option('sheet')}. {hint}")
        frames = {}
        for name in names:
            loaded = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
            if loaded.width and (sheet is not None or loaded.visible == "visible"):
                frames[name] = pl.DataFrame(loaded)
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
        raise InputError(f"{path}: the xlsx file is damaged, cut short or encrypted") from None
    if not frames:
        raise InputError(f"{path}: the file has no data")
    names = [name for name in frames if wanted and wanted(frames[name])] or list(frames)
    if len(names) > 1:
        fix = f"Name one in {option('sheet')}" if wanted else "Save the one to read by itself"
        raise InputError(f"{path}: the data may be in any of the sheets {shown(names)}. {fix}")
    return frames[names[0]]


def _check_size(path: Path, content: bytes, limit: int) -> None:
    """Refuse a workbook that would take too much memory to load.

    fastexcel has no limits of its own. It loads a sheet as a full rectangle, so one cell in a far
    corner costs as much as all the cells before it, and it copies a shared string into each cell
    that uses it.
    """
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        if not any(member.filename.lower().endswith("workbook.xml") for member in members):
            raise InputError(f"{path}: a zip file, but not xlsx; unpack it, or save it as xlsx")
        if sum(member.file_size for member in members) > limit:
            raise too_large(path, limit)
        extent = _Extent(path, most_cells(limit))
        for member in members:
            # Reading to the end also checks the size that the archive declares.
            data = archive.read(member)
            if member.filename.lower().endswith(".xml"):
                extent.add(data)
    if sum(extent.string_lengths[at] * uses for at, uses in extent.string_uses.items()) > limit:
        raise too_large(path, limit)


class _Extent:
    """Counts the cells that a workbook's sheets span, and the uses of its shared strings."""

    def __init__(self, path: Path, most_cells: int) -> None:
        self.path, self.most_cells, self.cells_left = path, most_cells, most_cells
        self.string_lengths: list[int] = []
        self.string_uses: Counter[int] = Counter()
        self.row = self.column = self.height = self.width = self.sheets = 0
        self.tag, self.shared = "", False

    def add(self, xml: bytes) -> None:
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.CharacterDataHandler = self._start, self._text
        self.row = self.column = self.height = self.width = 0
        self.tag, self.shared = "", False
        parser.Parse(xml, True)
        self.cells_left -= self.height * self.width

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2]
        self.tag = "si" if self.tag == "si" else tag
        if tag == "si":
            self.string_lengths.append(0)
        elif tag == "sst" and int(attributes.get("uniqueCount", 0)) > self.most_cells:
            # fastexcel makes room for as many strings as the workbook claims to have.
            raise InputError(f"{self.path}: more than the limit of {self.most_cells:,} cells")
        elif tag == "sheet":
            self.sheets += 1
            if self.sheets > _MOST_SHEETS:
                raise InputError(f"{self.path}: more than the limit of {_MOST_SHEETS:,} sheets")
        elif tag == "row":
            self.row, self.column = int(attributes.get("r", self.row + 1)), 0
        elif tag == "c":
            self.shared, self.column = attributes.get("t") == "s", self.column + 1
            if match := re.fullmatch(r"([A-Z]+)(\d+)", attributes.get("r", "").upper()):
                self.row, self.column = int(match[2]), 0
                for letter in match[1][:8]:
                    self.column = 26 * self.column + ord(letter) - ord("A") + 1
        elif tag in ("v", "is") and self.column:
            self.height, self.width = max(self.height, self.row), max(self.width, self.column)
            if self.height * self.width > self.cells_left:
                raise InputError(
                    f"{self.path}: the sheets span more than the limit of {self.most_cells:,} "
                    f"cells, by row {self.row:,} and column {self.column:,}"
                )

    def _text(self, text: str) -> None:
        if self.tag == "si":
            self.string_lengths[-1] += len(text)
        elif self.tag == "v" and self.shared and text.strip():
            self.string_uses[int(text)] += 1
