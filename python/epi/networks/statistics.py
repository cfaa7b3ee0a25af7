"""A network's size, degrees, components, clustering and epidemic thresholds.

Weights play no part, and a pair that meets on several days is one edge.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epi.batch import Edges
from epi.readers.networks import LabelledNetwork

_MOST_STEPS = 300
_TOLERANCE = 1e-5


def degrees(graph: LabelledNetwork) -> NDArray[np.uint32]:
    """Return everyone's degree.

    In a directed network, it counts the people whom they can infect.
    """
    return _joined(graph.edges, directed=graph.edges.directed).network.degrees()


def summary(graph: LabelledNetwork) -> dict[str, Any]:
    edges = _joined(graph.edges, directed=graph.edges.directed)
    both_ways = _joined(edges, directed=False)
    degree, neighbours = (e.network.degrees().astype(np.float64) for e in (edges, both_ways))
    # The kernel releases the GIL, so its count overlaps scipy's work.
    with ThreadPoolExecutor(1) as thread:
        counting = thread.submit(both_ways.network.triangles)
        sources, targets, _, _ = both_ways.network.pairs()
        sizes = np.bincount(_components(edges.nodes, sources, targets))
        radius = None
        if not edges.directed:
            radius = _largest_eigenvalue(_matrix(edges.nodes, sources, targets), neighbours)
        triangles = counting.result().astype(np.float64)
    pairs = neighbours * (neighbours - 1) / 2
    weights, days = graph.edges.weights, graph.edges.days
    if weights is not None:
        weights = weights[graph.edges.sources != graph.edges.targets]
    return {
        "nodes": edges.nodes,
        "edges": edges.network.edges,
        "self_loops": graph.self_loops,
        "directed": edges.directed,
        "total_weight": None if weights is None else float(weights.sum(dtype=np.float64)),
        "days": None if days is None else int(days.max(initial=0)) + 1,
        "min_degree": int(degree.min()),
        "median_degree": float(np.median(degree)),
        "mean_degree": float(degree.mean()),
        "max_degree": int(degree.max()),
        "degree_variance": float(degree.var()),
        "isolated": int(np.count_nonzero(neighbours == 0)),
        "components": len(sizes),
        "largest_component": int(sizes.max()),
        "triangles": int(triangles.sum()) // 3,
        "clustering": float((triangles / np.maximum(pairs, 1)).mean()),
        "transitivity": float(triangles.sum() / max(pairs.sum(), 1)),
        "epidemic_threshold": _threshold(edges, degree),
        "spectral_threshold": 1 / radius if radius else None,
        "notes": list(graph.notes),
    }


def _joined(edges: Edges, *, directed: bool) -> Edges:
    if edges.days is None and edges.directed == directed:
        return edges
    return Edges(edges.nodes, edges.sources, edges.targets, directed=directed)


def _threshold(edges: Edges, degree: NDArray[np.float64]) -> float | None:
    """Return 1 over the mean number of onward contacts of someone reached along an edge."""
    if not edges.directed:
        onward = float((degree * (degree - 1)).sum())
    else:
        sources, targets, _, _ = edges.network.pairs()
        a, b = sources.astype(np.uint64), targets.astype(np.uint64)
        # An edge that leads straight back reaches nobody new.
        ordered = np.sort(np.minimum(a, b) << np.uint64(32) | np.maximum(a, b))
        onward = float(degree[targets].sum() - 2 * np.count_nonzero(ordered[1:] == ordered[:-1]))
    return float(degree.sum()) / onward if onward else None


def _matrix(nodes: int, sources: NDArray[Any], targets: NDArray[Any]) -> Any:
    from scipy.sparse import csr_array

    ends = (sources.astype(np.int32), targets.astype(np.int32))
    return csr_array((np.ones(len(sources), np.float32), ends), shape=(nodes, nodes))


def _components(nodes: int, sources: NDArray[Any], targets: NDArray[Any]) -> NDArray[np.int32]:
    """Return each node's component.

    A sample of one edge a node joins most of them, after which few of the other edges matter.
    """
    from scipy.sparse.csgraph import connected_components

    step = len(sources) // nodes + 1
    count, parts = connected_components(_matrix(nodes, sources[::step], targets[::step]), False)
    a, b = parts[sources], parts[targets]
    _, joined = connected_components(_matrix(count, a[a != b], b[a != b]), False)
    return np.asarray(joined[parts], dtype=np.int32)


def _largest_eigenvalue(half: Any, degree: NDArray[np.float64]) -> float:
    """Find the eigenvalue by Lanczos iteration. `half` is a matrix with each edge once.

    ARPACK would also wait for the vector to settle, which on a lattice takes thousands of steps.
    """
    from scipy.linalg import eigvalsh_tridiagonal

    if not half.nnz:
        return 0.0
    vector = (degree / np.linalg.norm(degree)).astype(np.float32)
    before, other_half = np.zeros_like(vector), half.T
    diagonal: list[float] = []
    beside = [0.0]
    values = [0.0, 0.0]
    for step in range(_MOST_STEPS):
        following = half @ vector + other_half @ vector - beside[-1] * before
        diagonal.append(float((following * vector).sum(dtype=np.float64)))
        values.append(float(eigvalsh_tridiagonal(diagonal, beside[1:])[-1]))
        following -= diagonal[-1] * vector
        beside.append(math.sqrt(np.square(following).sum(dtype=np.float64)))
        settled = step >= 8 and values[-1] - values[-3] < _TOLERANCE * values[-1]
        if settled or beside[-1] < _TOLERANCE * values[-1]:
            break
        before, vector = vector, following / beside[-1]
    return values[-1]
