"""The cells of a network's table, by column. Plain files get there without `read_table`."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from epi.errors import InputError, shown
from epi.readers.networks.whole_numbers import whole_numbers
from epi.readers.tables.table import table_of

NUMBER = r"^[+-]?\d+([.,]\d+)?$"
# Printable ASCII that means nothing to `read_table`.
_PLAIN = bytes(set(range(0x21, 0x7F)) - set(b'"#%{,;|'))
_PREAMBLE = re.compile(rb"(?:\xef\xbb\xbf)?((?:(?:[#%][\t -~]*)?\r?\n){0,200})")
_SKELETON = re.compile(rb"([\t ,;|])\1{0,15}\r?\n")


@dataclass(frozen=True)
class Grid:
    path: Path
    # `line`, and either `cells` as in a `Table` or, if the rows are alike, a column for each cell:
    # text, or the whole numbers that it spells.
    rows: pl.DataFrame
    separator: str
    comments: list[str]
    encoding_guessed: bool = False
    headed: bool = False
    # The first row, if it is words above whole numbers. `rows` has a blank in its place.
    words: list[str] | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: slice) -> "Grid":
        return replace(self, rows=self.rows[rows], words=None if rows.start else self.words)

    @cached_property
    def widths(self) -> pl.Series:
        if "cells" in self.rows:
            return self.rows["cells"].list.len()
        return pl.Series(np.full(len(self), self.rows.width - 1, dtype=np.uint32))

    @property
    def cells(self) -> pl.Series:
        if "cells" in self.rows:
            return self.rows["cells"]
        columns = {str(place): self.column(place) for place in range(self.rows.width - 1)}
        return pl.DataFrame(columns).select(cells=pl.concat_list(pl.all()))["cells"]

    def row(self, at: int) -> list[str]:
        return list(self[at : at + 1].cells[0])

    def column(self, place: int) -> pl.Series:
        """As text. Null where a row is too short."""
        return self.values(place).cast(pl.String)

    def values(self, place: int) -> pl.Series:
        """As `column`, except that whole numbers may be numbers."""
        if "cells" in self.rows:
            return self.rows["cells"].list.get(place, null_on_oob=True)
        if place + 1 >= self.rows.width:
            return pl.repeat(None, len(self), dtype=pl.String, eager=True)
        column = self.rows.to_series(place + 1)
        return column.cast(pl.String).fill_null(self.words[place]) if self.words else column

    def line(self, at: int) -> int:
        return int(self.rows["line"][at])

    def problem(self, at: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.line(at)}: {message}")

    def numbers(self, place: int, what: str) -> NDArray[np.float64]:
        """With decimal points or decimal commas, and no thousands marks."""
        cells = self.values(place)
        values = cells.cast(pl.Float64, strict=False)
        if values.has_nulls() and not cells.str.contains(".", literal=True).any():
            commas = cells.filter(cells.str.contains(",", literal=True))
            if len(commas) and commas.str.contains(r"^[1-9]\d{0,2},\d{3}$").all():
                raise self.problem(
                    cells.index_of(commas[0]) or 0,
                    f"in the {what} {shown(commas[0])}, the comma may mark decimals or thousands. "
                    "Write decimal points, and no marks between thousands",
                )
            values = cells.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
        for at in (~values.is_finite().fill_null(False)).arg_true()[:1]:
            raise self.problem(at, f"the {what} must be a number, not {shown(cells[at] or '')}")
        return values.to_numpy()


def read_grid(content: bytearray, path: Path, limit: int, sheet: str | None = None) -> Grid:
    if sheet is None and (grid := plain_grid(content, path)) is not None:
        return grid
    # Of a workbook with a sheet of people and one of edges, this picks the second.
    holding = "source" if content.startswith(b"PK\x03\x04") else None
    table = table_of(content, path, limit, sheet, holding=holding)
    return Grid(
        path, table.rows, table.separator, table.comments, table.encoding_guessed, table.headed
    )


def plain_grid(content: bytearray, path: Path) -> Grid | None:
    """For ASCII rows that are all alike, with nothing to trim or unquote: the usual large file."""
    preamble = _PREAMBLE.match(content)
    assert preamble
    end = len(content)
    while end > max(preamble.end(), len(content) - 100) and content[end - 1] in b"\r\n":
        end -= 1
    start = preamble.end()
    second = content.find(b"\n", start, start + 4096) + 1
    line = bytes(content[start:second].translate(None, _PLAIN))
    if content.startswith(b"PAR1") or second >= end or not _SKELETON.fullmatch(line):
        return None
    separator = chr(line[0])
    first = content[start:second].decode().rstrip("\r\n").split(separator)
    if not all(first) or "\r" in first[-1]:
        return None
    words = None
    if numbers := whole_numbers(content, start, end, line):
        rows = pl.DataFrame(numbers)
    elif numbers := whole_numbers(content, second, end, line):
        rows, words = pl.DataFrame(numbers), first
        rows = pl.concat([rows.clear(1), rows])
    elif (text := _alike(bytes(memoryview(content)[start:end]), line)) is not None:
        rows = text
    else:
        return None
    above = preamble[1].decode().splitlines()
    rows = rows.with_row_index("line", offset=len(above) + 1)
    return Grid(path, rows, separator, [comment for comment in above if comment], words=words)


def _alike(body: bytes, line: bytes) -> pl.DataFrame | None:
    """The columns, if the text without its cells is `line` over and over."""
    skeleton, marks = body.translate(None, _PLAIN), line.rstrip(b"\r\n")
    count = len(skeleton) // len(line)
    if skeleton != line * count + marks or (b"\r" in line and body.count(b"\r\n") != count):
        return None
    schema = {str(place): pl.String for place in range(len(marks) + 1)}
    rows = pl.read_csv(
        body, has_header=False, separator=chr(line[0]), quote_char=None, schema=schema
    )
    return None if any(column.has_nulls() for column in rows) else rows


def all_numbers(cells: pl.Series) -> bool:
    if cells.dtype != pl.String:
        return True
    if not cells.head(100).str.contains(NUMBER).all():
        return False
    return not cells.cast(pl.Int64, strict=False).has_nulls() or cells.str.contains(NUMBER).all()
