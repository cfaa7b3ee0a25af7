"""The volunteer's store of networks, each fetched once."""

import asyncio
from pathlib import Path

from epi.protocol.worker import WorkFailedError
from epi_volunteer.connection import Backoff, Connection, TryLaterError
from epi_volunteer.units import Unit

_MOST_BYTES = 4_000_000_000
_MOST_ATTEMPTS = 12


class Networks:
    def __init__(self, folder: Path, connection: Connection) -> None:
        self._folder, self._connection = folder, connection
        self._downloading = asyncio.Lock()
        self._tasks: set[asyncio.Task[None]] = set()

    async def fetch(self, unit: Unit) -> None:
        """Wait until the unit's network is stored. The download goes on even if the unit is
        dropped, since the next unit will probably need the same network."""
        if name := unit.batch["network"]:
            task = asyncio.create_task(self._download(self._folder / name, unit.network_bytes))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)
            await asyncio.shield(task)

    async def _download(self, path: Path, size: int) -> None:
        backoff = Backoff()
        async with self._downloading:
            while not path.exists():
                self._make_room()
                try:
                    await self._connection.download(path, size)
                except TryLaterError as error:
                    if backoff.failures >= _MOST_ATTEMPTS:
                        reason = f"its network could not be fetched: {error}"
                        raise WorkFailedError(reason) from None
                    await asyncio.sleep(backoff.next_wait(error.after))
            path.touch()

    def _make_room(self) -> None:
        """Delete the least recently used networks, and any download that a crash cut short."""
        total = 0
        for path in sorted(self._folder.glob("*"), key=lambda path: -path.stat().st_mtime):
            total += path.stat().st_size
            if total > _MOST_BYTES or path.suffix == ".part":
                path.unlink()
