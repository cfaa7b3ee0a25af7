"""The rows that a study or a reader keeps. Past a few megabytes they wait in a scratch file."""

import os
import tempfile
import weakref
from collections.abc import Iterable, Sequence
from typing import IO, Any, overload

import numpy as np

from epi.batch import Outcome

_HELD_BYTES = 2_000_000


class Journal(Sequence[Outcome]):
    def __init__(self, pieces: Iterable[Outcome] = ()) -> None:
        # A piece is an array, or the offset of one in the scratch file.
        self._pieces: list[Outcome | int] = []
        self._bytes = 0
        self._file: IO[bytes] | None = None
        for piece in pieces:
            self.append(piece)

    def append(self, piece: Outcome) -> None:
        self._bytes += piece.nbytes
        # A lone piece is often the whole result, and is already in memory.
        if not self._pieces or self._bytes <= _HELD_BYTES:
            self._pieces.append(piece)
            return
        if self._file is None:
            self._file = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the journal)
            weakref.finalize(self, self._file.close)
        place = self._file.seek(0, os.SEEK_END)
        np.save(self._file, piece)
        self._pieces.append(place)

    def __len__(self) -> int:
        return len(self._pieces)

    @overload
    def __getitem__(self, index: int) -> Outcome: ...
    @overload
    def __getitem__(self, index: slice) -> list[Outcome]: ...
    def __getitem__(self, index: int | slice) -> Outcome | list[Outcome]:
        if isinstance(index, slice):
            return [self[place] for place in range(len(self))[index]]
        if not isinstance(piece := self._pieces[index], int):
            return piece
        assert self._file is not None
        self._file.seek(piece)
        rows: Outcome = np.load(self._file)
        return rows

    def __reduce__(self) -> tuple[Any, ...]:
        return Journal, (list(self),)
