"""`Table`, which holds a file's cells, and `read_table`, which reads one from any format.

Throughout the readers, a *line* counts from 1 in the file, a *row* counts from 0 in a table, and a
*place* is the index of a column.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
import polars as pl

from epi.errors import InputError, warn
from epi.forks import require_polars
from epi.machine import free_memory
from epi.readers.tables.encodings import WESTERN
from epi.readers.tables.formats import PARQUET_SIGNATURE, WORKBOOK_SIGNATURES
from epi.readers.tables.formats.delimited import split_delimited
from epi.readers.tables.formats.plain import split_plain
from epi.readers.tables.options import option
from epi.readers.tables.text import as_text, read_bytes

# epi puts an apostrophe before text that a spreadsheet would take for a formula, and then starts
# the file with this comment.
APOSTROPHES = "# An apostrophe at the start of a cell is not part of its text."

_SAMPLE_ROWS = 200
_MEMORY_PER_BYTE_READ = 25


@dataclass(frozen=True)
class Table:
    """The rows of a file that are neither blank nor comments. Rows may differ in length.

    Cells are trimmed, and a row has no empty cells at its end. A table that has just been read has
    no `header`: each subject finds the header's row in its own way, and takes `below(row)`.
    """

    path: Path
    # The frame has the column `line`, and then a list of text in `cells`. For speed, a plain file
    # has instead a column for each place, which holds integers if the cells are whole numbers.
    frame: pl.DataFrame
    # The separator is empty if the format is not text.
    separator: str = ""
    comments: Sequence[str] = ()
    # Columns of integers can't hold a first row of text. It is kept here, with nulls in `frame`.
    text_row: list[str] | None = None
    # The encoding, if it had to be guessed; and sentences on whatever else was assumed.
    guessed_encoding: str = ""
    notes: Sequence[str] = ()
    # Set when the format itself says that the first row is a header, as Parquet does.
    headed: bool = False
    header: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.frame)

    def __getitem__(self, rows: slice) -> Self:
        return replace(self, frame=self.frame[rows], text_row=None if rows.start else self.text_row)

    def filter(self, kept: pl.Series) -> Self:
        return replace(self, frame=self.frame.filter(kept))

    def below(self, row: int) -> Self:
        """Return the rows below this one, which becomes their header."""
        return replace(self[row + 1 :], header=self.row(row))

    @property
    def lines(self) -> pl.Series:
        """Each row's line number in the file."""
        return self.frame["line"]

    @cached_property
    def cells(self) -> pl.Series:
        """Each row's cells, as a list of text."""
        if "cells" in self.frame:
            return self.frame["cells"]
        columns = {str(place): self.text(place) for place in range(self.frame.width - 1)}
        return pl.DataFrame(columns).select(cells=pl.concat_list(pl.all()))["cells"]

    @property
    def rows(self) -> pl.DataFrame:
        """Each row's `line` and `cells`."""
        return pl.DataFrame([self.lines, self.cells])

    @cached_property
    def widths(self) -> pl.Series:
        """Each row's number of cells."""
        if "cells" in self.frame:
            return self.cells.list.len()
        return pl.Series(np.full(len(self), self.frame.width - 1, dtype=np.uint32))

    @property
    def has_apostrophes(self) -> bool:
        """Whether the file says that a cell's leading apostrophe is to be removed."""
        return any(comment.startswith(APOSTROPHES) for comment in self.comments)

    def row(self, row: int) -> list[str]:
        return list(self[row : row + 1].cells[0])

    def sample(self) -> list[list[str]]:
        """Return a few hundred rows, evenly spaced."""
        step = max(1, len(self) // _SAMPLE_ROWS)
        return replace(self, frame=self.frame.gather_every(step)).cells.to_list()

    def column(self, place: int) -> pl.Series:
        """Return a column as text, which is empty where a row is too short."""
        return self.text(place).fill_null("")

    def text(self, place: int) -> pl.Series:
        """Return a column as text, which is null where a row is too short."""
        return self.values(place).cast(pl.String)

    def values(self, place: int) -> pl.Series:
        """Return a column as it is stored, as text or integers, with null where a row is short."""
        if "cells" in self.frame:
            return self.cells.list.get(place, null_on_oob=True)
        if place + 1 >= self.frame.width:
            return pl.repeat(None, len(self), dtype=pl.String, eager=True)
        column = self.frame.to_series(place + 1)
        return column.cast(pl.String).fill_null(self.text_row[place]) if self.text_row else column

    def distinct(self, place: int) -> Iterator[str]:
        """Yield a column's distinct cells. No work is done unless the caller asks for one."""
        yield from self.column(place).unique(maintain_order=True)

    def first_lines(self, place: int) -> dict[str, int]:
        """Map each distinct cell of a column to the first line that has it."""
        cells = pl.DataFrame({"cell": self.column(place), "line": self.lines})
        return dict(cells.unique("cell", keep="first", maintain_order=True).iter_rows())

    def places_named(self, name: str) -> list[int]:
        """Find the columns that have this name, but for the differences that `fold` removes."""
        return self.places_matching(re.escape(fold(name)))

    def places_matching(self, pattern: str) -> list[int]:
        """Find the columns whose folded names match a regular expression."""
        return [at for at, name in enumerate(self.header) if re.fullmatch(pattern, fold(name))]

    def warn_of_guesses(self) -> None:
        """Show what was assumed, for the kinds of file that have no summary with notes."""
        if self.guessed_encoding not in ("", WESTERN):
            warn(f"{self.path}: read as {self.guessed_encoding}; if it isn't, save it as UTF-8")
        for note in self.notes:
            warn(f"{self.path}: {note}")

    def error(self, message: str) -> InputError:
        """Make an error about the whole file."""
        return InputError(f"{self.path}: {message}")

    def problem(self, line: int, message: str) -> InputError:
        """Make an error about one line of the file."""
        return InputError(f"{self.path}, line {line}: {message}")

    def row_problem(self, row: int, message: str) -> InputError:
        """Make an error about one row of this table, which names the row's line."""
        return self.problem(self.lines[row], message)


def fold(name: str) -> str:
    """Remove from a name the differences that people don't mean: case, spaces, _ and -."""
    name = unicodedata.normalize("NFC", name)
    return "".join(name.casefold().replace("_", " ").replace("-", " ").split())


def largest_readable() -> int:
    """Return the size in bytes of the largest file that the free memory allows reading."""
    return free_memory() // _MEMORY_PER_BYTE_READ


def read_table(
    path: Path,
    limit: int,
    sheet: str | None = None,
    *,
    holding: str | None = None,
    encoding: str | None = None,
    expected: Sequence[str] = (),
) -> Table:
    """Read delimited text, a workbook or Parquet. The content shows which it is, not the name.

    `limit` is in bytes, after unpacking. `holding` names a column of values. If `sheet` is not
    given, a workbook's sheet with that column is read; and in text, Excel's #N/A at the start of a
    line is then a value, and not a comment. Unless an `encoding` is given, that name and the other
    `expected` words may show it.
    """
    hints = {"holding": holding, "encoding": encoding}
    return parse_table(read_bytes(path, limit), path, limit, sheet, expected=expected, **hints)


def parse_table(
    content: bytearray,
    path: Path,
    limit: int,
    sheet: str | None = None,
    *,
    holding: str | None = None,
    encoding: str | None = None,
    expected: Sequence[str] = (),
) -> Table:
    """Do what `read_table` does, for a file whose bytes have been read."""
    require_polars()
    if content.startswith(WORKBOOK_SIGNATURES):
        from epi.readers.tables.formats.workbooks import read_sheet

        def holds(frame: pl.DataFrame) -> bool:
            cells = (cell for row in frame.head(_SAMPLE_ROWS).iter_rows() for cell in row if cell)
            return fold(holding or "") in map(fold, cells)

        frame = read_sheet(path, bytes(content), limit, sheet, None if holding is None else holds)
        return Table(path, as_rows(path, frame))
    if sheet is not None:
        raise InputError(f"{path}: only a workbook has sheets; leave out {option('sheet')}")
    if content.startswith(PARQUET_SIGNATURE):
        from epi.readers.tables.formats.parquet import read_parquet

        return Table(path, as_rows(path, read_parquet(path, bytes(content), limit)), headed=True)
    if not encoding and (plain := split_plain(content)):
        return Table(path, *plain)
    source = as_text(content, path, encoding, [holding or "", *expected])
    # The bytes are freed before the text is split, which lowers the peak of memory.
    del content
    split = split_delimited(source.text, path, keep_na=holding is not None)
    return Table(path, *split[:3], guessed_encoding=source.guessed, notes=split.notes)


def as_rows(path: Path, frame: pl.DataFrame) -> pl.DataFrame:
    """Turn a rectangle of text into `line` and `cells`, without blank rows or trailing blanks."""
    if frame.width:
        cells = pl.all().fill_null("").str.replace_all("\0", "", literal=True).str.strip_chars()
        frame = (
            frame.select(text=pl.concat_str(cells, separator="\0").str.strip_chars_end("\0"))
            .with_row_index("line", offset=1)
            .filter(pl.col("text") != "")
            .select("line", cells=pl.col("text").str.split("\0"))
        )
    if frame.is_empty():
        raise InputError(f"{path}: the file has no data")
    return frame
