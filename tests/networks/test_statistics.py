import networkx as nx
import numpy as np
import pytest

from epi.networks import Network
from scenarios import real_file, small

GRAPHS = {
    "club": nx.karate_club_graph,
    "sparse": lambda: nx.gnm_random_graph(200, 180, seed=1),
    "lattice": lambda: nx.grid_2d_graph(12, 15),
    "star": lambda: nx.star_graph(9),
    "two cliques": lambda: nx.disjoint_union(nx.complete_graph(7), nx.star_graph(30)),
}


@pytest.mark.parametrize("name", GRAPHS)
def test_against_networkx(name):
    graph = GRAPHS[name]()
    degrees = np.array([degree for _, degree in graph.degree])
    expected = {
        "nodes": len(graph),
        "edges": graph.size(),
        "min_degree": degrees.min(),
        "mean_degree": degrees.mean(),
        "max_degree": degrees.max(),
        "isolated": nx.number_of_isolates(graph),
        "components": nx.number_connected_components(graph),
        "largest_component": max(map(len, nx.connected_components(graph))),
        "triangles": sum(nx.triangles(graph).values()) // 3,
        "clustering": nx.average_clustering(graph),
        "transitivity": nx.transitivity(graph),
        "epidemic_threshold": degrees.mean() / ((degrees**2).mean() - degrees.mean()),
    }
    facts = Network(graph).summary()
    assert {key: facts[key] for key in expected} == pytest.approx(expected)
    largest = np.linalg.eigvalsh(nx.to_numpy_array(graph, weight=None))[-1]
    assert facts["spectral_threshold"] == pytest.approx(1 / largest, rel=1e-3)


def test_the_figures_that_snap_publishes():
    facts = Network(real_file("networks/ca-GrQc.txt")).summary()
    assert (facts["largest_component"], facts["triangles"]) == (4158, 48_260)
    assert facts["clustering"] == pytest.approx(0.5296, abs=5e-5)


def test_with_direction():
    graph = nx.gnm_random_graph(30, 150, seed=1, directed=True)
    facts = Network(graph, directed=True).summary()
    assert (facts["edges"], facts["max_degree"]) == (150, max(dict(graph.out_degree).values()))
    assert facts["clustering"] == pytest.approx(nx.average_clustering(graph.to_undirected()))
    onward = sum(len(set(graph[b]) - {a}) for a, b in graph.edges)
    assert facts["epidemic_threshold"] == pytest.approx(150 / onward)


def test_without_edges_there_is_no_threshold():
    facts = Network(nx.empty_graph(3)).summary()
    assert (facts["components"], facts["clustering"]) == (3, 0)
    assert facts["epidemic_threshold"] is facts["spectral_threshold"] is None


def test_a_scenario_has_a_network_for_each_run():
    scenario = small({"population.size": 2000})
    first = Network(scenario)
    facts = first.summary()
    assert facts["nodes"] == 2000
    assert facts["epidemic_threshold"] == pytest.approx(1 / 6, rel=0.05)
    assert first.edges.equals(Network(scenario, run=0).edges)
    assert not first.edges.equals(Network(scenario, run=1).edges)
