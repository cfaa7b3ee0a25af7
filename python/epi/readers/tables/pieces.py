"""A large file as a series of texts or tables, so that it is never held whole."""

import codecs
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import polars as pl

from epi.errors import InputError
from epi.readers.tables.encodings import stated_codec
from epi.readers.tables.formats import PARQUET_SIGNATURE
from epi.readers.tables.formats.delimited import SEPARATORS, split_delimited
from epi.readers.tables.formats.plain import split_plain
from epi.readers.tables.table import Table, as_rows, largest_readable
from epi.readers.tables.text import as_text, file_errors, unpacked

_PIECE_BYTES = 1 << 21
_PIECE_ROWS = 1 << 17
LARGEST_PIECE = 1 << 26
_TOP_COMMENTS = re.compile(r"(?:[ \t]*+(?:[#%].*+)?\n)*+")


class OnlyWholeError(Exception):
    """The file can't be read in pieces, or might then be read otherwise than it is whole."""


def table_pieces(
    path: Path, encoding: str | None, first_lines: int = 1, *, is_quoted: bool = False
) -> Iterator[Table]:
    """Yield the rows of delimited text or Parquet in order. The first table has at least
    `first_lines` of the file's lines, and any comments.

    With `is_quoted`, every line must start with a cell in quotes, as R writes a matrix.
    """
    with file_errors(path), path.open("rb") as file:
        is_parquet = file.read(len(PARQUET_SIGNATURE)) == PARQUET_SIGNATURE
    if is_parquet:
        return _parquet_pieces(path, max(first_lines, _PIECE_ROWS))
    return split_pieces(byte_pieces(path, encoding, first_lines), path, is_quoted=is_quoted)


def text_pieces(path: Path, encoding: str | None, end: bytes = b"\n") -> Iterator[str]:
    """Yield the text that `as_text` would give, cut only after the character `end`."""
    return (_text(content, path) for content in byte_pieces(path, encoding, end=end))


def split_pieces(
    contents: Iterable[bytearray], path: Path, above: int = 0, *, is_quoted: bool = False
) -> Iterator[Table]:
    """Make a table of each piece of UTF-8 text, which starts below `above` lines of its file."""
    separator, has_quotes, is_plain = None, False, True
    for content in contents:
        if plain := not is_quoted and split_plain(content):
            table, lines = Table(path, *plain), content.count(b"\n")
        else:
            text, is_plain = _text(content, path), False
            table, lines = _split_alone(text, path, is_quoted=is_quoted), text.count("\n")
        # One quote changes how all lines are split, unless they are plain.
        has_quotes |= b'"' in content and bool(plain)
        is_unlike = separator and (table.separator != separator or table.comments)
        if is_unlike or (has_quotes and not is_plain):
            raise OnlyWholeError
        yield _moved_down(table, above)
        above, separator = above + lines, table.separator


def first_fault(
    tables: Iterable[Table], checks: Sequence[Callable[[Table], object]]
) -> InputError | None:
    """Return the error that the checks would raise, if each in turn were made of all the rows."""
    fault = None
    for table in tables:
        for number, check in enumerate(checks):
            try:
                check(table)
            except InputError as error:
                fault, checks = error, checks[:number]
                break
    return fault


@contextmanager
def after_the_faults_of(rest: Iterable[object]) -> Iterator[None]:
    """Hold an error back until the other pieces have been read, as theirs would come first."""
    try:
        yield
    except InputError:
        for _ in rest:
            pass
        raise


@contextmanager
def faults_left_to_the_whole() -> Iterator[None]:
    """Give up on pieces at a fault, where only the whole file shows which fault to name."""
    try:
        yield
    except InputError:
        raise OnlyWholeError from None


def refuse_commas(cells: pl.Series) -> None:
    """What a comma means in one number depends on all the others in its column."""
    if cells.dtype == pl.String and cells.str.contains(",", literal=True).any():
        raise OnlyWholeError


def _split_alone(text: str, path: Path, *, is_quoted: bool) -> Table:
    """Split text that is not plain, if no other part of the file can bear on how that is done."""
    body = _TOP_COMMENTS.sub("", text, count=1)
    if is_quoted:
        if not all(
            line[0] == '"' and line.count('"') % 2 == 0 for line in body.split("\n") if line
        ):
            raise OnlyWholeError
        body = re.sub(r'"[^"]*"', "", body)
    if "{" in text or any(mark in body for mark in '"#%'):
        raise OnlyWholeError
    with faults_left_to_the_whole():
        table = Table(path, *split_delimited(text, path, keep_na=False)[:3])
    # The separator is guessed from a sample of the lines, so every sample must give the same.
    likeliest = next((mark for mark in SEPARATORS if mark in body), " ")
    if table.separator != likeliest or (likeliest != " " and (table.widths < 2).any()):
        raise OnlyWholeError
    return table


def _parquet_pieces(path: Path, rows: int) -> Iterator[Table]:
    from epi.readers.tables.formats.parquet import read_parquet_slices

    above = 0
    try:
        for frame in read_parquet_slices(path, rows, largest_readable()):
            if not above and len(frame) <= rows:
                raise OnlyWholeError
            yield _moved_down(Table(path, as_rows(path, frame), headed=not above), above)
            above += len(frame)
    except InputError:
        # The reader of whole files can pass over some columns that polars refuses.
        raise OnlyWholeError from None


def _moved_down(table: Table, lines: int) -> Table:
    return replace(table, frame=table.frame.with_columns(pl.col("line").cast(pl.Int64) + lines))


def _text(content: bytearray, path: Path) -> str:
    try:
        return as_text(content, path, "utf-8").text
    except InputError:
        # An encoding is guessed from all of a file.
        raise OnlyWholeError from None


def byte_pieces(
    path: Path, encoding: str | None, least: int = 1, end: bytes = b"\n"
) -> Iterator[bytearray]:
    """Yield the file in UTF-8, cut after the character `end`. The first has over `least` of those.

    A short rest goes with the piece before it, because one line alone is never plain text.
    """
    content, is_cut = bytearray(), False
    for following, is_last in _in_utf8(path, encoding):
        if not is_last and content.count(end) > least:
            cut = content.rindex(end) + 1
            yield content[:cut]
            content, least, is_cut = content[cut:], 1, True
        elif len(content) > LARGEST_PIECE:
            raise OnlyWholeError
        content += following
    if not is_cut:
        raise OnlyWholeError
    yield content


def _in_utf8(path: Path, encoding: str | None) -> Iterator[tuple[bytes, bool]]:
    """Yield blocks of the file, each with whether it is the last."""
    with unpacked(path) as stream:
        block = stream.read(_PIECE_BYTES)
        codec = stated_codec(block, encoding)
        decoder = codecs.getincrementaldecoder(codec)() if codec else None
        while True:
            is_last = len(block) < _PIECE_BYTES
            try:
                recoded = decoder.decode(block, is_last).encode() if decoder else block
            except UnicodeError:
                raise OnlyWholeError from None
            yield recoded, is_last
            if is_last:
                return
            block = stream.read(_PIECE_BYTES)
