import csv
import json

import igraph
import networkx as nx
import pytest
import scipy.io

import epi
from epi.cli.network import network as command
from epi.networks import Network
from epi.readers.people import read_people

LABELS = [
    "007",
    "7",
    "NA",
    "José María",
    "=1+1",
    "'a",
    "-1",
    "#b",
    'c,"d";e',
    "<&amp;>",
    "f\\",
    "()",
]
ENDINGS = [".csv", ".tsv", ".graphml", ".gml", ".net", ".mtx"]


def awkward():
    graph = nx.DiGraph()
    for at, label in enumerate(LABELS):
        graph.add_node(label, age=at, ward="@A & B")
        graph.add_edge(label, LABELS[at - 1], weight=2.0 ** (4 * at - 30))
    graph.add_node("alone", height=1.5)
    return graph


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize(
    "options", [{}, {"weights": True, "directed": True}], ids=["plain", "whole"]
)
def test_a_saved_network_reads_back_the_same(tmp_path, ending, options):
    network = Network(awkward(), **options)
    network.save(path := tmp_path / f"network{ending}")
    again = Network(path.rename(tmp_path / "nameless"), **options)
    assert again.labels == sorted([*LABELS, "alone"])
    assert again.edges.rows() == network.edges.rows()
    if ending in (".graphml", ".gml"):
        assert again.attributes.to_dicts() == network.attributes.to_dicts()


@pytest.mark.filterwarnings("ignore:One or more unknown entities")
def test_other_programs_read_what_is_saved(tmp_path):
    graph = awkward()
    network = Network(graph, weights=True, directed=True)
    for ending in ENDINGS:
        network.save(tmp_path / f"n{ending}")
    expected = {(a, b): pytest.approx(w, rel=1e-6) for a, b, w in graph.edges(data="weight")}
    assert nx.get_edge_attributes(nx.read_graphml(tmp_path / "n.graphml"), "weight") == expected
    matrix, labels = scipy.io.mmread(tmp_path / "n.mtx").todok(), network.labels
    assert {(labels[a], labels[b]): w for (a, b), w in matrix.items()} == expected
    for read, ending in ((igraph.Graph.Read_Pajek, ".net"), (igraph.Graph.Read_GML, ".gml")):
        other = read(str(tmp_path / f"n{ending}"))
        assert {(labels[e.source], labels[e.target]): e["weight"] for e in other.es} == expected


def test_labels_that_look_like_numbering_are_kept(tmp_path):
    graph = nx.path_graph(["n0", "n1"])
    nx.set_node_attributes(graph, {"n0": "ann", "n1": "bo"}, "name")
    Network(graph).save(tmp_path / "n.graphml")
    assert Network(tmp_path / "n.graphml").labels == ["n0", "n1"]
    Network(nx.path_graph(range(1, 12))).save(tmp_path / "n.mtx")
    rows = nx.to_numpy_array(nx.path_graph(11)).tolist()
    assert scipy.io.mmread(tmp_path / "n.mtx").toarray().tolist() == rows


def test_days_are_saved_or_refused(tmp_path):
    (tmp_path / "timed").write_text("from,to,day\na,b,0\nb,a,3\nb,c,3\n")
    network = Network(tmp_path / "timed", replay=True)
    network.save(tmp_path / "n.csv")
    assert Network(tmp_path / "n.csv", replay=True).edges.equals(network.edges)
    with pytest.raises(epi.InputError, match="keep the days"):
        network.save(tmp_path / "n.gml")
    with pytest.raises(epi.InputError, match="can't hold the text"):
        Network([(" a", "b")]).save(tmp_path / "spaces.csv")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["n.csv", "timed"]


def test_the_command(tmp_path, capsys):
    nx.write_graphml(awkward(), source := tmp_path / "n.graphml")
    out, people, plot = (tmp_path / name for name in ("edges.csv", "people.csv", "degrees.svg"))
    command(str(source), out=out, people=people, plot=plot, as_json=True)
    facts = json.loads(capsys.readouterr().out)
    assert [facts[key] for key in ("nodes", "edges", "self_loops", "max_degree")] == [13, 12, 0, 2]
    assert "mean 1.8" in plot.read_text()
    for path in (out, people):
        cells = [cell for row in csv.reader(path.read_text("utf-8").splitlines()) for cell in row]
        assert {cell for cell in cells if cell.startswith(tuple("=+-@"))} == {"-1"}
    table = read_people(people, None)
    assert table["id"].to_list() == sorted([*LABELS, "alone"])
    assert table.filter(id="=1+1").rows() == [("=1+1", "2", "4", "@A & B", None)]
    command(str(source))
    assert "2; the largest has 12 nodes" in capsys.readouterr().out
    with pytest.raises(epi.InputError, match="is an input"):
        command(str(source), out=source)
