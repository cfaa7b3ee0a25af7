import gzip
import re
from collections import Counter

import networkx as nx
import pytest
import scipy.io

import epi
from epi.networks import Network, graph_of
from epi.readers.people import read_people
from scenarios import real_file

HOSPITAL = "networks/detailed_list_of_contacts_Hospital.dat.gz"
GRAPHML = (
    '<graphml><key id="k" for="node" attr.name="name"/><graph edgedefault="{}">{}</graph></graphml>'
)
MATRIX = "%%MatrixMarket matrix coordinate real general\n"


@pytest.fixture
def saved(tmp_path):
    """A file whose name says nothing of its format."""

    def saved(content):
        path = tmp_path / str(len(list(tmp_path.iterdir())))
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return saved


def pairs(network):
    return {tuple(sorted(row[:2])) + row[2:] for row in network.edges.rows()}


def notes(network):
    return " ".join(graph_of(network).notes)


@pytest.mark.parametrize(
    ("name", "facts"),
    {
        "ca-GrQc.txt": (5242, 14_484, 12, 81),
        "ca-HepTh.txt.gz": (9877, 25_973, 25, 65),
        "p2p-Gnutella08.txt": (6301, 20_777, 0, 97),
        "p2p-Gnutella09.txt": (8114, 26_013, 0, 102),
        "email-Enron.txt.gz": (36_692, 183_831, 0, 1383),
        "facebook_combined.txt.gz": (4039, 88_234, 0, 1045),
        "ia-email-univ.mtx": (1133, 5451, 0, 71),
        "soc-dolphins.mtx": (62, 159, 0, 12),
        "soc-hamsterster.edges": (2426, 16_630, 0, 273),
        "detailed_list_of_contacts_Hospital.dat.gz": (75, 1139, 0, 61),
        "lesmis.graphml": (77, 254, 0, 36),
        "lesmis.gml": (77, 254, 0, 36),
        "lesmis.net": (77, 254, 0, 36),
        "got-edges.csv": (107, 352, 0, 36),
    }.items(),
)
def test_real_networks(name, facts):
    graph = graph_of(Network(real_file(f"networks/{name}")))
    stored = graph.edges.network
    assert (graph.edges.nodes, stored.edges, graph.self_loops, stored.degrees().max()) == facts


def test_real_labels_and_weights():
    path = real_file("networks/lesmis.gml")
    expected = {(*sorted(ends), w) for *ends, w in nx.read_gml(path, "name").edges(data="value")}
    assert pairs(Network(path, weights=True)) == expected
    assert pairs(Network(path.with_suffix(".graphml"), weights="value")) == expected
    assert pairs(Network(path.with_suffix(".net"))) == {edge[:2] for edge in expected}
    assert Network(path.with_suffix(".graphml"), labels="id").attributes["name"][0] == "Myriel"
    assert Network(real_file("networks/got-edges.csv"), weights=True).edges["weight"].sum() == 4324
    matrix = scipy.io.mmread(path := real_file("networks/soc-dolphins.mtx"))
    ends = zip(matrix.row + 1, matrix.col + 1, strict=True)
    assert pairs(Network(path)) == {tuple(sorted(map(str, pair))) for pair in ends}


