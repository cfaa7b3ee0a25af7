"""Each generator against its theory, or against networkx's."""

from collections import Counter

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import epi
from epi.scenario.contact_network import network_of
from epi.scenario.lowering import lower
from scenarios import small


def scenario(size, **contacts):
    return small({"contacts": contacts, "population.size": size, "initial.I": 1})


def network(size, run=0, **contacts):
    return network_of(scenario(size, **contacts), run).edges.network


def pairs(made):
    return set(zip(*(ends.tolist() for ends in made.pairs()[:2]), strict=True))


def clustering(made):
    degrees = made.degrees().astype(float)
    return 2 * made.triangles().sum() / (degrees * (degrees - 1)).sum()


def follows(values, chances):
    """By chi-square, with the thin classes joined."""
    expected = np.append(chances, max(1 - sum(chances), 0)) * len(values)
    found = np.bincount(np.minimum(values, len(chances)), minlength=len(expected))
    thin = expected < 10
    expected = np.append(expected[~thin], expected[thin].sum() + 1e-9)
    found = np.append(found[~thin], found[thin].sum())
    return stats.chi2.sf(((found - expected) ** 2 / expected).sum(), len(found) - 1) > 1e-4


def test_gnm_has_exactly_its_edges_and_every_graph_is_as_likely():
    made = network(20_001, kind="gnm", mean_degree=7.3)
    assert made.edges == 73_004
    assert follows(made.degrees(), stats.binom.pmf(range(30), 20_000, 7.3 / 20_000))
    plan = lower(scenario(4, kind="gnm", edges=4)).parsed
    graphs = Counter(frozenset(pairs(plan.network(0, (1, run), 10**6))) for run in range(1500))
    assert (len(graphs), stats.chisquare(list(graphs.values())).pvalue > 1e-4) == (15, True)
    assert network(30, kind="gnm", mean_degree=29).edges == 435


@pytest.mark.parametrize("rewiring", [0, 0.1, 1])
def test_a_small_world_has_the_degrees_and_clustering_of_barrat_and_weigt(rewiring):
    made = network(20_000, kind="small_world", mean_degree=8, rewiring=rewiring)
    assert made.edges == 80_000
    assert clustering(made) == pytest.approx(
        18 * (1 - rewiring) ** 3 / (28 + 8 * rewiring - 4 * rewiring**2), abs=0.01
    )
    kept, gained = (
        stats.binom.pmf(range(5), 4, 1 - rewiring),
        stats.poisson.pmf(range(25), 4 * rewiring),
    )
    assert follows(made.degrees() - 4, np.convolve(kept, gained))
    assert network(9, kind="small_world", mean_degree=6, rewiring=rewiring).edges == 27


def test_scale_free_degrees_have_the_law_of_dorogovtsev_and_others():
    degrees = network(50_000, kind="scale_free", mean_degree=6).degrees()
    k = np.arange(3, 100)
    assert follows(degrees, np.append([0, 0, 0], 24 / (k * (k + 1) * (k + 2))))
    assert network(20_000, kind="scale_free", mean_degree=5).edges == pytest.approx(50_000, abs=300)


@pytest.mark.parametrize(
    ("law", "chances"),
    [
        ({"poisson": 4}, stats.poisson.pmf(range(30), 4)),
        (
            {"negative_binomial": {"mean": 6, "dispersion": 0.5}},
            stats.nbinom.pmf(range(200), 0.5, 1 / 13),
        ),
        ({"power": {"exponent": 2.5, "max": 100}}, stats.zipfian.pmf(range(101), 2.5, 100)),
        ({"table": [1, 0, 0, 3]}, [0.25, 0, 0, 0.75]),
    ],
    ids=["poisson", "negative_binomial", "power", "table"],
)
def test_degrees_follow_their_law(law, chances):
    # One person may lack an odd end.
    degrees = network(20_000, kind="degrees", law=law).degrees()
    assert follows(degrees[np.array([*chances, 1])[np.minimum(degrees, len(chances))] > 0], chances)


def test_a_degree_sequence_is_kept_exactly():
    sequence = [degree for _, degree in nx.barabasi_albert_graph(400, 4, seed=1).degree]
    first, second = (network(None, run, kind="degrees", sequence=sequence) for run in (0, 1))
    assert first.degrees().tolist() == second.degrees().tolist() == sequence
    assert len(pairs(first) & pairs(second)) < 0.2 * first.edges
    rng = np.random.default_rng(1)
    for sequence in rng.integers(0, 7, (60, 7)).tolist():
        if nx.is_graphical(sequence):
            assert network(None, kind="degrees", sequence=sequence).edges > 0
        else:
            with pytest.raises(epi.InputError, match="no network has these degrees"):
                network(None, kind="degrees", sequence=sequence)


