"""Delimited text, such as CSV, with any usual separator, and with comments and quoted cells."""

import csv
import re
from pathlib import Path

import polars as pl

from epi.errors import InputError

_SEPARATORS = ("\t", ";", ",", "|")
# This separator stands for any run of spaces and tabs.
_SPACES = " "
_SAMPLE_LINES = 200
_MOST_LINES_IN_A_CELL = 20
_QUOTED = re.compile(r'"[^"]*"|\t+$')


def split_delimited(
    source: str, path: Path, *, keep_na: bool
) -> tuple[pl.DataFrame, str, list[str]]:
    """Return a frame of `line` and `cells`, the separator, and the comments near the top.

    A line that starts with # or % is a comment. With `keep_na`, Excel's #N/A starts no comment.
    A CSV library can't do this alone, because rows may differ in length and need line numbers.
    """
    text = pl.col("text")
    lines = (
        pl.DataFrame({"text": [source]})
        .select(text.str.split("\n").explode())
        .with_row_index("line", offset=1)
        .filter(text.str.contains(r'[^\s,;|"]'))
    )
    is_comment = text.str.contains(r"^\s*[#%]")
    if keep_na:
        is_comment &= ~text.str.contains(r"^\s*#N/A\s*([,;|\t]|$)")
    comments = lines.head(_SAMPLE_LINES).filter(is_comment)["text"].to_list()
    # A file that is meant for Excel may name its separator in a line such as "sep=;".
    lines = lines.filter(~is_comment & ~text.str.contains(r"^(?i)sep=.?\s*$"))
    if lines.is_empty():
        raise InputError(f"{path}: the file has no data")
    if "{" in source:
        # NetworkX ends each edge with its attributes, as a Python dict.
        lines = lines.with_columns(text.str.replace(r"\s\{('.*)?\}\s*$", ""))
    sample = lines["text"].gather_every(max(1, len(lines) // _SAMPLE_LINES)).to_list()
    separator = _guess_separator(sample)
    if separator == _SPACES:
        lines = lines.with_columns(text.str.replace(r"\s#\s.*", "").str.strip_chars())
    if '"' in source:
        return _split_quoted(lines, separator, path), separator, comments
    if separator == _SPACES:
        cells = text.str.extract_all(r"\S+")
    else:
        cells = text.str.strip_chars_end(f"{separator} \t").str.split(separator)
        cells = cells.list.eval(pl.element().str.strip_chars())
    return lines.select("line", cells=cells), separator, comments


def _guess_separator(sample: list[str]) -> str:
    """Return the first separator that most lines have. Spaces are last, as labels may hold them."""
    for separator in _SEPARATORS:
        if 2 * sum(separator in _QUOTED.sub("", line) for line in sample) >= len(sample):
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
            rows.append((numbers[at], _split_row(" ".join(texts[at:end]), separator)))
        except csv.Error as error:
            raise InputError(f"{path}, line {numbers[at]}: {error}") from None
        at = end
    columns = dict(zip(("line", "cells"), zip(*rows, strict=True), strict=True))
    return pl.DataFrame(columns, {"line": pl.UInt32, "cells": pl.List(pl.String)})


def _split_row(row: str, separator: str) -> list[str]:
    if separator == _SPACES:
        row = row.replace("\t", " ")
    cells = [c.strip() for c in next(csv.reader([row], delimiter=separator, skipinitialspace=True))]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _end_of_row(texts: list[str], at: int, separator: str) -> int:
    """Find where the row that starts at `texts[at]` ends, as a quoted cell may span lines."""
    mark = re.escape(separator) if texts[at].count('"') % 2 else None
    if mark and re.search(rf'(^|{mark}) *"([^"]|"")*$', texts[at]):
        for end in range(at + 1, min(at + _MOST_LINES_IN_A_CELL, len(texts))):
            if texts[end].count('"') % 2:
                return end + 1 if re.match(rf'([^"]|"")*" *({mark}|$)', texts[end]) else at + 1
    return at + 1
