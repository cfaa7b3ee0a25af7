"""The file of a saved run, which holds what makes the run again and none of the kernel's memory.

It is a zip archive. `run.json` has the fields of `SavedRun`, and `inputs/SHA256` is each file that
the scenario reads.
"""

import errno
import json
import os
import re
import shutil
import zipfile
import zlib
from pathlib import Path, PureWindowsPath
from typing import IO, Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from epi.errors import InputError
from epi.machine import cache_folder
from epi.output import check_writable, replacing
from epi.readers.tables.text import sha256
from epi.scenario import Scenario, files, keys, retitled, settings

FORMAT = 1
_INDEX = "run.json"
_MAX_INDEX_BYTES = 50_000_000
# What `zipfile` raises for damage depends on which bytes are hit.
_DAMAGE = (zipfile.BadZipFile, zlib.error, ValueError, LookupError, EOFError, RuntimeError)


class SavedRun(BaseModel):
    """A run's scenario, how far it has come, and what it must look like there."""

    model_config = ConfigDict(extra="forbid", strict=True)

    format: Literal[1] = 1
    title: str
    #: The scenario has the seed, the run's number and the checksums of its files.
    scenario: dict[str, Any]
    parameters: dict[str, Any]
    record: bool
    steps: Annotated[int, Field(ge=0, lt=2**32)]
    counts: dict[str, int]
    #: The kernel's hash of who is in which state.
    fingerprint: int


def require_unchanged_inputs(scenario: Scenario) -> dict[str, Path]:
    """Return the files of a recorded scenario by checksum, and refuse one that has changed."""
    provenance, paths = settings(scenario).provenance, files(scenario)
    recorded = provenance.sha256 if provenance else {}
    for key, path in paths.items():
        if recorded.get(key, sha256(path)) != sha256(path):
            raise InputError(f"{path} has changed since the run began, so it can't be made again")
    return {sha256(path): path for path in paths.values()}


def write(file: IO[bytes], saved: SavedRun, input_files: dict[str, Path]) -> None:
    """Write the archive. It has no dates, so the same run always gives the same bytes."""
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_INDEX), saved.model_dump_json(indent=1))
        for checksum, path in input_files.items():
            member = zipfile.ZipInfo(f"inputs/{checksum}")
            with path.open("rb") as source, archive.open(member, "w", force_zip64=True) as copy:
                shutil.copyfileobj(source, copy)


def read(file: IO[bytes]) -> tuple[SavedRun, Scenario]:
    """Read an archive, and return it with a scenario whose files are all on this machine."""
    try:
        with zipfile.ZipFile(file) as archive:
            with _open(archive, _INDEX) as member:
                index = json.loads(member.read(_MAX_INDEX_BYTES))
            version = index.get("format") if isinstance(index, dict) else None
            if isinstance(version, int) and version > FORMAT:
                raise InputError(f"it has format {version}, from a later epi; update epi")
            saved = SavedRun.model_validate(index)
            # Making the scenario checks its shape, and doesn't yet open its files.
            given = Scenario(saved.scenario)
            data, provenance = given.to_dict(), settings(given).provenance
            for key, table, place in keys.file_names(data):
                checksum = (provenance.sha256 if provenance else {})[key]
                table[place] = str(_restored(archive, table[place], checksum))
    except InputError:
        raise
    except (*_DAMAGE, OSError) as error:
        # A damaged offset makes a seek fail. Any other failure of the system has its own cause.
        if isinstance(error, OSError) and error.errno != errno.EINVAL:
            raise
        raise InputError("this is not a saved run, or it is damaged or cut short") from None
    return saved, retitled(Scenario(data), saved.title)


def _open(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    """Open a member. None is compressed, so none can be larger than the archive itself."""
    if archive.getinfo(name).compress_type != zipfile.ZIP_STORED:
        raise zipfile.BadZipFile
    return archive.open(name)


def _restored(archive: zipfile.ZipFile, name: str, checksum: str) -> Path:
    """Return the input where it was, if it is still the same; or else a copy in the cache."""
    if not re.fullmatch("[0-9a-f]{64}", checksum):
        raise zipfile.BadZipFile
    copy = cache_folder("inputs") / checksum / PureWindowsPath(name).name
    for path in (Path(name), copy):
        if os.path.isfile(path) and sha256(path) == checksum:  # noqa: PTH113
            return path
    try:
        check_writable(copy)
    except InputError as error:
        raise InputError(f"{error}. Set EPI_CACHE to a folder for a saved run's files") from None
    with _open(archive, f"inputs/{checksum}") as source, replacing(copy) as file:
        shutil.copyfileobj(source, file)
    if sha256(copy) != checksum:
        copy.unlink()
        raise zipfile.BadZipFile
    return copy