def test_blocks_have_binomial_numbers_of_edges():
    sizes, chances = (
        np.array([300, 1, 700]),
        np.array([[0.2, 0.5, 0.01], [0.5, 0, 0], [0.01, 0, 0.05]]),
    )
    made = network(None, kind="blocks", sizes=sizes, chances=chances)
    found = Counter(
        zip(*(np.searchsorted([300, 301], e, "right") for e in made.pairs()[:2]), strict=True)
    )
    for a, b in zip(*np.triu_indices(3), strict=True):
        coins = sizes[a] * (sizes[a] - 1) // 2 if a == b else sizes[a] * sizes[b]
        low, high = stats.binom.interval(0.9999, coins, chances[a, b])
        assert low <= found[a, b] <= high
    a, b = network(40_002, kind="blocks", block_size=4, within=3, between=2).pairs()[:2]
    assert (a // 4 == b // 4).sum() == 6 * 10_000 + 1
    assert follows(
        np.bincount(np.append(a, b)[np.tile(a // 4 != b // 4, 2)]), stats.poisson.pmf(range(15), 2)
    )


def test_a_geometric_graph_has_the_clustering_of_dall_and_christensen():
    made = network(20_000, kind="geometric", mean_degree=10)
    assert 2 * made.edges / 20_000 == pytest.approx(10, abs=0.15)
    assert clustering(made) == pytest.approx(1 - 3 * 3**0.5 / (4 * np.pi), abs=0.005)
    for wrap, share in ((True, np.pi * 0.16), (False, np.pi * 0.16 - 8 / 3 * 0.4**3 + 0.4**4 / 2)):
        wide = network(1000, kind="geometric", mean_degree=999 * np.pi * 0.16, wrap=wrap)
        assert wide.edges / 499_500 == pytest.approx(share, rel=0.05)


REGULAR = {
    "square": ({"kind": "lattice", "shape": [4, 7]}, nx.grid_2d_graph(4, 7)),
    "torus": ({"kind": "lattice", "shape": [5, 2], "wrap": True}, nx.grid_2d_graph(5, 2, True)),
    "cube": ({"kind": "lattice", "shape": [3, 4, 5], "wrap": True}, nx.grid_graph([5, 4, 3], True)),
    "kings": (
        {"kind": "lattice", "shape": [4, 6], "diagonals": True},
        nx.strong_product(nx.path_graph(4), nx.path_graph(6)),
    ),
    "star": ({"kind": "star"}, nx.star_graph(11)),
    "path": ({"kind": "path"}, nx.path_graph(12)),
    "tree": ({"kind": "tree", "branching": 3}, nx.full_rary_tree(3, 33)),
    "complete": ({"kind": "complete"}, nx.complete_graph(70)),
}


@pytest.mark.parametrize("name", REGULAR)
def test_regular_graphs_are_those_of_networkx(name):
    contacts, graph = REGULAR[name]
    graph = nx.convert_node_labels_to_integers(graph, ordering="sorted")
    assert pairs(network(len(graph), **contacts)) == {tuple(sorted(edge)) for edge in graph.edges}


@pytest.mark.parametrize(
    ("size", "contacts", "error"),
    [
        *((len(graph), contacts, 1e-9) for contacts, graph in list(REGULAR.values())[:-1]),
        (20_000, {"kind": "gnm", "edges": 50_000}, 0.02),
        (20_000, {"kind": "small_world", "mean_degree": 4, "rewiring": 0.5}, 0.01),
        (20_000, {"kind": "scale_free", "mean_degree": 8}, 0.1),
        (20_000, {"kind": "degrees", "law": {"power": {"exponent": 2, "max": 30}}}, 0.04),
        (20_000, {"kind": "blocks", "block_size": 4, "within": 3, "between": 1}, 0.01),
        (20_000, {"kind": "geometric", "mean_degree": 8, "wrap": False}, 0.02),
    ],
)
def test_r0_uses_the_degrees_that_the_network_has(size, contacts, error):
    estimate, degrees = (
        lower(scenario(size, **contacts)).estimate(),
        network(size, **contacts).degrees(),
    )
    assert estimate.mean_degree == pytest.approx(degrees.mean(), rel=error)
    further = (degrees * (degrees - 1.0)).sum() / degrees.sum()
    r0 = lower(scenario(size, **contacts)).r0()[0]
    assert r0 / estimate.transmissibility == pytest.approx(further, rel=error)


def test_a_run_is_on_the_network_that_is_shown():
    given = scenario(300, kind="scale_free", mean_degree=4, runs_per_network=3)
    tree = (
        epi.Simulation(given.set({"disease.transmission": 0.5}), run=4).finish().tree.drop_nulls()
    )
    used = {tuple(sorted(map(int, pair))) for pair in tree.select("person", "infector").rows()}
    shown = [pairs(network_of(given, run).edges.network) for run in (2, 3, 5)]
    assert [used <= edges for edges in shown] == [False, True, True]


@pytest.mark.parametrize(
    ("contacts", "message"),
    [
        ({"kind": "small_world", "mean_degree": 5}, "even whole number"),
        ({"kind": "scale_free", "mean_degree": 1}, "mean_degree = 1: must be from 2 to 59"),
        ({"kind": "gnm"}, "exactly one of mean_degree, edges"),
        ({"kind": "gnm", "edges": 2000}, "from 0 to 1770"),
        ({"kind": "degrees", "law": {"fixed": 60}}, r"law\.fixed = 60"),
        ({"kind": "degrees", "attribute": "k"}, "no attributes"),
        ({"kind": "blocks", "sizes": [30, 30], "chances": [[0, 1], [0, 1]]}, "symmetric"),
        ({"kind": "blocks", "block_size": 50, "within": 1, "between": 30}, "outside a block"),
        ({"kind": "lattice", "shape": [10**6, 10**6]}, "passes the limit"),
    ],
)
def test_refusals(contacts, message):
    with pytest.raises(epi.InputError, match=message):
        epi.simulate(scenario(60, **contacts))
