"""Text from a file as people save it: plain or gzipped, in any usual encoding and line end."""

import gzip
import hashlib
import io
import stat
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from epi.errors import InputError, size_in_words
from epi.readers.tables.encodings import decode
from epi.readers.tables.formats import PARQUET_SIGNATURE, XLS_SIGNATURE, ZIP_SIGNATURE

_NOT_TEXT = {
    ZIP_SIGNATURE: "a zip, xlsx or ods",
    PARQUET_SIGNATURE: "a Parquet",
    XLS_SIGNATURE: "an xls",
}
HEAD_BYTES = 1 << 16
_CHUNK = 1 << 22


@dataclass(frozen=True)
class Text:
    """Decoded text, whose lines end in a line feed."""

    text: str
    # The name of the encoding, if it had to be guessed.
    guessed: str


@contextmanager
def file_errors(path: Path) -> Iterator[None]:
    """Report a failure to read the file as bad input."""
    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path}: the gzip file is damaged or cut short") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def stamp(path: Path) -> tuple[int, ...]:
    """Return a value that changes when the file does, so that what was read can be cached."""
    with file_errors(path):
        status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path}: not a regular file")
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def sha256(path: Path) -> str:
    return _sha256(path, stamp(path))


@lru_cache(maxsize=64)
def _sha256(path: Path, _stamp: tuple[int, ...]) -> str:
    with file_errors(path), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def read_text(path: Path, limit: int) -> Text:
    """Read and decode a file of up to `limit` bytes, after unpacking."""
    return as_text(read_bytes(path, limit), path)


@contextmanager
def unpacked(path: Path) -> Iterator[io.BufferedIOBase]:
    """Open a file to read its content, which is unpacked on the way if it is gzipped."""
    with file_errors(path), path.open("rb") as file:
        yield gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file


def read_bytes(path: Path, limit: int) -> bytearray:
    """Return the file's content, unpacked if it is gzipped, or refuse more than `limit` bytes."""
    too_large = InputError(f"{path}: larger than the limit of {size_in_words(limit)}")
    content = bytearray()
    with unpacked(path) as stream:
        if path.stat().st_size > limit:
            raise too_large
        if not isinstance(stream, gzip.GzipFile):
            # The buffer is made whole at once, because growing it takes longer than reading.
            content = bytearray(min(path.stat().st_size, limit))
            del content[stream.readinto(content) :]
        while chunk := stream.read(_CHUNK):
            content += chunk
            if len(content) > limit:
                raise too_large
    return content


def ascii_head(content: bytes | bytearray) -> str:
    """Return the start of a file, with its ASCII readable whichever usual encoding it is in."""
    return (
        content[:HEAD_BYTES].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").decode("latin-1")
    )


def as_text(
    content: bytearray, path: Path, encoding: str | None = None, expected: Iterable[str] = ()
) -> Text:
    """Decode a file's bytes as `decode` does, and refuse those that are not text."""
    # A zip archive's first member has its name at byte 30.
    if content.startswith(ZIP_SIGNATURE) and content.startswith(b"run.json", 30):
        raise InputError(f"{path}: this is a saved run; open it with epi.Simulation.load")
    for signature, kind in _NOT_TEXT.items():
        if content.startswith(signature):
            raise InputError(f"{path}: this is {kind} file; save it as CSV or plain text")
    text, guessed = decode(content, path, encoding, expected)
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    # Joined files have byte-order marks in the middle, and DOS ended a file with Ctrl-Z.
    return Text(text.replace("\ufeff", "").removesuffix("\x1a"), guessed)
