"""A network that is read in pieces is the one that is read whole, or else it is read whole."""

import datetime
import gzip
import io

import numpy as np
import polars as pl
import pytest

import epi
from epi.batch import Edges
from epi.readers import networks
from epi.readers.networks import Options, read_network
from epi.readers.networks.formats import edge_columns, edge_list, edge_pieces, packed
from epi.readers.networks.listing import Listing
from epi.readers.tables import pieces

DRAW = np.random.default_rng(1)
ROWS = [(a, b, DRAW.choice([0, 0.5, 1, 3])) for a, b in DRAW.integers(400, size=(3000, 2))]
BOTH_WAYS = [*ROWS, *((b, a, weight) for a, b, weight in ROWS)]


@pytest.fixture(autouse=True)
def _short_pieces(monkeypatch):
    monkeypatch.setattr(pieces, "_PIECE_BYTES", 2000)
    monkeypatch.setattr(pieces, "_PIECE_ROWS", 650)
    monkeypatch.setattr(packed, "_PIECE_EDGES", 700)
    for module in (edge_columns, edge_list, edge_pieces):
        monkeypatch.setattr(module, "SAMPLE", 500)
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


def timed(form, time):
    """The times are out of order, so that the first piece has neither the first nor the last."""
    return lines(form, [(*row, time((at + 1500) % 3000)) for at, row in enumerate(ROWS)])


