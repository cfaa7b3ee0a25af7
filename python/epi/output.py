"""Writing files so that each appears whole or not at all."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from epi.errors import InputError


def _draft_in(folder: Path) -> Path:
    return folder / f".epi-{secrets.token_hex(6)}.part"


def check_writable(path: Path, suffixes: Iterable[str] = (), inputs: Iterable[Path] = ()) -> None:
    """Refuse now, before any work, a place where the result could not or should not go."""
    allowed = list(suffixes)
    if allowed and path.suffix.lower() not in allowed:
        raise InputError(f"{path}: the name must end in {' or '.join(allowed)}")
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; give the name of a file")
        if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
            raise InputError(f"{path} is an input of this scenario; write somewhere else")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not folder.is_dir():
            raise InputError(f"{path}: can't write there, because {folder} is not a folder")
        # On Windows before Python 3.13, `tempfile` takes a refusal for a name that is in use, and
        # tries two billion others.
        (trial := _draft_in(folder)).touch(exist_ok=False)
        trial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: can't write there ({error.strerror})") from None


@contextmanager
def replacing(path: Path, *, private: bool = False) -> Iterator[BinaryIO]:
    """Yield a file to write, which replaces `path` once it is complete and on the disk."""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = _draft_in(path.parent)
    try:
        draft.touch(0o600 if private else 0o666)
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        # The new name must reach the disk too. Windows, and some network drives, can't be asked.
        with suppress(OSError):
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str, *, private: bool = False) -> None:
    """Write UTF-8 with line feeds, on every system."""
    with replacing(path, private=private) as file:
        file.write(text.encode())


def write_bytes(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)


class InUseError(InputError):
    """Another process holds a folder."""


@contextmanager
def holding(folder: Path, program: str, seconds: float) -> Iterator[None]:
    """Lock a private folder for this process. The lock ends with the process at the latest."""
    import filelock

    check_writable(folder / "lock")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        held = filelock.FileLock(folder / "lock").acquire(timeout=seconds)
    except filelock.Timeout:
        raise InUseError(f"another {program} is already running in {folder}") from None
    with held:
        yield


def keep_in_cache(path: Path, content: bytes) -> Path:
    """Write a file that stands for an object from Python, unless the cache already has it."""
    with suppress(OSError):
        if path.read_bytes() == content:
            return path
    try:
        check_writable(path)
    except InputError as error:
        raise InputError(f"{error}. Set EPI_CACHE to a folder for objects from Python") from None
    write_bytes(path, content)
    return path
