"""Time the loading of a list of random edges: [EDGES [PEOPLE [PREFIX]]]. Imports are not timed.

A prefix makes the labels text.
"""

import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import polars as pl

from epi.batch import Edges
from epi.networks.statistics import summary
from epi.readers.networks import Options, read_network
from epi.readers.networks.listing import numbered
from epi.readers.tables.table import parse_table
from epi.readers.tables.text import read_bytes


@contextmanager
def timing(name: str) -> Iterator[None]:
    began, used = time.perf_counter(), time.process_time()
    yield
    seconds, cpu = time.perf_counter() - began, time.process_time() - used
    print(f"{name:<32}{seconds:6.2f} s, {cpu:5.2f} s of CPU")


def main(path: Path, edges: int, people: int, prefix: str) -> None:
    ends = np.random.default_rng(1).integers(people, size=(edges, 2))
    table = pl.DataFrame(ends).select((prefix + pl.all().cast(pl.String)).name.keep())
    table.write_csv(path, include_header=False, separator="\t")
    del ends, table
    print(f"{edges:,} edges among {people:,} people, in {path.stat().st_size / 1e6:,.0f} MB")
    with timing("From the file to the network"):
        graph = read_network(path, Options())
        assert graph.edges.network.edges
    with timing("  reading the bytes"):
        content = read_bytes(path, sys.maxsize)
    with timing("  splitting them into cells"):
        cells = parse_table(content, path, sys.maxsize)
    with timing("  giving the labels ids"):
        labels, (sources, targets) = numbered(cells.values(0), cells.values(1))
    with timing("  building the network"):
        assert Edges(len(labels), sources, targets).network.edges
    with timing("The statistics of epi network"):
        summary(graph)


if __name__ == "__main__":
    given = [*sys.argv[1:], *["1e7", "1e6", ""][len(sys.argv) - 1 :]]
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch) / "edges.txt", int(float(given[0])), int(float(given[1])), given[2])