def test_the_hospital_joined_and_replayed():
    path = real_file(HOSPITAL)
    rows = [line.split() for line in gzip.decompress(path.read_bytes()).decode().splitlines()]
    by_day = Counter((*sorted(row[1:3]), int(row[0]) // 86_400) for row in rows)
    replayed = Network(path, replay=True, weights=True)
    assert pairs(replayed) == {(a, b, count, day) for (a, b, day), count in by_day.items()}
    joined = Network(path, weights=True)
    assert joined.edges["weight"].sum() == pytest.approx(32_424 / 5, rel=1e-5)
    roles = {row[end]: row[end + 2] for row in rows for end in (1, 2)}
    assert dict(joined.attributes.rows()) == roles


PEOPLE = ["007", "7", "José María", "NA", "alone"]
FORMATS = {
    "graphml": GRAPHML.format(
        "undirected",
        "".join(f'<node id="{label}"/>\n' for label in PEOPLE)
        + '<edge source="007" target="7"/><edge source="7" target="007"/>'
        + '<edge source="NA" target="José María"/><edge source="7" target="NA"/>',
    ),
    "gml": '# "\ngraph [\nnode [ id 1 label 007 ] node [ id 2 label 7 ] node [ id 3 label "NA" ]\n'
    'node [ id 4 label "José Mar&#237;a" ] node [ id 5 label "alone" ] edge [ source 1 target 2 ]\n'
    "edge [ source 2 target 1 ] edge [ source 2 target 3 ] edge [ source 3 target 4 ]\n]\n",
    "pajek": '% x\n*Network x\n*vertices 5\n1 "007" 0.1 0.2\n2 7\n3 "NA"\n4 "José María"\n5 alone\n'
    "*Arcs\n1 2\n*Edgeslist\n3 2 4\n",
    "adjacency": "007,7\n7,007,NA\nNA,José María\nJosé María\nalone\n",
    "colons": "007: 7\nNA: 7, José María\nalone:\n",
    "matrix": ";007;7;NA;José María;alone\n007;0;1;0;0;0\n7;1;0;1;0;0\nNA;0;1;0;1;0\n"
    "José María;0;0;1;0;0\nalone;0;0;0;0;0\n",
}


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize(("encoding", "end"), [("utf-16", "\r\n"), ("cp1252", "\r")])
def test_formats_are_known_by_content_and_keep_labels(saved, name, encoding, end):
    network = Network(saved(FORMATS[name].replace("\n", end).encode(encoding)))
    assert network.labels == PEOPLE
    assert pairs(network) == {("007", "7"), ("7", "NA"), ("José María", "NA")}


@pytest.mark.parametrize(
    "write", ["write_adjlist", "write_edgelist", "write_gml", "write_graphml", "write_pajek"]
)
def test_what_networkx_writes(tmp_path, write):
    graph = nx.karate_club_graph()
    getattr(nx, write)(graph, tmp_path / "club")
    weights = write != "write_adjlist"
    edges = graph.edges(data="weight")
    expected = {(*sorted((str(a), str(b))), w)[: 2 + weights] for a, b, w in edges}
    assert pairs(Network(tmp_path / "club", weights=weights)) == expected


def test_weights_add_up_unless_the_list_is_mirrored(saved):
    mirrored = saved("source,target,weight\na,b,2\nb,a,2\nb,c,0.5\nc,b,0.5\nc,c,9\nc,d,0\n")
    network = Network(mirrored, weights=True)
    assert pairs(network) == {("a", "b", 2), ("b", "c", 0.5)}
    assert network.labels == ["a", "b", "c", "d"]
    assert re.search("1 self-loop.*1 edge of weight 0.*counts once", notes(network))
    assert len(Network(mirrored, weights=True, directed=True).edges) == 4
    assert re.search("Weights are ignored.*Merged 2 repeats", notes(Network(mirrored)))
    uneven = saved("source;target;hours\na;b;2\nb;a;1,5\nb;c;1\n")
    assert pairs(Network(uneven, weights="Hours")) == {("a", "b", 3.5), ("b", "c", 1)}


def test_direction_is_used_when_asked_for(saved):
    path = saved("*Vertices 3\n*Arcs\n2 1 5\n*Edges\n2 3\n")
    assert "--directed" in notes(Network(path))
    arcs = Network(path, directed=True, weights=True).edges.rows()
    assert sorted(arcs) == [("2", "1", 5), ("2", "3", 1), ("3", "2", 1)]
    assert Network(saved(MATRIX + "3 3 2\n2 1 4\n1 3 0\n"), directed=True).edges.rows() == [
        ("2", "1")
    ]


def test_comments_that_name_the_columns(saved):
    konect = saved(
        "% sym positive\n% 3 3 3\n1 2 1 1300000000\n2 3 2 1300086400\n1 2 3 1300000009\n"
    )
    assert pairs(Network(konect, weights=True, replay=True)) == {("1", "2", 4, 0), ("2", "3", 2, 1)}
    assert len(Network(saved("# FromNodeId\tToNodeId\tSign\n1\t2\t1\n3\t1\t1\n")).edges) == 2
    two_sides = Network(saved("% bip unweighted\n1 1\n2 1\n"))
    assert pairs(two_sides) == {("column 1", "row 1"), ("column 1", "row 2")}


def test_times(saved):
    dated = saved("time,a,b\n2020-03-01 23:59,x,y\n2020-03-03 00:01,y,x\n2020-03-03 09:00,x,y\n")
    assert pairs(Network(dated, replay=True, weights=True)) == {("x", "y", 1, 0), ("x", "y", 2, 2)}
    assert pairs(Network(dated, weights=True)) == {("x", "y", 1)}
    hours = saved("x y 30\ny z 47\nx y 48\n")
    replayed = Network(hours, time=3, time_unit="hours", replay=True)
    assert pairs(replayed) == {("x", "y", 0), ("y", "z", 0), ("x", "y", 1)}


REFUSALS = {
    "contacts.time_unit": ("x y 30\ny z 47\n", {"time": 3, "replay": True}),
    "limit of 100,000 days": ("from,to,day\nx,y,0\ny,z,1e9\n", {"replay": True}),
    "order of day and month": ("from,to,date\nx,y,1/2/2020\n", {"replay": True}),
    "no times to replay": ("1 2\n", {"replay": True}),
    "no column of weights": ("1 2\n", {"weights": True}),
    "line 3: the weight must be a number": ("from,to,w\na,b,1\nb,c,NA\n", {"weights": True}),
    "line 2: a weight can't be negative": ("from,to,w\na,b,-1\n", {"weights": 3}),
    "decimals or thousands": ("from;to;w\na;b;1,234\n", {"weights": True}),
    "contacts.format": ("1 2 3\n2 4\n5 1\n", {}),
    "may be a matrix": ("0 1 2\n1 0 2\n2 1 0\n", {}),
    "declares 2 entries, and the file has 1": (MATRIX + "3 3 2\n1 2 1\n", {}),
    "line 4: an entry needs a row and a column": (MATRIX + "3 3 2\n1 2 1\n0 2 1\n", {}),
    "limit of 2,000,000,000": (MATRIX + "9999999999 9999999999 0\n", {}),
    "not for Matrix Market": (MATRIX + "3 3 0\n", {"columns": [1, 2]}),
    "line 3: expected a number from 1 to 2": ("*Vertices 2\n*Edges\n1 3\n", {}),
    "entities": ('<!DOCTYPE g [<!ENTITY a "b">]>' + FORMATS["graphml"], {}),
    "not valid GraphML": (FORMATS["graphml"][:-9], {}),
    "not GraphML": ("<?xml version='1.0'?><gexf/>", {}),
    "no people": (GRAPHML.format("directed", ""), {}),
    "not valid GML": ("graph [" + " a [" * 2000, {}),
    'no attribute "age"': (FORMATS["gml"], {"labels": "age"}),
    "this is JSON": ('{"nodes": [1, 2]}', {}),
    "update epi": (b"epi\0network 2\n", {}),
    "damaged": (b'epi\0network 1\n{"labels": ["a"], "edges": 9}\n', {}),
    "Did you mean weights?": ("1 2\n", {"weight": True}),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(saved, message):
    content, options = REFUSALS[message]
    with pytest.raises(epi.InputError, match=re.escape(message)):
        Network(saved(content), **options)


def test_people(saved):
    path = saved("Age group;ID;ward\n5-14;007;\n;NA;B\n".encode("utf-16"))
    people = read_people(path, None)
    assert people.columns == ["id", "Age group", "ward"]
    assert people.rows() == [("007", "5-14", None), ("NA", None, "B")]
    assert read_people(saved("age,who\n3,a\n"), "Who").rows() == [("a", "3")]
    with pytest.raises(epi.InputError, match='line 4: "a" is on line 2 too'):
        read_people(saved("id,age\na,1\nb,2\na,3\n"), None)


def test_a_last_row_that_may_be_a_sum_is_pointed_out(tmp_path):
    (tmp_path / "people.csv").write_text("id,age\nAna,3\nTotal,3\n")
    with pytest.warns(epi.InputWarning, match='line 3: took "Total" for a person'):
        assert len(read_people(tmp_path / "people.csv", None)) == 2


@pytest.mark.parametrize("content", ["ann\nbob\ncy\n", "ann,nurse\nbob,cook\ncy,cook\n"])
def test_a_first_row_of_words_above_words_is_pointed_out(saved, content):
    path = saved(content)
    with pytest.warns(epi.InputWarning, match=r"line 1: took .*ann.* population\.header = false"):
        assert read_people(path, None)["id"].to_list() == ["bob", "cy"]
    assert read_people(path, None, header=False)["id"].to_list() == ["ann", "bob", "cy"]
    assert read_people(path, None, header=True)["id"].to_list() == ["bob", "cy"]


def test_people_without_a_header(saved):
    for content in ("p1,x\np2,y\n", "ann,34\nbob,51\n", "1,30\n2,30\n"):
        path = saved(content)
        with pytest.warns(epi.InputWarning, match="line 1: .* looks like a person"):
            assert len(read_people(path, None)) == 2
    assert read_people(path, None, header=False).rows() == [("1", "30"), ("2", "30")]
    assert read_people(saved("p1,30\np2,30\n"), None, header=True).columns == ["id", "30"]


@pytest.mark.parametrize(
    ("content", "edges"),
    [
        ("source,target\n1,2.0\n2,3.0\n3,1.0\n", "1-2 1-3 2-3"),
        ("source,target\n1,2.0\n2,3.0\nx,1.0\n", "1-2 1-x 2-3"),
        ("source,target\n100000,1\n1e+05,2\n1,2\n", "1-100000 1-2 100000-2"),
        ('"from" "to"\n"e1" "a" "b"\n"e2" "b" "c"\n', "a-b b-c"),
        ("source,target\n007,7\n7,8\n", "007-7 7-8"),
        ("source,target\n1.0,1\n1.5,1\n", "1-1.0 1-1.5"),
        ('"source","target"\n"1","2"\n"2","a ""b"", c"\n', '1-2 2-a_"b",_c'),
        ("%%MatrixMarket matrix coordinate pattern symmetric\n% 3 3 2\n2 1\n3 2\n", "1-2 2-3"),
        ('*Vertices 3 1\n1 "ann"\n2 "x"\n3 "y"\n*Matrix\n1 1\n', "ann-x ann-y"),
        ("graph [ node [ id 1 x -Inf ] node [ id 2 x NaN ] edge [ source 1 target 2 ] ]", "1-2"),
    ],
)
def test_files_as_other_programs_write_them(saved, content, edges):
    found = ["-".join(edge).replace(" ", "_") for edge in Network(saved(content)).edges.rows()]
    assert found == edges.split()


def test_people_with_the_row_names_of_r_or_a_label_like_a_comment(saved):
    people = read_people(saved('"age" "sex"\n"p1" 3 "f"\n"p2" 6 "f"\n"p3" 9 "m"\n'), None)
    assert people.row(2, named=True) == {"id": "p3", "age": "9", "sex": "m"}
    with pytest.warns(epi.InputWarning, match="Passed over as comments: line 2"):
        read_people(saved("id\n#1\np2\n"), None)


def test_an_exponent_in_gml(saved):
    content = "graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 weight 5e-01 ] ]"
    assert Network(saved(content), weights=True).edges["weight"].to_list() == [0.5]


@pytest.mark.parametrize(("above", "below"), [("Details,,Values\n", ""), ("```csv\n", "```\n")])
def test_a_row_of_group_headings_or_a_markdown_fence_is_not_a_person(tmp_path, above, below):
    (path := tmp_path / "people.csv").write_text(f"{above}id,role,age\na,x,30\nb,y,41\n{below}")
    with pytest.warns(epi.InputWarning, match="took line 2 for the header"):
        assert read_people(path, None).rows() == [("a", "x", "30"), ("b", "y", "41")]
