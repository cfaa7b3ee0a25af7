"""The file formats of tables, one to a module.

To add a format, write a module here that returns the file's cells as a frame of text, and give it
a branch in `epi.readers.tables.table.parse_table`. Cases, networks, people and ages can then all
be read from it. A packed format must refuse a file that would unpack to more than `limit` bytes,
or to more than `most_cells(limit)` cells.
"""

from pathlib import Path

from epi.errors import InputError, size_in_words

# The bytes that start a file. An xlsx workbook is a zip archive.
XLSX_SIGNATURE = b"PK\x03\x04"
PARQUET_SIGNATURE = b"PAR1"


def most_cells(limit: int) -> int:
    return limit // 10


def too_large(path: Path, limit: int) -> InputError:
    return InputError(f"{path}: unpacks to more than the limit of {size_in_words(limit)}")
