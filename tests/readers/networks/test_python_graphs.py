import hashlib
import re
from pathlib import Path

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import epi
from epi.networks import Network
from epi.readers.networks.python_graphs import as_contacts
from scenarios import on_edges, small

CLUB = nx.karate_club_graph()
ROWS = list(CLUB.edges(data="weight"))
SOURCES = {
    "networkx": lambda: CLUB,
    "igraph": lambda: igraph.Graph.from_networkx(CLUB),
    "scipy": lambda: nx.to_scipy_sparse_array(CLUB),
    "integers": lambda: np.array(ROWS),
    "floats": lambda: np.array(ROWS, dtype=float),
    "list": lambda: ROWS,
    "pandas": lambda: pd.DataFrame(ROWS, columns=["from", "to", "weight"]),
    "polars": lambda: Network(CLUB, weights=True).edges,
}


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("EPI_CACHE", str(tmp_path / "cache"))


def read_back(contacts, **options):
    given = {key: value for key, value in contacts.items() if key not in ("kind", "path")}
    return Network(contacts["path"], **given, **options)


@pytest.mark.parametrize("name", SOURCES)
def test_every_kind_of_graph(name):
    source = SOURCES[name]()
    expected = {(*sorted((str(a), str(b))), weight) for a, b, weight in ROWS}
    with pytest.warns(epi.InputWarning, match="weights are ignored"):
        contacts = as_contacts(source)
    for network in (Network(source, weights=True), read_back(contacts, weights=True)):
        assert {(*sorted(row[:2]), row[2]) for row in network.edges.rows()} == expected


def test_a_network_survives_the_cache_whole():
    graph = nx.DiGraph([("007", "José", {"weight": 0.5}), ("José", " NA\n", {"weight": 2})])
    graph.add_node("alone", age=3, height=1.5, ward="B")
    contacts = as_contacts(Network(graph, weights=True, directed=True))
    assert nx.utils.graphs_equal(read_back(contacts).to_networkx(), graph)
    path = Path(contacts["path"])
    content = path.read_bytes()
    assert path.stem == hashlib.sha256(content).hexdigest()
    path.write_bytes(content[:-1])
    with pytest.raises(epi.InputError, match="cut short"):
        read_back(contacts)
    assert as_contacts(Network(graph, weights=True, directed=True)) == contacts
    assert path.read_bytes() == content


def test_version_one_of_the_format(tmp_path):
    (tmp_path / "kept").write_bytes(
        b'epi\0network 1\n{"labels":["b","a","c"],"attributes":[["age","whole",[1,2,null]]],'
        b'"edges":1,"directed":true,"timed":true,"values":["weight"]}\n'
        + bytes.fromhex("00000000 01000000 03000000 000000000000e03f")
    )
    network = Network(tmp_path / "kept", weights=True, directed=True, replay=True)
    assert network.edges.rows() == [("b", "a", 0.5, 3)]
    assert network.attributes.rows() == [("a", 2), ("b", 1), ("c", None)]


def test_a_graph_runs_as_its_file_does(tmp_path):
    from_file = small(on_edges(tmp_path, CLUB.edges))
    from_graph = from_file.set({"contacts": nx.Graph(CLUB.edges)})
    assert np.array_equal(*(epi.simulate(s, runs=5)["I"] for s in (from_file, from_graph)))


@pytest.mark.parametrize("kind", [nx.DiGraph, igraph.Graph.from_networkx, nx.to_scipy_sparse_array])
def test_a_direction_is_used_or_else_warned_of(kind):
    inward = kind(nx.DiGraph((leaf, 0) for leaf in range(1, 9)))
    scenario = small({"population.size": 9, "disease.transmission": 1, "initial.I": 1})
    with pytest.warns(epi.InputWarning, match="direction is ignored"):
        scenario.set({"contacts": inward})
    hub = Network(inward, directed=True).edges["target"][0]
    for directed, is_spread in ((True, False), (False, True)):
        changes = {"contacts": Network(inward, directed=directed), "initial.I": [hub]}
        assert epi.simulate(scenario.set(changes))["infections"].any() == is_spread


REFUSALS = {
    'two people have "1"': lambda: nx.Graph([(1, "1")]),
    "scipy.sparse": lambda: np.eye(5),
    "must be square": lambda: nx.to_scipy_sparse_array(CLUB)[:3],
    "row 1 lacks a label": lambda: np.array([[1, 2], [np.nan, 3]]),
    "needs a row for each": lambda: [(1, 2), (3,)],
    "is not a network": lambda: 3,
    'from "2" to "3" has no number': lambda: nx.Graph([(1, 2, {"weight": 1}), (2, 3)]),
    "may be any of": lambda: nx.Graph([(1, 2, {"hours": 1, "metres": 2})]),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with pytest.raises(epi.InputError, match=re.escape(message)):
        Network(REFUSALS[message](), weights=True)
