"""Giving ids to labels that come a column at a time, in memory that follows the people alone."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from epi.readers.networks.listing import Ids, numbered, plain_numbers

# Numbers below this are ticked off in an array, and any others are treated as text.
_MOST_TICKED = 10**8
# An array of ids by number may have this many cells for each person.
_SPARSEST = 8


class Numbering:
    """The ids that `numbered` would give to the labels of all these columns together."""

    def __init__(self, columns: Iterable[pl.Series]) -> None:
        seen, texts = np.zeros(0, np.bool_), [pl.Series(dtype=pl.String)]
        for column in columns:
            if (numbers := _small_numbers(column)) is not None:
                if (size := int(numbers.max(initial=0)) + 1) > len(seen):
                    seen = np.pad(seen, (0, size + size // 4 - len(seen)))
                seen[numbers] = True
                continue
            texts.append(column.cast(pl.String))
            if sum(map(len, texts[1:])) > len(texts[0]):
                texts = [pl.concat(texts).unique()]
        self._numbers = np.flatnonzero(seen).astype(np.uint32)
        #: These are the distinct labels, in the order of their ids.
        self.labels, (self._ids, _) = numbered(pl.Series(self._numbers), pl.concat(texts).unique())
        self._by_number: Ids | None = None
        if len(seen) <= _SPARSEST * len(self._numbers):
            self._by_number = np.zeros(len(seen), np.uint32)
            self._by_number[self._numbers] = self._ids

    def ids(self, column: pl.Series) -> Ids:
        """The ids of one of the columns. A label that was in none gets the id of another."""
        if not len(self._numbers) or (numbers := _small_numbers(column)) is None:
            places = self.labels.search_sorted(column.cast(pl.String)).to_numpy()
            return places.clip(max=len(self.labels) - 1)
        if self._by_number is None:
            return self._ids.take(np.searchsorted(self._numbers, numbers), mode="clip")
        return self._by_number.take(numbers, mode="clip")


def _small_numbers(column: pl.Series) -> Ids | None:
    numbers = plain_numbers(column)
    return numbers if numbers is not None and numbers.max(initial=0) < _MOST_TICKED else None
