"""A large network whose edges are handed on a piece at a time, and never held together."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from epi.batch import Edges
from epi.errors import InputError
from epi.readers.networks import assembly
from epi.readers.networks.labelled import LabelledNetwork
from epi.readers.networks.listing import Pieces
from epi.readers.networks.options import Options
from epi.readers.tables.pieces import OnlyWholeError, after_the_faults_of
from epi.readers.tables.text import stamp

_SEEDS = (1, 2)


def assemble_pieces(pieces: Pieces, options: Options, path: Path, begun: object) -> LabelledNetwork:
    """Give the people that `assemble` would, and its edges as `pieces`. There are no notes.

    `begun` is the file's stamp from before it was first read.
    """
    first = next(rest := pieces())
    with after_the_faults_of(rest):
        assembly.require_people_and_times(path, first, options)
    labels, attributes, ids = assembly.people_in_order(first)
    is_paired, size = assembly.may_be_paired(first, options), len(labels)

    def tables() -> Iterator[pl.DataFrame]:
        changed = InputError(f"{path}: the file changed while it was being read")
        try:
            for listing in (listings := pieces()):
                with after_the_faults_of(listings):
                    weights = assembly.weights_of(path, listing, options, [])
                yield assembly.rows_of(listing, ids, weights, options, [])
        except OnlyWholeError:
            raise changed from None
        if stamp(path) != begun:
            raise changed

    def edges() -> Iterator[Edges]:
        is_halved = is_paired and _has_both_directions(tables())
        for rows in tables():
            yield assembly.edges_of(size, rows, options, [], is_halved=is_halved)

    nobody = np.empty(0, np.uint32)
    none = Edges(size, nobody, nobody)
    return LabelledNetwork(
        labels=labels, edges=none, pieces=edges, path=path, attributes=attributes
    )


def _has_both_directions(tables: Iterable[pl.DataFrame]) -> bool:
    """Whether the rows that go one way are those that go the other.

    The two halves are compared by the sums of their rows' 64-bit hashes, under two seeds.
    """
    difference = np.zeros(len(_SEEDS), np.uint64)
    for rows in tables:
        there, back = assembly.both_directions(rows)
        difference += _sums_of_hashes(there) - _sums_of_hashes(back)
    return not difference.any()


def _sums_of_hashes(rows: pl.DataFrame) -> NDArray[np.uint64]:
    return np.array([rows.hash_rows(seed).to_numpy().sum() for seed in _SEEDS], np.uint64)
