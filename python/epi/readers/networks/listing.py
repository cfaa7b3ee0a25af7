"""People and edges as a file or a graph lists them, which is what every format is read into."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import polars as pl
from numpy.typing import NDArray

from epi.errors import InputError
from epi.machine import require_memory
from epi.readers.tables.labels import spelt_alike
from epi.readers.tables.table import fold

Ids: TypeAlias = NDArray[np.uint32]

WEIGHT_NAMES = ("weight", "weights", "value", "peso")

_MOST_PEOPLE = 2_000_000_000
_BYTES_PER_PERSON = 150
# Indices that are widened a block at a time stay in the processor's cache.
_BLOCK = 1 << 15


@dataclass(eq=False)
class Listing:
    """People and edges as they were listed, before anything is merged or dropped."""

    # The labels are distinct, and in any order. The ends of the edges are indices into them.
    labels: pl.Series
    sources: Ids
    targets: Ids
    # Each named value of the edges may serve as the weight. It is NaN where an edge has none.
    values: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    # The day of each edge, from 0.
    days: Ids | None = None
    # Whether the format gives the edges, or each edge, a direction. None if it doesn't say.
    one_way: bool | NDArray[np.bool_] | None = None
    attributes: pl.DataFrame | None = None
    notes: list[str] = field(default_factory=list)
    guessed_encoding: str = ""


# This reads a file from its start, as listings that each have all the people and some of the edges.
Pieces: TypeAlias = Callable[[], Iterator[Listing]]


def without_point_zero(notes: list[str], *columns: pl.Series) -> list[pl.Series]:
    """Spell the columns' labels alike, if some are written as 2 and some as 2.0."""
    if alike := spelt_alike(*columns):
        notes.append("Read labels such as 2.0 as the whole numbers that the others are.")
    return alike or list(columns)


def numbered(*columns: pl.Series) -> tuple[pl.Series, list[Ids]]:
    """Return the distinct labels in order, and each column as indices into them."""
    wholes = [plain_numbers(column) for column in columns]
    plain = [whole for whole in wholes if whole is not None]
    if len(plain) == len(columns):
        size = max(int(whole.max(initial=0)) for whole in plain) + 1
        if size <= 4 * sum(map(len, plain)) + 100_000:
            return _by_table(plain, size)
        keys = [pl.DataFrame({"key": whole}).lazy() for whole in plain]
    else:
        keys = [column.cast(pl.String).to_frame("key").lazy() for column in columns]
    distinct = pl.concat(keys).unique().with_columns(label=pl.col("key").cast(pl.String))
    people = distinct.sort("label").with_row_index().collect()
    ids = people.lazy().drop("label")
    joins = (key.join(ids, on="key", how="left", maintain_order="left") for key in keys)
    return people["label"], [join.select("index").collect()["index"].to_numpy() for join in joins]


def plain_numbers(column: pl.Series) -> Ids | None:
    """Return the labels as numbers, if each is spelt as its number is: 7, and not 007 or +7."""
    if column.head(100).cast(pl.UInt32, strict=False).has_nulls():
        return None
    whole = column.cast(pl.UInt32, strict=False)
    if whole.has_nulls():
        return None
    values: Ids = whole.to_numpy()
    if column.dtype != pl.String:
        return values
    # Any other spelling is longer.
    written = column.str.len_bytes().to_numpy().sum(dtype=np.int64)
    return values if written == _digits(values) else None


def _digits(values: Ids) -> int:
    """Count the digits of all the numbers together."""
    powers = range(1, len(str(values.max(initial=0))))
    return len(values) + sum(int(np.count_nonzero(values >= 10**power)) for power in powers)


def _by_table(columns: list[Ids], size: int) -> tuple[pl.Series, list[Ids]]:
    """Looking numbers up in an array is several times as fast as hashing text."""
    seen = np.zeros(size, dtype=np.bool_)

    def mark(column: Ids) -> None:
        for at in range(0, len(column), _BLOCK):
            seen[column[at : at + _BLOCK].astype(np.intp)] = True

    with ThreadPoolExecutor(len(columns)) as threads:
        list(threads.map(mark, columns))
    present = np.flatnonzero(seen)
    # As text, numbers are in the order of their digits from the left, and then of their lengths.
    lengths = np.searchsorted(10 ** np.arange(1, 10), present, side="right")
    present = present[np.argsort(present * 10 ** (9 - lengths), kind="stable")]
    ids = np.zeros(size, dtype=np.uint32)
    ids[present] = np.arange(len(present), dtype=np.uint32)
    # Nearly every look-up misses the cache, and threads wait side by side.
    with ThreadPoolExecutor(len(columns)) as threads:
        places = list(threads.map(lambda column: _looked_up(ids, column), columns))
    return pl.Series(present).cast(pl.String), places


def _looked_up(table: Ids, column: Ids) -> Ids:
    found = np.empty_like(column)
    for at in range(0, len(column), _BLOCK):
        found[at : at + _BLOCK] = table.take(column[at : at + _BLOCK])
    return found


def serial_labels(name: object, count: int, first: int) -> pl.Series:
    """Make labels for people who only have numbers.

    A few bytes of a file can declare any number of people, so the count is checked first.
    """
    if count > _MOST_PEOPLE:
        raise InputError(f"{name}: {count:,} people are more than the limit of {_MOST_PEOPLE:,}")
    require_memory(count * _BYTES_PER_PERSON, f"{name}, with {count:,} people,", "Check its size")
    return pl.int_range(first, first + count, eager=True).cast(pl.String)


def label_text(value: object) -> str:
    """igraph keeps every number as a float, and 7.0 is the label 7."""
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    text = str(int(value)) if whole and isinstance(value, float) else str(value)
    # Half of a surrogate pair is not text.
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


def find_name(names: Iterable[str], wanted: Iterable[str]) -> str | None:
    """Return the first of `wanted` that is among `names`, as `names` spells it."""
    spellings = {fold(name): name for name in reversed(list(names))}
    return next((spellings[fold(name)] for name in wanted if fold(name) in spellings), None)
