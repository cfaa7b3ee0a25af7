"""The file formats of tables, one to a module.

To add a format, write a module here that returns the file's cells as a frame of text, and give it
a branch in `epi.readers.tables.table.parse_table`. Cases, networks, people and ages can then all
be read from it. A packed format must refuse a file that would unpack to more than `limit` bytes,
or to more than `most_cells(limit)` cells.
"""

from pathlib import Path

from epi.errors import InputError, size_in_words

# The bytes that start a file. The workbooks xlsx and ods are zip archives.
ZIP_SIGNATURE = b"PK\x03\x04"
XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
WORKBOOK_SIGNATURES = (ZIP_SIGNATURE, XLS_SIGNATURE)
PARQUET_SIGNATURE = b"PAR1"
MOST_SHEETS = 1000


def most_cells(limit: int) -> int:
    return limit // 10


def too_many_cells(path: Path, limit: int) -> InputError:
    return InputError(f"{path}: more than the limit of {most_cells(limit):,} cells")


def too_large(path: Path, limit: int) -> InputError:
    return InputError(f"{path}: unpacks to more than the limit of {size_in_words(limit)}")
