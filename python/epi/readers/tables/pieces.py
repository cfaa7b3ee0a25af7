"""A large file of plain delimited text as a series of tables, so that it is never held whole."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import polars as pl

from epi.readers.tables.formats.plain import split_plain
from epi.readers.tables.table import Table
from epi.readers.tables.text import unpacked

_PIECE_BYTES = 1 << 21
_LARGEST_PIECE = 1 << 26


class OnlyWholeError(Exception):
    """The file can't be read in pieces, or might then be read otherwise than it is whole."""


def plain_pieces(path: Path, first_lines: int) -> Iterator[Table]:
    """Yield the file's rows in order. The first table has at least `first_lines` of its lines, if
    it has that many, and any comments.

    Raises:
        OnlyWholeError: The text is not plain throughout, with the same columns.
    """
    lines, shape = 0, None
    for content in _whole_lines(path, first_lines):
        if (plain := split_plain(content)) is None:
            raise OnlyWholeError
        table = Table(path, *plain)
        own = table.separator, table.frame.width
        if shape and (own != shape or table.comments):
            raise OnlyWholeError
        yield replace(table, frame=table.frame.with_columns(pl.col("line").cast(pl.Int64) + lines))
        lines, shape = lines + content.count(b"\n"), own


def _whole_lines(path: Path, least: int) -> Iterator[bytearray]:
    """A short end goes with the piece before it, because one line alone is never plain text."""
    with unpacked(path) as stream:
        content = bytearray()
        while len(following := stream.read(_PIECE_BYTES)) == _PIECE_BYTES:
            if content.count(b"\n") > least:
                end = content.rindex(b"\n") + 1
                yield content[:end]
                content, least = content[end:], 1
            elif len(content) > _LARGEST_PIECE:
                raise OnlyWholeError
            content += following
        yield content + following