def date(row):
    return datetime.date(2020, 1, 1) + datetime.timedelta(row // 100)


def parquet(rows=ROWS, names=("source", "target", "weight"), **more):
    columns = {name: [row[at] for row in rows] for at, name in enumerate(names)}
    pl.DataFrame(columns | more).write_parquet(file := io.BytesIO(), row_group_size=1000)
    return file.getvalue()


def matrix(kind="real general", size="401 401 3000", form="{} {} {}", rows=ROWS):
    entries = lines(form, [(a + 1, b + 1, weight) for a, b, weight in rows])
    return f"%%MatrixMarket matrix coordinate {kind}\n% A graph\n{size}\n{entries}"


def pajek(*sections, name="{0}é"):
    vertices = lines(f'{{0}} "{name}"', [(n,) for n in range(1, 402)])
    counted = [(a + 1, b + 1, weight) for a, b, weight in ROWS]
    edges = (f"*{title}\n" + lines(form, counted) for title, form in sections)
    return "*Vertices 401\n" + vertices + "".join(edges)


def neighbours(mark=" ", colon="", name="{}", fewest=0, people=1000):
    draw = np.random.default_rng(2)
    rows = ([n, *draw.choice(1000, fewest + n % 7, replace=False)] for n in range(people))
    named = ([name.format(person) for person in row] for row in rows)
    return "".join(mark.join([row[0] + colon, *row[1:]]) + "\n" for row in named)


# NetworkX's parsers are slow, so its formats have fewer edges.
FEW = ROWS[:400]
FEW_BOTH_WAYS = [*FEW, *((b, a, weight) for a, b, weight in FEW)]


def graphml(
    rows=FEW, form='<edge source="n{}" target="n{}"><data key="w">{}</data></edge>', **more
):
    """Some nodes come after the edges, and some are not declared."""
    parts = {"top": "<graphml>", "default": "", "way": "undirected", "end": "", "late": ""} | more
    early, late = (
        lines('<node id="n{0}"><data key="a">é{0}</data></node>', [(n,) for n in some])
        for some in (range(399, 200, -1), range(parts.get("undeclared", 0), 201))
    )
    return (
        '{top}<key id="a" for="node" attr.name="name"/><key id="c" for="edge" attr.name="cost"/>\n'
        '<key id="w" for="edge" attr.name="weight" attr.type="double">{default}</key>\n'
        '<graph edgedefault="{way}">{0}{1}{end}{2}</graph>{late}</graphml>'
    ).format(early, lines(form, rows), late, **parts)


def gml(rows=FEW, form="edge [ source {} target {} value {} ]", top="", end=""):
    nodes = lines('  node [\n id {0} label 0{0} age "a\nb"\n ]', [(n,) for n in range(400, -1, -1)])
    return f'Creator "me"\ngraph [\n{top}\n{nodes}{lines(form, rows)}{end}\n]\n'


CELLS = DRAW.choice(["0", "0", "0", "1", "0.5"], size=(120, 120))
np.fill_diagonal(CELLS, "0")


def dense(cells=CELLS, mark=",", label="", corner=""):
    names = [[label.format(n)] * bool(label) for n in range(len(cells))]
    header = [[corner, *(name[0] for name in names)]] if label else []
    rows = ([*name, *row] for name, row in zip(names, cells, strict=True))
    return "".join(mark.join(row) + "\n" for row in [*header, *rows])


def array(kind="general", size="120 120", cells=CELLS):
    return f"%%MatrixMarket matrix array real {kind}\n{size}\n" + "\n".join(cells.ravel()) + "\n"


WITH_IDS = '<edge id="{2}" source="n{0}" target="n{1}"/>'
NUMBERED = [(a, b, number) for number, (a, b, _) in enumerate(FEW)]
WEIGHTS, REPLAY, USUAL = {"weights": 3}, {"replay": True}, {"weights": True}
ROLES = lines(
    "{} {} {} r{} r{}", [(20 * n, a, b, a % 3, b % 3) for n, (a, b, _) in enumerate(ROWS)]
)
DAYS = "source,target,day\n" + timed("{0},{1},{3}", lambda row: row // 100 + 3)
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
    "days replayed": (DAYS, REPLAY),
    "days as weights": (DAYS, USUAL),
    "weights and days": ("from to weight hour\n" + timed("{} {} {} {}", lambda n: n / 7), USUAL),
    "Unix times": ("from,to,t\n" + timed("{0},{1},{3}", lambda n: 10**9 + n * 997), REPLAY | USUAL),
    "steps that show late": (
        "from,to,t\n" + timed("{0},{1},{3}", lambda n: n // 250 * 86_400 + 20 * (n < 9)),
        REPLAY,
    ),
    "dates": ("date,from,to\n" + timed("{3},{0},{1}", date), REPLAY),
    "dates whose order shows late": (
        "date,from,to\n" + lines("01/02/2020 10:00,{},{}") + "13/02/2020 09:00,1,2\n",
        REPLAY,
    ),
    "roles": (ROLES, REPLAY),
    "roles that change": (ROLES + "60000 1 2 x y\n", USUAL),
    "KONECT's times": ("% sym positive\n" + timed("{} {} {} {} ", lambda n: 10**9 + n * 99), USUAL),
    "two sides": ("% bip unweighted\n" + lines("{} {}"), {}),
    "two sides that differ": ("% bip positive\n" + lines("{}\tx{}\t{}"), USUAL),
    "labels with spaces": ("from;to\n" + lines("José {}; José {}"), {}),
    "an encoding": (
        lines("人{},人{}\r").encode("cp932"),
        {"encoding": "Shift-JIS", "header": False},
    ),
    "UTF-16": (lines("{}\t{}").encode("utf-16"), {}),
    "Parquet": (parquet(), USUAL),
    "Parquet with other names": (parquet(names="ab"), {}),
    "Parquet with dates": (parquet(date=list(map(date, range(3000)))), USUAL | REPLAY),
    "Parquet with gaps": (parquet(note=["x", None] * 1500), {"directed": True}),
    "Matrix Market": (matrix(), {}),
    "Matrix Market both ways": (matrix(size="401 401 6000", rows=BOTH_WAYS), USUAL),
    "a symmetric pattern": (matrix("pattern symmetric", form="{} {}"), {"directed": True}),
    "a matrix that is not square": (matrix(size="401 500 3000", form=" {}  {} {}"), USUAL),
    "a matrix with labels": (
        matrix(size=lines('% label "a, {}"', [(-n,) for n in range(401)]) + "401 401 3000"),
        {},
    ),
    "Pajek": (pajek(("Edges", "{} {} {}")), USUAL),
    "Pajek with late values": (
        pajek(("Edgeslist", "{0} {1} 7"), ("Arcs", "{} {} {}"), ("Partition", "x")),
        USUAL | {"directed": True},
    ),
    "Pajek with one label": (
        pajek(("Arcs", "{} {}"), name="é").encode("cp1252"),
        {"encoding": "cp1252"},
    ),
    "GraphML": (graphml(), USUAL),
    "GraphML on one line": (graphml(undeclared=9).replace("\n", ""), {}),
    "GraphML that declares its encoding": (
        graphml(top='<?xml version="1.0" encoding="UTF-8"?>\r\n<graphml xmlns="x">'),
        {"labels": "id"},
    ),
    "GraphML both ways": (graphml(FEW_BOTH_WAYS), USUAL),
    "GraphML both ways, with directions": (graphml(FEW_BOTH_WAYS, way="directed"), USUAL),
    "GraphML with ids and a default": (
        graphml(NUMBERED, WITH_IDS, default="<default>2</default>", way="directed"),
        USUAL | {"directed": True},
    ),
    "GML": (gml(), USUAL),
    "GML both ways": (gml(FEW_BOTH_WAYS, top="directed 1"), USUAL),
    "GML with keys and a default": (
        gml(NUMBERED, "edge\n[\nsource {} target {} key {} # ]\n]", "edge_default [ w 1e-2 ]"),
        USUAL,
    ),
    "GML with a late node": (gml(end="edge [ source 1 target 999 ] node [ id 999 ]"), {}),
    "a dense matrix": (dense(mark=" "), USUAL),
    "a dense matrix of ones": (dense(np.where(CELLS == "0", "0", "1")), {"weights": "entry"}),
    "a dense matrix with labels": (dense(mark="\t", label="p {}"), {"weights": "weight"}),
    "a dense matrix from R": (dense(label='"a, {}"', corner='""'), {"directed": True}),
    "a dense matrix with a header": (
        ",".join(f"p{n}" for n in range(120)) + "\n" + dense(),
        {"format": "matrix"},
    ),
    "an array": (array(size="60 240"), USUAL),
    "a symmetric array": (array("symmetric", cells=CELLS.ravel()[: 60 * 121]), USUAL),
    "neighbours": ("# A graph\n" + neighbours(), {}),
    "neighbours without lines": (neighbours(people=900), {"directed": True}),
    "neighbours after colons": (neighbours(", ", ":", "p{}", fewest=1), {}),
    "neighbours as stated": (lines("p{} p{} q{}"), {"format": "adjacency", "header": True}),
}


@pytest.mark.parametrize("name", IN_PIECES)
def test_the_pieces_make_the_whole(tmp_path, name):
    path, options = written(tmp_path, IN_PIECES[name][0]), Options(**IN_PIECES[name][1])
    whole, graph = read_network(path, options), read_network(path, options, in_pieces=True)
    assert_same(graph, whole)


def assert_same(graph, whole):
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
    "commas in times": (DAYS.replace(",", ";") + "1;2;3,5\n", REPLAY),
    "an encoding to guess": ((lines("{} {}") + "é 1\n").encode("cp1252"), {}),
    "a quoted separator": (lines("{},{}") + '"a,b",1\n', {}),
    "a short Parquet file": (parquet(ROWS[:600]), {}),
    "three neighbours each": (
        lines("{} {} {}", [(n, (n + 1) % 3000, (n - 1) % 3000) for n in range(3000)]),
        {},
    ),
    "a size in a comment": (matrix(size="% 401 401 3000", form="{} {} 1"), {}),
    "a key below the graph": (graphml(late='<key id="x" attr.name="x"/>'), {}),
    "edges in a group": (
        graphml(
            end='<node id="g" yfiles.foldertype="group"><graph><edge source="x" target="y"/>'
            "</graph></node>"
        ),
        {},
    ),
    "a late direction": (gml(end="directed 1"), {"directed": True}),
    "edges in a string": (gml(end='note "\n' + "edge [ source 1 target 2 ]\n" * 300 + '"'), {}),
    "edges in an attribute": (gml(end="x [\n" + "edge [ source 1 target 2 ]\n" * 300 + "]"), {}),
    "a dense matrix with decimal commas": (dense(mark=";").replace(".", ","), USUAL),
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


NO_NUMBER, NEGATIVE, HEAVY = "1 2 x\n", "1 2 -1\n", "1 2 1e99\n"
FAULTS = {
    "a negative weight below a heavy one": (HEAVY + lines("{} {} {}") + NEGATIVE, WEIGHTS),
    "no number below a negative one": (NEGATIVE + lines("{} {} {}") + NO_NUMBER, WEIGHTS),
    "no weights": (lines("{} {}"), USUAL),
    "no times": (lines("{} {}"), REPLAY),
    "no unit": ("from,to,t\n" + timed("{0},{1},{3}", lambda n: 20 * n) + "1,2,7\n", REPLAY),
    "no time": (DAYS + "1,2,soon\n" + lines("{},{},never"), REPLAY),
    "too many days": (DAYS + "1,2,200000.1\n" + lines("{},{},200000.2"), USUAL),
    "no date": ("date,from,to\n" + timed("{3},{0},{1}", date) + "x,1,2\n", REPLAY),
    "dates in any order": ("date,from,to\n" + lines("01/02/2020,{},{}"), REPLAY),
    "a weight in Parquet": (parquet([*ROWS, (1, 2, -1.0)]), USUAL),
    "no weight in Parquet": (parquet([*ROWS, (1, 2, None)]), USUAL),
    "no end in Parquet": (parquet([*ROWS, (1, None, 1.0)]), {}),
    "Parquet cut short": (parquet()[:-9], {}),
    "a matrix cut short": (matrix(size="401 401 3001"), {}),
    "a row below a column": (matrix(size="401 401 3002\n1 999 1") + "999 1 1\n", {}),
    "an entry": (matrix(size="401 401 3001") + NO_NUMBER, {}),
    "a negative entry": (matrix(size="401 401 3001") + NEGATIVE, USUAL),
    "a vertex below a weight": (pajek(("Arcs", "{} {} -1")) + "1 999\n", USUAL),
    "a vertex below a label": (pajek(("Arcs", "{} {}"), name="a") + "1 x\n", {"labels": "label"}),
    "no values in Pajek": (pajek(("Arcs", "{} {}")), USUAL),
    "weights of neighbours": (neighbours(), USUAL),
    "a neighbour twice": (neighbours() + "1000 1 1\n", {}),
    "a person twice": (neighbours() + "0 1 2\n", {}),
    "GraphML cut short": (graphml()[:-9000], {}),
    "a tag left open": (graphml(end="<edge>"), {}),
    "an entity below a fault": (graphml(way='"') + "<!ENTITY", {}),
    "an unknown key": (graphml(end='<edge source="a" target="b"><data key="x"/></edge>'), {}),
    "an edge without a target": (graphml(end='<edge source="a"/>'), {}),
    "an edge with a direction": (graphml(end='<edge source="a" target="b" directed="true"/>'), {}),
    "an id twice": (graphml([(1, 2, "07"), *NUMBERED[9:], (2, 1, 7)], WITH_IDS), {}),
    "an id that was made up": (graphml([(1, 2, ""), *NUMBERED, (1, 2, 0)], WITH_IDS), {}),
    "two graphs": (graphml(late="<graph/>"), {}),
    "no such labels": (graphml(), {"labels": "age"}),
    "bad weights": (graphml([(1, 2, -1), *FEW, (398, 399, -2), (399, 397, -3)]), USUAL),
    "a late attribute": (gml(end="edge [ source 400 target 1 cost 2 ]"), {"weights": "x"}),
    "an attribute of one edge": (gml(end="edge [ source 9 target 1 weight 2 ]"), USUAL),
    "GML cut short": (gml()[:-9000], {}),
    "a stray sign": (gml([*FEW, (1, 2, "@"), *FEW]), {}),
    "a bracket too many": (gml([*FEW, (1, 2, "1 ]"), *FEW]), {}),
    "a bracket too few": (gml([*FEW, (1, 2, "["), *FEW]), {}),
    "an unknown node": (gml(end="edge [ source 1 target 999 ]"), {}),
    "a node twice": (gml(end="node [ id 400 ]"), {}),
    "a key twice": (gml(FEW_BOTH_WAYS, "edge [ source {} target {} key 0 x {} ]"), {}),
    "a word in a dense matrix": (dense()[:-2] + "x\n", {}),
    "a short row": (dense()[:-3], {"format": "matrix"}),
    "a label twice": (dense(label="p"), {}),
    "an array cut short": (array(size="121 120"), {}),
    "a word in an array": (array()[:-2] + "x\n", {}),
    "damaged text": (lines("{} {}").encode() + b"\xff 1\n", {"encoding": "utf-8"}),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_bad_file_gets_the_error_that_it_gets_whole(tmp_path, name):
    path, options = written(tmp_path, FAULTS[name][0]), Options(**FAULTS[name][1])
    with pytest.raises(epi.InputError) as whole:
        read_network(path, options)
    with pytest.raises(epi.InputError) as piecewise:
        list(read_network(path, options, in_pieces=True).pieces())
    assert str(piecewise.value) == str(whole.value)


def test_edges_whose_ends_add_up_alike_are_not_taken_for_pairs(tmp_path):
    crossed = [(1, 4, 1), (2, 3, 1), (3, 1, 1), (4, 2, 1)]
    path = written(tmp_path, lines("{} {} {}", [*BOTH_WAYS, *crossed]))
    graph, whole = (read_network(path, Options(**WEIGHTS), in_pieces=way) for way in (True, False))
    assert sum(len(piece.sources) for piece in graph.pieces()) == len(whole.edges.sources)


GRAPHML = (
    '<graphml><graph edgedefault="directed"><node id="#alone, é"/>'
    + lines('<edge source="a {}" target="a {}"><data key="w">{}1</data></edge>')
    + '</graph><key id="w" for="edge" attr.name="weight" attr.type="double"/></graphml>'
)


@pytest.mark.parametrize(
    ("content", "options", "ending"),
    [
        (GRAPHML, {}, "mtx"),
        (GRAPHML, USUAL, "mtx"),
        (GRAPHML, USUAL | {"directed": True}, "mtx"),
        (DAYS + "# More\n1,2,3\n999,999,5\n", USUAL | REPLAY, "csv"),
    ],
    ids=range(4),
)
def test_the_advice_for_a_file_that_is_read_whole_works(
    tmp_path, monkeypatch, content, options, ending
):
    monkeypatch.setattr(networks, "_LARGE", 10_000)
    path, converted = written(tmp_path, content), tmp_path / f"network.{ending}"
    with pytest.warns(epi.InputWarning, match=f"reads this file whole.*--out {converted.name}"):
        whole = read_network(path, Options(**options), in_pieces=True)
    epi.Network(path, **options).save(converted)
    assert_same(read_network(converted, Options(**options), in_pieces=True), whole)


@pytest.mark.parametrize("more", ["1 2\n", "1 999\n", "1 x\n", "1 2 3\n"])
def test_a_file_that_changes_between_the_passes_is_refused(tmp_path, more):
    graph = read_network(written(tmp_path, lines("{} {}")), Options(), in_pieces=True)
    written(tmp_path, lines("{} {}") + more)
    with pytest.raises(epi.InputError, match="changed while it was being read"):
        list(graph.pieces())
