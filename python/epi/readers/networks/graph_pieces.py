"""The edges of a large GraphML or GML file, which wait in a scratch file for their people.

NetworkX's parsers are too slow to read a file twice, and who the people are is known only at its
end. So the edges are parsed once, and kept as numbers until they are asked for.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from epi.journal import Journal
from epi.readers.networks.assembly import are_usable
from epi.readers.networks.graphs import edge_values, with_defaults
from epi.readers.networks.listing import Ids, Listing, Pieces
from epi.readers.tables.pieces import OnlyWholeError

# Repeated keys are looked for in one share of the edges at a time, to save memory.
_PIECES_IN_A_SHARE, _MOST_SHARES = 32, 16
# With more forms or attributes than this, a piece would be too wide.
_MOST_FORMS = 200


class Edge(NamedTuple):
    source: Hashable
    target: Hashable
    # This tells apart the edges of one pair, or is None.
    key: Hashable
    attributes: dict[str, Any]


class WaitingEdges:
    """Takes a file's edges as they are parsed, and gives those that `from_networkx` would."""

    def __init__(self, path: Path) -> None:
        #: The nodes that have edges, numbered in the order in which they were met.
        self.ends: dict[Hashable, int] = {}
        # A form is the names of an edge's attributes, in order. These are numbered likewise.
        self._forms: dict[tuple[str, ...], int] = {}
        # Each attribute that is a number on some edge has a column, with a short name of its own.
        self._columns: dict[str, str] = {}
        self._path, self._scratch, self._keyed = path, Journal(), set[bool]()

    def add(self, edges: Sequence[Edge], defaults: object) -> None:
        if not edges:
            return
        ends, forms = self.ends, self._forms
        rows = with_defaults([edge.attributes for edge in edges], defaults)
        numbers = [ends.setdefault(end, len(ends)) for edge in edges for end in edge[:2]]
        values = edge_values(self._path, rows)
        for name in values:
            self._columns.setdefault(name, str(len(self._columns)))
        frame = pl.DataFrame(
            {
                "source": np.array(numbers[::2], np.uint32),
                "target": np.array(numbers[1::2], np.uint32),
                "key": [hash(edge.key) for edge in edges],
                "form": np.array([forms.setdefault(tuple(r), len(forms)) for r in rows], np.uint32),
            }
            | {self._columns[name]: column for name, column in values.items()}
        )
        self._keyed |= {edge.key is not None for edge in edges}
        names = len(set().union(*forms))
        # NetworkX makes up a key for an edge that has none, and another edge may have that key.
        if len(self._keyed) > 1 or max(len(forms), names) > _MOST_FORMS:
            raise OnlyWholeError
        self._scratch.append(frame.to_numpy(structured=True))

    def pieces(self, graph: Any, listing_of: Callable[[], Listing]) -> Pieces:
        """`graph` has all the nodes and none of the edges.

        `listing_of` lists its people. It is called late, as a fault in the edges would come first.
        """
        by_node = {node: place for place, node in enumerate(graph)}
        if not self.ends or not self.ends.keys() <= by_node.keys():
            raise OnlyWholeError
        places = np.array([by_node[end] for end in self.ends], np.uint32)
        self.ends.clear()
        self._places, self._is_directed = places, graph.is_directed()
        if True in self._keyed and self._has_repeated_keys():
            raise OnlyWholeError
        people = listing_of()
        is_leading = pl.col("source").is_in(self._leaders())
        leading = _in_order(pl.concat([f.filter(is_leading) for f in self._frames()]))
        forms = list(self._forms)
        met = dict.fromkeys(name for form in leading["form"] for name in forms[form])
        names = [name for name in met if name in self._columns]

        def listing(frame: pl.DataFrame) -> Listing:
            sources, targets = frame["source"].to_numpy(), frame["target"].to_numpy()
            values = {name: frame[self._columns[name]].to_numpy() for name in names}
            return replace(people, sources=sources, targets=targets, values=values)

        def pieces() -> Iterator[Listing]:
            yield listing(leading)
            yield from (listing(frame.filter(~is_leading)) for frame in self._frames())

        return pieces

    def _frames(self) -> Iterator[pl.DataFrame]:
        """Yield the edges with every numeric attribute, and with their people's places as ends."""
        columns = self._columns.values()
        for frame in map(pl.DataFrame, self._scratch):
            ends: Ids = self._places[frame.select("source", "target").to_numpy().T]
            # NetworkX starts an edge without a direction at the earlier of its nodes.
            sources, targets = ends if self._is_directed else np.sort(ends, axis=0)
            values = (name if name in frame else pl.lit(np.nan).alias(name) for name in columns)
            yield frame.select("key", "form", *values, source=sources, target=targets)

    def _has_repeated_keys(self) -> bool:
        shares = min(1 + len(self._scratch) // _PIECES_IN_A_SHARE, _MOST_SHARES)
        for share in range(shares):
            hashes = (f.select("source", "target", "key").hash_rows() for f in self._frames())
            own = pl.concat([some.filter(some % shares == share) for some in hashes])
            if own.n_unique() < len(own):
                return True
        return False

    def _leaders(self) -> list[int]:
        """The first source of each form, and of each attribute's values that can't be weights.

        A message lists the attributes, or names a bad weight, in NetworkX's order. It is the same
        for pieces if the edges of these few people go first.
        """
        firsts: dict[int | str, int] = {}
        for frame in self._frames():
            found = frame.group_by("form").agg(pl.min("source")).rows()
            for name in self._columns.values():
                if len(unusable := frame.filter(~are_usable(frame[name].to_numpy()))):
                    found.append((name, unusable["source"].min()))
            for what, source in found:
                firsts[what] = min(source, firsts.get(what, source))
        return list(firsts.values())


def _in_order(edges: pl.DataFrame) -> pl.DataFrame:
    """NetworkX lists edges by source, and then by the first edge of their pair."""
    first = pl.col("index").min().over("source", "target")
    return edges.with_row_index().sort("source", first, "index")
