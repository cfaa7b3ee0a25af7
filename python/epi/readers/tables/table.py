"""Rows of cells from delimited text, xlsx or Parquet. The content shows which, not the name."""

import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from epi.errors import InputError
from epi.readers.tables.reading import option
from epi.readers.tables.text import Text, as_text, read_bytes

# The first line of a table that epi wrote, if some of its text would pass for formulas.
APOSTROPHES = "# An apostrophe at the start of a cell is not part of its text."

_SEPARATORS = ("\t", ";", ",", "|")
_SPACES = " "
_SAMPLE = 200
_MOST_LINES_IN_A_CELL = 20
_QUOTED = re.compile(r'"[^"]*"|\t+$')


@dataclass(frozen=True)
class Table:
    """The rows that are neither blank nor comments. They may differ in length."""

    path: Path
    # `line`, from 1, and `cells`: trimmed text, without any empty cells at the end of the row.
    rows: pl.DataFrame
    # Empty for xlsx and Parquet.
    separator: str
    comments: list[str]
    encoding_guessed: bool
    # Whether the format itself says that the first row is a header.
    headed: bool = False

    def problem(self, line: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {message}")


def fold(name: str) -> str:
    """A column's name without the differences that people don't mean."""
    name = unicodedata.normalize("NFC", name)
    return "".join(name.casefold().replace("_", " ").replace("-", " ").split())


def read_table(
    path: Path, limit: int, sheet: str | None = None, *, holding: str | None = None
) -> Table:
    """`limit` is in bytes after unpacking, and xlsx and Parquet may have a tenth as many cells.

    `holding` is a column's name. It picks a workbook's sheet if `sheet` doesn't, and says that
    cells hold values, so that Excel's #N/A at the start of a line is not a comment.
    """
    return table_of(read_bytes(path, limit), path, limit, sheet, holding=holding)


def table_of(
    content: bytearray, path: Path, limit: int, sheet: str | None, *, holding: str | None = None
) -> Table:
    """As `read_table`, for a file that has been read."""
    if content.startswith(b"PK\x03\x04"):
        from epi.readers.tables.sheets import read_sheet

        def holds(frame: pl.DataFrame) -> bool:
            cells = (cell for row in frame.head(_SAMPLE).iter_rows() for cell in row if cell)
            return fold(holding or "") in map(fold, cells)

        frame = read_sheet(path, bytes(content), limit, sheet, holds if holding else None)
        return _from_frame(path, frame, headed=False)
    if sheet is not None:
        raise InputError(f"{path}: only an xlsx file has sheets; leave out {option('sheet')}")
    if content.startswith(b"PAR1"):
        from epi.readers.tables.parquet import read_parquet

        return _from_frame(path, read_parquet(path, bytes(content), limit), headed=True)
    source = as_text(content, path)
    del content
    return _from_text(path, source, values=holding is not None)


def _from_frame(path: Path, frame: pl.DataFrame, *, headed: bool) -> Table:
    if not frame.width:
        raise InputError(f"{path}: the file has no data")
    cells = pl.all().fill_null("").str.replace_all("\0", "", literal=True).str.strip_chars()
    rows = (
        frame.select(text=pl.concat_str(cells, separator="\0").str.strip_chars_end("\0"))
        .with_row_index("line", offset=1)
        .filter(pl.col("text") != "")
        .select("line", cells=pl.col("text").str.split("\0"))
    )
    if rows.is_empty():
        raise InputError(f"{path}: the file has no data")
    return Table(path, rows, "", [], encoding_guessed=False, headed=headed)


def _from_text(path: Path, source: Text, *, values: bool) -> Table:
    """Lines that start with # or % are comments."""
    text = pl.col("text")
    lines = (
        pl.DataFrame({"text": [source.text]})
        .select(text.str.split("\n").explode())
        .with_row_index("line", offset=1)
        .filter(text.str.contains(r'[^\s,;|"]'))
    )
    is_comment = text.str.contains(r"^\s*[#%]")
    if values:
        is_comment &= ~text.str.contains(r"^\s*#N/A\s*([,;|\t]|$)")
    comments = lines.head(_SAMPLE).filter(is_comment)["text"].to_list()
    # Excel's hint.
    lines = lines.filter(~is_comment & ~text.str.contains(r"^(?i)sep=.?\s*$"))
    if lines.is_empty():
        raise InputError(f"{path}: the file has no data")
    if "{" in source.text:
        # NetworkX ends each edge with its attributes, as a Python dict.
        lines = lines.with_columns(text.str.replace(r"\s\{('.*)?\}\s*$", ""))
    spread = lines["text"].gather_every(max(1, len(lines) // _SAMPLE)).to_list()
    separator = _separator(spread)
    if separator == _SPACES:
        lines = lines.with_columns(text.str.replace(r"\s#\s.*", "").str.strip_chars())
    if '"' in source.text:
        return Table(
            path, _split_quoted(lines, separator, path), separator, comments, source.guessed
        )
    if separator == _SPACES:
        cells = text.str.extract_all(r"\S+")
    else:
        cells = text.str.strip_chars_end(f"{separator} \t").str.split(separator)
        cells = cells.list.eval(pl.element().str.strip_chars())
    return Table(path, lines.select("line", cells=cells), separator, comments, source.guessed)


def _cells(line: str, separator: str) -> list[str]:
    if separator == _SPACES:
        line = line.replace("\t", " ")
    cells = [
        c.strip() for c in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _separator(sample: list[str]) -> str:
    """The first separator that most lines have. Spaces come last, as labels may hold them."""
    for separator in _SEPARATORS:
        widths = Counter(separator in _QUOTED.sub("", line).strip(" ") for line in sample)
        if widths[True] >= widths[False]:
            # Some programs mix tabs with spaces, and mean the same by both.
            lacking = [line for line in sample if separator not in line]
            mixed = separator == "\t" and lacking and all(len(x.split()) == 2 for x in sample)
            return _SPACES if mixed else separator
    return _SPACES


def _split_quoted(lines: pl.DataFrame, separator: str, path: Path) -> pl.DataFrame:
    numbers, texts = lines["line"].to_list(), lines["text"].to_list()
    rows, at = [], 0
    while at < len(texts):
        end = _end_of_row(texts, at, separator)
        try:
            rows.append((numbers[at], _cells(" ".join(texts[at:end]), separator)))
        except csv.Error as error:
            raise InputError(f"{path}, line {numbers[at]}: {error}") from None
        at = end
    columns = dict(zip(("line", "cells"), zip(*rows, strict=True), strict=True))
    return pl.DataFrame(columns, {"line": pl.UInt32, "cells": pl.List(pl.String)})


def _end_of_row(texts: list[str], at: int, separator: str) -> int:
    """A cell in quotes may go on over several lines."""
    mark = re.escape(separator) if texts[at].count('"') % 2 else None
    if mark and re.search(rf'(^|{mark}) *"([^"]|"")*$', texts[at]):
        for end in range(at + 1, min(at + _MOST_LINES_IN_A_CELL, len(texts))):
            if texts[end].count('"') % 2:
                return end + 1 if re.match(rf'([^"]|"")*" *({mark}|$)', texts[end]) else at + 1
    return at + 1
