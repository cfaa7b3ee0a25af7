"""Edges that were slow to parse, and wait on the disk until they are dealt out."""

import os
import tempfile
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Scratch:
    """A list of arrays, in a file that ends with it."""

    def __init__(self) -> None:
        self._file, self._starts = tempfile.TemporaryFile(), list[int]()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append(self, piece: NDArray[Any]) -> None:
        self._starts.append(self._file.seek(0, os.SEEK_END))
        np.save(self._file, piece)

    def __len__(self) -> int:
        return len(self._starts)

    def __iter__(self) -> Iterator[NDArray[Any]]:
        for start in self._starts:
            self._file.seek(start)
            yield np.load(self._file)
