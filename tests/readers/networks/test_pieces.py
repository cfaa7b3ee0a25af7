"""A network that is read in pieces is the one that is read whole, or else it is read whole."""

import gzip

import numpy as np
import polars as pl
import pytest

import epi
from epi.batch import Edges
from epi.readers.networks import Options, read_network
from epi.readers.networks.formats import edge_columns, edge_pieces, packed
from epi.readers.networks.listing import Listing
from epi.readers.tables import pieces

DRAW = np.random.default_rng(1)
ROWS = [(a, b, DRAW.choice([0, 0.5, 1, 3])) for a, b in DRAW.integers(400, size=(3000, 2))]
BOTH_WAYS = [*ROWS, *((b, a, weight) for a, b, weight in ROWS)]


@pytest.fixture(autouse=True)
def _short_pieces(monkeypatch):
    monkeypatch.setattr(pieces, "_PIECE_BYTES", 2000)
    monkeypatch.setattr(packed, "_PIECE_EDGES", 700)
    monkeypatch.setattr(edge_columns, "SAMPLE", 500)
    monkeypatch.setattr(edge_pieces, "SAMPLE", 500)
    monkeypatch.setattr(edge_pieces, "_FIRST_LINES", 600)


def lines(form, rows=ROWS):
    return "".join(form.format(*row) + "\n" for row in rows)


def packed_graph(rows, **more):
    sources, targets, weights = map(np.array, zip(*rows, strict=True))
    labels = pl.Series([f"p{n}" for n in range(410)])
    listing = Listing(labels, sources, targets, {"weight": weights}, **more)
    listing.attributes = pl.DataFrame({"age": range(410)})
    return packed.pack(listing)


def written(folder, content):
    path = folder / "edges"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


WEIGHTS = {"weights": 3}
IN_PIECES = {
    "numbers": (lines("{} {}"), {}),
    "sparse numbers": (lines("{}1234 {}56789"), {}),
    "long numbers": (lines("{} {}") + lines("1{}000000 {}"), {}),
    "gzipped": (gzip.compress(lines("{}\t{}").encode()), {"directed": True}),
    "no last line end": (lines("{},{}\r").strip(), {}),
    "comments": ("# A graph\n# FromNodeId\tToNodeId\n" + lines("{}\t{}") + "\n\n", {}),
    "a header of words": ("one,other\n" + lines("{},{}"), {}),
    "named columns": ("weight,to,from\n" + lines("{2},p{0},p{1}"), {"weights": True}),
    "quotes": (lines('"a{}","a{}"'), {"header": False}),
    "text further down": (lines("{} {}") + "007 x\n" * 2 + lines("{} {}"), {}),
    "unused times": ("time,source,target\n" + lines("20,{},{}"), {}),
    "weights": (lines("{} {} {}"), WEIGHTS),
    "both ways": (lines("{} {} {}", BOTH_WAYS), WEIGHTS),
    "both ways but for a weight": (lines("{} {} {}", [*BOTH_WAYS, (1, 2, 4), (2, 1, 5)]), WEIGHTS),
    "both ways, directed": (lines("{} {} {}", BOTH_WAYS), WEIGHTS | {"directed": True}),
    "symmetric": ("% sym positive\n" + lines("{} {} {}", BOTH_WAYS), WEIGHTS | {"directed": True}),
    "packed": (packed_graph(ROWS), {}),
    "packed both ways": (packed_graph(BOTH_WAYS, one_way=False), {"weights": True}),
    "packed days": (packed_graph(ROWS, days=np.arange(3000) // 500), {"replay": True}),
}


@pytest.mark.parametrize("name", IN_PIECES)
def test_the_pieces_make_the_whole(tmp_path, name):
    path, options = written(tmp_path, IN_PIECES[name][0]), Options(**IN_PIECES[name][1])
    whole, graph = read_network(path, options), read_network(path, options, in_pieces=True)
    parts = list(graph.pieces())
    assert len(parts) > 3
    assert not len(graph.edges.sources)
    assert graph.labels.equals(whole.labels)
    assert whole.attributes is graph.attributes or whole.attributes.equals(graph.attributes)
    columns = zip(*((e.sources, e.targets, e.weights, e.days) for e in parts), strict=True)
    joined = (None if column[0] is None else np.concatenate(column) for column in columns)
    edges = Edges(parts[0].nodes, *joined, parts[0].directed)
    np.testing.assert_equal(edges.network.pairs(), whole.edges.network.pairs())


ONLY_WHOLE = {
    "short": (lines("{} {}", ROWS[:400]), {}),
    "a comment further down": (lines("{} {}") + "# more\n" + lines("{} {}"), {}),
    "another separator further down": (lines("{}\t{}") + lines("{} {}"), {}),
    "a label such as 2.0": (lines("{} {}") + "2.0 3\n", {}),
    "a missing end": (lines("{} {}") + "NA 3\n", {}),
    "a header that is an edge": ("ann bo\n" + lines("{} {}") + "ann cy\n", {}),
    "decimal commas": (lines("{} {} 1") + "1 2 0,5\n", WEIGHTS),
    "two sides": ("% bip unweighted\n" + lines("{} {}"), {}),
    "times": ("source,target,day\n" + lines("{},{},3"), {"replay": True}),
    "times as weights": ("source,target,day\n" + lines("{},{},3"), {"weights": True}),
    "neighbours": (
        lines("{} {} {}", [(n, (n + 1) % 3000, (n - 1) % 3000) for n in range(3000)]),
        {},
    ),
    "Matrix Market": (
        "%%MatrixMarket matrix coordinate real general\n401 401 3000\n"
        + lines("{} {} 1", [(a + 1, b + 1) for a, b, _ in ROWS]),
        {},
    ),
    "packed and gzipped": (gzip.compress(packed_graph(ROWS)), {}),
}


@pytest.mark.filterwarnings("ignore::epi.InputWarning")
@pytest.mark.parametrize("name", ONLY_WHOLE)
def test_what_needs_the_whole_file_is_read_whole(tmp_path, name):
    content, options = ONLY_WHOLE[name]
    path, options = written(tmp_path, content), Options(**options)
    assert read_network(path, options, in_pieces=True) is read_network(path, options)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (lines("{} {} {}") + "1 2 -1\n", WEIGHTS, "line 3001: a weight can't be negative"),
        (lines("{} {} {}") + "1 2 1e99\n", WEIGHTS, 'from "1" to "2" has 1e'),
        (lines("{} {} {}") + "1 2 heavy\n", WEIGHTS, "line 3001: the weight must be a number"),
        (gzip.compress(lines("{} {}").encode())[:-99], {}, "damaged or cut short"),
        (packed_graph(ROWS)[:-1], {}, "damaged or cut short"),
        (packed_graph([*ROWS, (1, 410, 1)]), {}, "damaged or cut short"),
    ],
    ids=range(6),
)
def test_a_fault_far_down_is_named(tmp_path, content, options, message):
    path = written(tmp_path, content)
    with pytest.raises(epi.InputError, match=message):
        list(read_network(path, Options(**options), in_pieces=True).pieces())


@pytest.mark.parametrize("more", ["1 2\n", "1 999\n", "1 x\n", "1 2 3\n"])
def test_a_file_that_changes_between_the_passes_is_refused(tmp_path, more):
    graph = read_network(written(tmp_path, lines("{} {}")), Options(), in_pieces=True)
    written(tmp_path, lines("{} {}") + more)
    with pytest.raises(epi.InputError, match="changed while it was being read"):
        list(graph.pieces())
