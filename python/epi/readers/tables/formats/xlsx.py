"""The size that an xlsx workbook would have in memory.

fastexcel loads a sheet as a full rectangle, so one cell in a far corner costs as much as all the
cells before it, and it copies a shared string into each cell that uses it.
"""

import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from xml.parsers import expat

from epi.errors import InputError
from epi.readers.tables.formats import MOST_SHEETS, most_cells, too_large


def check_size(path: Path, documents: Iterable[bytes], limit: int) -> None:
    extent = _Extent(path, most_cells(limit))
    for xml in documents:
        extent.add(xml)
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
            if self.sheets > MOST_SHEETS:
                raise InputError(f"{self.path}: more than the limit of {MOST_SHEETS:,} sheets")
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
