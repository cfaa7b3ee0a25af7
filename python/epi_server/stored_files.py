"""Checking the files that are named by their checksums, and writing those of networks."""

import asyncio
import hashlib
import logging
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary, WeakValueDictionary

from epi.batch import Inputs, Plan
from epi.errors import InputError
from epi.output import write_bytes
from epi.protocol import batches
from epi.studies import SavedStudy
from epi.studies.comparison import Comparison
from epi.studies.sweep import Sweep
from epi_server.errors import RefusedError

log = logging.getLogger("epi")
_REMEDY = (
    "Its operator can put it back with `epi-server check --from DIR`. Or submit the scenario "
    "again, which sends the file, and then use `epi project resume`"
)


def checksum_of(path: Path) -> str | None:
    """The checksum of what is on the disk now, or None if the file can't be read."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def is_sound(path: Path) -> bool:
    """Whether a researcher's file is there and whole. A damaged one is renamed, so that the next
    submission sends it again."""
    if (found := checksum_of(path)) not in (None, path.name):
        log.warning("%s is damaged, and is renamed to end in .damaged", path)
        with suppress(OSError):
            path.replace(path.with_suffix(".damaged"))
    return found == path.name


def require_sound(files: Mapping[str, Path]) -> None:
    """`files` are a study's, by their names. A damaged network would read as another network."""
    for name, path in files.items():
        if not is_sound(path):
            raise InputError(f"the server's copy of {name} is damaged or missing. {_REMEDY}")


async def require_fit_to_send(path: Path) -> None:
    if not await asyncio.to_thread(is_sound, path):
        raise RefusedError(404, f"the server's copy of a file is damaged or missing. {_REMEDY}")


def _plans(study: SavedStudy[Any]) -> list[Plan]:
    if isinstance(study, Sweep):
        return [box.plan for box in study.grid.boxes.values()]
    if isinstance(study, Comparison):
        return [box.plan for box in study.compared.boxes.values()]
    return [study.ask(0, 1).plan]


class NetworkFiles:
    """The files that volunteers fetch. Each can be written again while its study is in memory."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._names: WeakKeyDictionary[Inputs, tuple[str, int]] = WeakKeyDictionary()
        self._inputs: WeakValueDictionary[str, Inputs] = WeakValueDictionary()
        self._sound_until: dict[str, float] = {}
        self._busy: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    def prepare(self, study: SavedStudy[Any]) -> None:
        """Write the files of a study that has just been begun. This is slow, so use a thread."""
        for plan in _plans(study):
            if plan.inputs:
                self.name_and_size(plan.inputs)

    def names_of(self, study: SavedStudy[Any]) -> set[str]:
        return {self.name_and_size(plan.inputs)[0] for plan in _plans(study) if plan.inputs}

    def name_and_size(self, inputs: Inputs) -> tuple[str, int]:
        if not (known := self._names.get(inputs)):
            data = batches.network_bytes(inputs)
            known = batches.checksum(data), len(data)
            # If the disk is full, the first request for the file tries again.
            with suppress(OSError):
                if not (path := self._folder / known[0]).exists():
                    write_bytes(path, data)
            self._names[inputs] = known
        self._inputs[known[0]] = inputs
        return known

    async def provide(self, name: str | None, *, check: bool = True) -> None:
        """Write a file again if it is missing or damaged. A caller that reads the checksum for
        itself, and deletes a damaged file, needs no `check`."""
        if not name or not (name in self._inputs or (self._folder / name).exists()):
            return
        async with self._busy.setdefault(name, asyncio.Lock()):
            began = time.monotonic()
            is_due = check and began >= self._sound_until.get(name, 0)
            if is_due or not (self._folder / name).exists():
                await asyncio.to_thread(self._mend, name)
                # However many volunteers ask, checking takes at most a tenth of a core.
                self._sound_until[name] = began + 10 * (time.monotonic() - began)

    def _mend(self, name: str) -> None:
        if checksum_of(path := self._folder / name) == name:
            return
        try:
            if path.exists():
                log.warning("%s is damaged, and is made again", path)
                path.unlink(missing_ok=True)
            if inputs := self._inputs.get(name):
                write_bytes(path, batches.network_bytes(inputs))
        except OSError as error:
            reason = f"the server can't store files ({error.strerror})"
            raise RefusedError(503, reason, retry_after=5) from None
