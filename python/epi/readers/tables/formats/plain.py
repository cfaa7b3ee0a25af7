"""The fast path for delimited text that is plain, as most large edge lists are.

Plain text is ASCII, has the same separators on every line, and has nothing to trim. Any quotes
in it could as well be left out. Its cells are exactly those that `delimited` would find.
"""

import re

import numpy as np
import polars as pl

from epi.readers.tables.formats.whole_numbers import whole_numbers

# These are the printable ASCII characters that have no special meaning in delimited text.
_CELL_BYTES = bytes(set(range(0x21, 0x7F)) - set(b'"#%{,;|'))
# A byte-order mark, comments and blank lines may come first. Excel's #N/A may be a value.
_PREAMBLE = re.compile(rb"(?:\xef\xbb\xbf)?((?:(?:(?!#N/A)[#%][\t -~]*)?\r?\n){0,200})")
# A line's skeleton is what is left without its cells: the separators and the line end.
_SKELETON = re.compile(rb"([\t ,;|])\1{0,15}\r?\n")


def split_plain(content: bytearray) -> tuple[pl.DataFrame, str, list[str], list[str] | None] | None:
    """Return a `Table`'s frame, separator, comments and `text_row`, or None if it is not plain."""
    if b'"' in content[:4096] and (unquoted := _without_quotes(content)):
        content = unquoted
    preamble = _PREAMBLE.match(content)
    assert preamble
    start, end = preamble.end(), len(content)
    while end > max(start, len(content) - 100) and content[end - 1] in b"\r\n":
        end -= 1
    second_line = content.find(b"\n", start, start + 4096) + 1
    skeleton = bytes(content[start:second_line].translate(None, _CELL_BYTES))
    if second_line >= end or not _SKELETON.fullmatch(skeleton):
        return None
    separator = chr(skeleton[0])
    first_row = content[start:second_line].decode().rstrip("\r\n").split(separator)
    if not all(first_row) or "\r" in first_row[-1]:
        return None
    text_row = None
    if numbers := whole_numbers(content, start, end, skeleton):
        frame = pl.DataFrame(numbers)
    elif numbers := whole_numbers(content, second_line, end, skeleton):
        frame, text_row = pl.DataFrame(numbers), first_row
        frame = pl.concat([frame.clear(1), frame])
    elif (text := _text_columns(bytes(memoryview(content)[start:end]), skeleton)) is not None:
        frame = text
    else:
        return None
    above = preamble[1].decode().splitlines()
    frame = frame.with_row_index("line", offset=len(above) + 1)
    return frame, separator, [comment for comment in above if comment], text_row


def _without_quotes(content: bytearray) -> bytearray | None:
    """Remove the quotes, if each pair of them is round one whole cell of plain text."""
    skeleton = content.translate(None, _CELL_BYTES)
    if b'"' in skeleton.replace(b'""', b"") or b'"""' in skeleton:
        return None
    characters = np.frombuffer(b"\n" + content + b"\n", np.uint8)
    quotes = np.flatnonzero(characters == ord('"'))
    in_a_cell = np.isin(np.arange(256), list(_CELL_BYTES))
    opens, closes = quotes[::2], quotes[1::2]
    if in_a_cell[characters[opens - 1]].any() or in_a_cell[characters[closes + 1]].any():
        return None
    return None if (closes == opens + 1).any() else content.translate(None, b'"')


def _text_columns(body: bytes, skeleton: bytes) -> pl.DataFrame | None:
    """Return the columns as text, if every line has this skeleton and no cell is empty."""
    found, separators = body.translate(None, _CELL_BYTES), skeleton.rstrip(b"\r\n")
    ends = len(found) // len(skeleton)
    if found != skeleton * ends + separators or (b"\r" in skeleton and body.count(b"\r\n") != ends):
        return None
    schema = {str(place): pl.String for place in range(len(separators) + 1)}
    frame = pl.read_csv(
        body, has_header=False, separator=chr(skeleton[0]), quote_char=None, schema=schema
    )
    return None if any(column.has_nulls() for column in frame) else frame
