"""Delimited text, such as CSV, with any usual separator, and with comments and quoted cells."""

import csv
import re
from contextlib import suppress
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import polars as pl

from epi.corrections import Correction, applies
from epi.errors import InputError
from epi.readers.tables.options import line_numbers

SEPARATORS = ("\t", ";", ",", "|")
# This separator stands for any run of spaces and tabs.
_SPACES = " "
_SAMPLE_LINES = 200
_MOST_LINES_IN_A_CELL = 20
_LETTERS = r"\p{L}{2}"
_QUOTED = re.compile(r'"[^"]*"|\t+$')


class Delimited(NamedTuple):
    # The frame has the columns `line` and `cells`.
    frame: pl.DataFrame
    separator: str
    # The comments are those near the top.
    comments: list[str]
    notes: list[str]


def split_delimited(source: str, path: Path, *, keep_na: bool) -> Delimited:
    """Split text into cells.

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
    comments, marked = (
        lines.head(_SAMPLE_LINES).filter(is_comment)["text"],
        lines.filter(is_comment),
    )
    # A file that is meant for Excel may name its separator in a line such as "sep=;".
    lines = lines.filter(~is_comment & ~text.str.contains(r"^(?i)sep=.?\s*$"))
    if lines.is_empty():
        raise InputError(f"{path}: the file has no data")
    if "{" in source:
        # NetworkX ends each edge with its attributes, as a Python dict.
        lines = lines.with_columns(text.str.replace(r"\s\{('.*)?\}\s*$", ""))
    sample = lines["text"].gather_every(max(1, len(lines) // _SAMPLE_LINES)).to_list()
    separator, notes = _guess_separator(sample), list[str]()
    if separator == _SPACES:
        lines = lines.with_columns(text.str.replace(r"\s#\s.*", "").str.strip_chars())
    frame = _split(lines, separator, path)
    marked = marked.filter(pl.col("line") > lines["line"][0])
    if separator != _SPACES and len(marked):
        frame = _with_marked_rows(frame, _split(marked, separator, path), notes)
    elif len(marked := marked.filter(text.str.contains(r"^[#%]\w"))):
        alike = marked.filter(text.str.count_matches(r"\S+") == len(frame["cells"][-1]))
        _note_comments(alike["line"], notes)
    if _has_row_names(frame, lines["text"]) and applies(Correction.ROW_NAMES):
        header = pl.DataFrame({"cells": [["", *frame["cells"][0]]]})
        frame = pl.concat([frame[:1].with_columns(header), frame[1:]])
    return Delimited(frame, separator, comments.to_list(), notes)


def _split(lines: pl.DataFrame, separator: str, path: Path) -> pl.DataFrame:
    text = pl.col("text")
    if lines["text"].str.contains('"', literal=True).any():
        return _split_quoted(lines, separator, path)
    if separator == _SPACES:
        return lines.select("line", cells=text.str.extract_all(r"\S+"))
    cells = text.str.strip_chars_end(f"{separator} \t").str.split(separator)
    return lines.select("line", cells=cells.list.eval(pl.element().str.strip_chars()))


def _with_marked_rows(frame: pl.DataFrame, marked: pl.DataFrame, notes: list[str]) -> pl.DataFrame:
    """Take back those of the comments among the rows that are rows too, such as `#2 East,3`.

    Such a row has the others' shape and a number in it. If its first cell would be like theirs
    without the mark, then someone has put the row out of use, and it stays a comment.
    """
    cells, first = pl.col("cells"), pl.col("cells").list.first()
    width = frame["cells"].head(_SAMPLE_LINES).list.len().max()
    numbers = cells.list.slice(1).list.eval(pl.element().str.contains(r"^[-+]?\d"))
    marked = marked.filter(cells.list.len() <= width)
    if not len(marked := marked.filter(numbers.list.any() | first.str.contains(r"^[#%]\w"))):
        return frame
    # A row of HXL tags has a mark in every cell.
    are_tags = cells.list.eval(pl.element().str.contains("^(#|$)")).list.all()
    marked = marked.filter(
        (cells.list.len() > 1) & ~(are_tags & (pl.col("line") <= frame["line"][0] + 1))
    )
    others, bare = frame[1:].select(first).to_series(), first.str.strip_chars_start("#% ")
    is_unused = bare.is_in(others.implode())
    if 2 * others.str.contains(rf"{_LETTERS}|^\p{{L}}$").sum() < len(others):
        is_unused |= ~bare.str.contains(_LETTERS)
    rows = marked.filter(numbers.list.any() & ~is_unused & (cells.list.len() >= pl.lit(width) - 1))
    if len(rows) and applies(Correction.HASH_ROWS):
        frame = pl.concat([frame, rows]).sort("line")
        notes.append(f"Read as rows, though they start with # or %: {line_numbers(rows['line'])}.")
    _note_comments(marked["line"].filter(~marked["line"].is_in(rows["line"].implode())), notes)
    return frame


def _note_comments(lines: pl.Series, notes: list[str]) -> None:
    if len(lines):
        notes.append(
            f"Passed over as comments: {line_numbers(lines)}. To keep such a row, put its first "
            "cell in quotes."
        )


def _has_row_names(frame: pl.DataFrame, texts: pl.Series) -> bool:
    """R's `write.table` puts a name in quotes before each row, and gives those no heading.

    The readers of square matrices know of this themselves.
    """
    widths = frame["cells"].list.len()
    if len(frame) < 3 or not texts[0].startswith('"'):
        return False
    if len(frame) == widths[0] + 1 and texts[1].count('"') <= 2:
        return False
    # Among other labels in quotes, a header is known by words that never come again.
    top = frame["cells"][1:_SAMPLE_LINES].explode()
    named = texts[1:].str.contains(r'^"\d+"|^"[^"]*".*[^"\s]\s*$').all() or (
        texts[1:].str.starts_with('"').all() and not top.is_in(frame["cells"][0].implode()).any()
    )
    is_one_short = (widths[1:] == widths[0] + 1).all()
    return named and is_one_short and frame["cells"][1:].list.first().is_unique().all()


def _guess_separator(sample: list[str]) -> str:
    """Return the first separator that most lines have. Spaces are last, as labels may hold them."""
    for separator in SEPARATORS:
        if 2 * sum(separator in _QUOTED.sub("", line) for line in sample) >= len(sample):
            # Some programs mix tabs with spaces, and mean the same by both.
            lacking = [line for line in sample if separator not in line]
            mixed = separator == "\t" and lacking and all(len(x.split()) == 2 for x in sample)
            return _SPACES if mixed else separator
    return _SPACES


def _split_quoted(lines: pl.DataFrame, separator: str, path: Path) -> pl.DataFrame:
    numbers, texts = lines["line"].to_list(), lines["text"].to_list()
    if separator == _SPACES:
        texts = [text.replace("\t", " ") for text in texts]
    if (lines["text"].str.count_matches('"', literal=True) % 2 == 1).any():
        starts = [0]
        while starts[-1] < len(texts):
            starts.append(_end_of_row(texts, starts[-1], separator))
        numbers = [numbers[at] for at in starts[:-1]]
        texts = [" ".join(texts[start:end]) for start, end in pairwise(starts)]
    rows, reader = list[str](), partial(csv.reader, delimiter=separator, skipinitialspace=True)
    try:
        # One reader for all is quicker, but it would let an open quote run on into the next row.
        with suppress(csv.Error):
            rows = list(map("\0".join, reader(texts)))
        if len(rows) != len(texts):
            rows = []
            rows.extend("\0".join(next(reader([text]))) for text in texts)
    except csv.Error as error:
        raise InputError(f"{path}, line {numbers[len(rows)]}: {error}") from None
    trimmed = pl.Series(rows).str.replace_all(r"\s*\x00\s*", "\0").str.strip_chars()
    cells = trimmed.str.strip_chars_end("\0").str.split("\0")
    return pl.DataFrame({"line": pl.Series(numbers, dtype=pl.UInt32), "cells": cells})


def _end_of_row(texts: list[str], at: int, separator: str) -> int:
    """Find where the row that starts at `texts[at]` ends, as a quoted cell may span lines."""
    mark = re.escape(separator) if texts[at].count('"') % 2 else None
    if mark and re.search(rf'(^|{mark}) *"([^"]|"")*$', texts[at]):
        for end in range(at + 1, min(at + _MOST_LINES_IN_A_CELL, len(texts))):
            if texts[end].count('"') % 2:
                return end + 1 if re.match(rf'([^"]|"")*" *({mark}|$)', texts[end]) else at + 1
    return at + 1
