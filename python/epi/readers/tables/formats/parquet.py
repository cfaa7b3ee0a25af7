"""The cells of a Parquet file, as text."""

import io
import mmap
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import polars as pl

from epi.errors import InputError
from epi.readers.tables.formats import most_cells, too_large, too_many_cells


def read_parquet(path: Path, content: bytes, limit: int) -> pl.DataFrame:
    """Return the cells as text, with the names of the columns as the first row."""
    with _damage_refused(path):
        footer, end = _footer(content)
        _require_room(path, content, footer.get(4, []), end, limit)
        frame = pl.read_parquet(io.BytesIO(_without_new_types(content, footer)))
        return _with_names(_cells(path, frame, limit))


def read_parquet_slices(path: Path, rows: int, limit: int) -> Iterator[pl.DataFrame]:
    """Yield what `read_parquet` returns, so many rows at a time. `limit` is for one row group."""
    with _damage_refused(path):
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            footer, end = _footer(data)
            for group in footer.get(4, ()):
                _require_room(path, data, [group], end, limit)
        scan = pl.scan_parquet(path.absolute(), glob=False, hive_partitioning=False)
        for first in range(0, max(footer[3], 1), rows):
            cells = _cells(path, scan.slice(first, rows).collect(), limit)
            yield cells if first else _with_names(cells)


@contextmanager
def _damage_refused(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (
        pl.exceptions.PolarsError,
        pl.exceptions.PanicException,
        AttributeError,
        LookupError,
        OSError,
        RecursionError,
        TypeError,
        ValueError,
    ):
        raise InputError(f"{path}: the Parquet file is damaged, cut short or encrypted") from None


def _cells(path: Path, frame: pl.DataFrame, limit: int) -> pl.DataFrame:
    frame = pl.DataFrame([as_text(column) for column in frame])
    # polars stores equal cells once, but joining the cells into rows will copy each of them.
    if sum(column.str.len_bytes().cast(pl.Int64).sum() for column in frame) > limit:
        raise too_large(path, limit)
    return frame


def _with_names(frame: pl.DataFrame) -> pl.DataFrame:
    return pl.concat([pl.DataFrame({name: [name] for name in frame.columns}), frame])


def as_text(column: pl.Series) -> pl.Series:
    """Cast a column to text. Values that have none, such as lists and geometries, become empty."""
    if not column.dtype.is_nested():
        with suppress(pl.exceptions.PolarsError):
            return column.cast(pl.String)
    return pl.repeat("", len(column), eager=True).alias(column.name)


def _without_new_types(content: bytes, footer: dict[int, Any]) -> bytearray:
    """Hide the logical types that polars refuses a whole file for, such as geometry.

    The footer's schema (2) has each column's logical type (10), of which those from 16 on are new.
    The field is given a number that nobody knows, so that its column counts as plain bytes.
    """
    mended = bytearray(content)
    for column in footer[2]:
        if max(column.get(10) or [0]) >= 16 and 0 < mended[column[-10]] >> 4 <= 10:
            mended[column[-10]] += 5 << 4
    return mended


def _footer(content: bytes | mmap.mmap) -> tuple[dict[int, Any], int]:
    """Return the footer, which has num_rows (3) and row_groups (4), and where it starts."""
    end = len(content) - 8 - int.from_bytes(content[-8:-4], "little")
    footer = _Thrift(content, max(end, 0)).struct()
    _expect(footer[3] == sum(group[3] for group in footer.get(4, ())))
    return footer, end


def _require_room(
    path: Path, content: bytes | mmap.mmap, groups: list[dict[int, Any]], end: int, limit: int
) -> None:
    """Check the cells and bytes that these row groups declare, against their pages and the limit.

    polars ends the whole process when a damaged size asks for all memory, so the sizes must be
    checked first. No library shows them: polars gives only the schema and the custom metadata, and
    pyarrow gives the footer but not the page headers, whose sizes decide what is allocated. The
    numbers of the fields are those in the format's parquet.thrift.
    """
    # A group has columns (1) and num_rows (3).
    # A column's metadata (3) has num_values (5), its packed size (7) and its offsets (9 and 11).
    cells = size = 0
    for group in groups:
        for chunk in (column[3] for column in group[1]):
            start, length = chunk.get(11) or chunk[9], chunk[7]
            _expect(0 <= group[3] <= chunk[5] and 0 <= start <= start + length <= end)
            values, unpacked = _chunk_size(_Thrift(content, start), start + length)
            _expect(values == chunk[5])
            cells, size = cells + values, size + unpacked
    if max(cells, sum(group[3] for group in groups)) > most_cells(limit):
        raise too_many_cells(path, limit)
    if size > limit:
        raise too_large(path, limit)


def _chunk_size(pages: "_Thrift", end: int) -> tuple[int, int]:
    """Return the number of values and the unpacked bytes in one chunk of a column."""
    values = size = 0
    while pages.at < end:
        page = pages.struct()
        # A page has its unpacked (2) and packed (3) sizes, and a header for data (5 or 8) or for a
        # dictionary (7), which starts with the number of values.
        count = (page.get(5) or page.get(8) or page[7])[1]
        # Each entry of a dictionary takes at least a bit.
        _expect(min(page[2], page[3], count) >= 0 and (7 not in page or count <= 8 * page[2]))
        values, size = values + (0 if 7 in page else count), size + page[2]
        pages.at += page[3]
    return values, size


def _expect(condition: bool) -> None:
    if not condition:
        raise ValueError


class _Thrift:
    """Reads as much of Thrift's compact protocol as is needed to find the integers in headers."""

    def __init__(self, data: bytes | mmap.mmap, at: int) -> None:
        self.data, self.at = data, at

    def struct(self) -> dict[int, Any]:
        """Return each field's value by its number, and where it starts by minus its number."""
        fields: dict[int, Any] = {}
        number = 0
        while head := self._byte():
            start = self.at - 1
            number = number + (head >> 4) if head >> 4 else self._value(4)
            _expect(number > 0)
            fields[-number] = start
            # A boolean field has no value after it: the type 1 means true, and 2 means false.
            fields[number] = head & 15 == 1 if head & 15 in (1, 2) else self._value(head & 15)
        return fields

    def _value(self, kind: int) -> Any:
        if kind in (1, 2, 3):
            return self._byte()
        if kind in (4, 5, 6):
            zigzag = self._varint()
            return (zigzag >> 1) ^ -(zigzag & 1)
        if kind in (7, 8):
            length = 8 if kind == 7 else self._varint()
            self.at += length
            return None
        if kind in (9, 10):
            head = self._byte()
            count = self._varint() if head >> 4 == 15 else head >> 4
            return [self._value(head & 15) for _ in range(min(count, len(self.data) - self.at))]
        if kind == 12:
            return self.struct()
        raise ValueError

    def _byte(self) -> int:
        self.at += 1
        return self.data[self.at - 1]

    def _varint(self) -> int:
        number = 0
        for shift in range(0, 70, 7):
            byte = self._byte()
            number |= (byte & 127) << shift
            if byte < 128:
                return number
        raise ValueError
