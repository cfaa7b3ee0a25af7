"""The size that an OpenDocument workbook would have in memory.

A few bytes of it can repeat a row, a cell or a space any number of times, and fastexcel loads a
sheet as a full rectangle.
"""

from collections.abc import Iterable
from pathlib import Path
from xml.parsers import expat

from epi.errors import InputError
from epi.readers.tables.formats import MOST_SHEETS, most_cells, too_large, too_many_cells


def check_size(path: Path, documents: Iterable[bytes], limit: int) -> None:
    extent = _Extent(path, limit)
    for xml in documents:
        parser = expat.ParserCreate()
        parser.StartElementHandler = extent.start
        parser.EndElementHandler = extent.end
        parser.CharacterDataHandler = lambda text: extent.fill(len(text.strip()))
        parser.Parse(xml, True)


class _Extent:
    """Counts the cells that the sheets span, and the bytes of their text."""

    def __init__(self, path: Path, limit: int) -> None:
        self.path, self.limit = path, limit
        self.sheets = self.earlier_cells = self.bytes = 0
        self.row = self.column = self.height = self.width = 0
        # How many times the current row and the current cell are repeated. Outside a cell, the
        # second is 0.
        self.rows = self.columns = 0

    def start(self, name: str, attributes: dict[str, str]) -> None:
        own = {key.rpartition(":")[2]: value for key, value in attributes.items()}

        def times(key: str) -> int:
            return max(int(own.get(key, 1)), 1)

        tag = name.rpartition(":")[2]
        if tag == "table":
            self.earlier_cells += self.height * self.width
            self.row = self.column = self.height = self.width = 0
            self.sheets += 1
            if self.sheets > MOST_SHEETS:
                raise InputError(f"{self.path}: more than the limit of {MOST_SHEETS:,} sheets")
        elif tag == "table-row":
            self.rows, self.column = times("number-rows-repeated"), 0
            self.row += self.rows
        elif tag in ("table-cell", "covered-table-cell"):
            self.columns = times("number-columns-repeated")
            self.column += self.columns
            self.fill(
                sum(len(x) + 1 for key, x in own.items() if "value" in key or key == "formula")
            )
        elif tag == "s":
            self.fill(times("c"))

    def end(self, name: str) -> None:
        if name.endswith("table-cell"):
            self.columns = 0

    def fill(self, length: int) -> None:
        """Note that the current cell has this much more in it."""
        if not (length and self.columns):
            return
        self.height, self.width = self.row, max(self.width, self.column)
        if self.earlier_cells + self.height * self.width > most_cells(self.limit):
            raise too_many_cells(self.path, self.limit)
        self.bytes += length * self.rows * self.columns
        if self.bytes > self.limit:
            raise too_large(self.path, self.limit)
