"""Rows of cells from delimited text, with the separator found from the content."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from epi.errors import InputError
from epi.readers.text import read_text

_SEPARATORS = ("\t", ";", ",", "|")
_SPACES = " "
_SAMPLE = 200
_QUOTED = re.compile(r'"[^"]*"|\t+$')


@dataclass(frozen=True)
class Table:
    """The rows that are neither blank nor comments. They may differ in length."""

    path: Path
    # `line`, from 1, and `cells`: trimmed text, without any empty cells at the end of the row.
    rows: pl.DataFrame
    separator: str
    comments: list[str]
    encoding_guessed: bool

    def problem(self, line: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {message}")


def fold(name: str) -> str:
    """A column's name without the differences that people don't mean."""
    return "".join(name.casefold().replace("_", " ").replace("-", " ").split())


def read_table(path: Path, limit: int) -> Table:
    """Lines that start with # or % are comments."""
    source = read_text(path, limit)
    text = pl.col("text")
    lines = (
        pl.DataFrame({"text": [source.text]})
        .select(text.str.split("\n").explode())
        .with_row_index("line", offset=1)
        .filter(text.str.contains(r'[^\s,;|"]'))
    )
    is_comment = text.str.contains(r"^\s*[#%]")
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
        cells = pl.lit(_split_quoted(lines, separator, path))
    elif separator == _SPACES:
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


def _split_quoted(lines: pl.DataFrame, separator: str, path: Path) -> pl.Series:
    rows = []
    for number, line in lines.iter_rows():
        try:
            rows.append(_cells(line, separator))
        except csv.Error as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    return pl.Series(rows, dtype=pl.List(pl.String))
