"""A contact network to look at, measure and save."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from epi.networks import export, statistics
from epi.networks.sources import options_from, scenario_network, scenario_or_file
from epi.output import check_writable
from epi.readers.networks import LabelledNetwork, python_graphs, read_network
from epi.readers.networks.assembly import assemble
from epi.scenario import Scenario, inputs, title

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLOTS = (".png", ".svg", ".pdf")


class Network:
    """A network from a file, a scenario, a NetworkX or igraph graph, a scipy sparse matrix, or an
    array with a row for each edge.

        network = epi.Network("contacts.graphml", weights=True)
        network.summary()["clustering"]
        scenario.set({"contacts": network})

    The options are the keys of a scenario's `[contacts]` for a file. A scenario takes `run` and
    `layer` instead.
    """

    def __init__(self, source: object, **options: Any) -> None:
        self._inputs: list[Path] = []
        self._title = "network"
        # A scenario that is given this network warns of these.
        self._ignored: list[str] = []
        if isinstance(source, str | os.PathLike):
            source = scenario_or_file(source)
        if isinstance(source, Scenario):
            self._graph = scenario_network(source, options)
            self._inputs, self._title = inputs(source), title(source)
        elif isinstance(source, Path):
            self._graph = read_network(source, options_from(options))
            self._inputs, self._title = [source.absolute()], source.name
        else:
            given = options_from(options)
            listing = python_graphs.listing_of(source, given)
            self._graph = assemble(listing, given, None)
            self._ignored = list(python_graphs.ignored_in(source, listing, given))

    @property
    def labels(self) -> list[str]:
        """The people, in the order of their ids."""
        return self._graph.labels.to_list()

    @property
    def edges(self) -> pl.DataFrame:
        """A table of `source` and `target`, as labels, with any `weight` and `day` in use."""
        return export.labelled_edges(self._graph)

    @property
    def attributes(self) -> pl.DataFrame:
        """A row for each person: the label as `id`, then whatever else is known of them."""
        known = self._graph.attributes
        return pl.DataFrame([self._graph.labels.alias("id"), *([] if known is None else known)])

    def summary(self) -> dict[str, Any]:
        """Return the size, degrees, components, clustering and thresholds, as `epi network --json`
        does.
        """
        return statistics.summary(self._graph)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the network in the format that the name ends in: .csv, .tsv, .graphml, .gml, .net
        or .mtx.
        """
        check_writable(Path(path), export.WRITERS, self._inputs)
        export.save(self._graph, Path(path))

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Plot the distribution of degrees. Without a path, the figure is pyplot's."""
        from epi.reports.network import degrees
        from epi.reports.plots import draw

        if path is not None:
            check_writable(Path(path), PLOTS, self._inputs)
        counts, directed = statistics.degrees(self._graph), self._graph.edges.directed
        return draw(degrees, None if path is None else Path(path), counts, self._title, directed)

    def to_networkx(self) -> Any:
        """Return a `Graph` or `DiGraph`, or a multigraph if there is an edge for each day of
        contact.
        """
        return export.to_networkx(self._graph)

    def __repr__(self) -> str:
        edges = self._graph.edges
        return f"<Network of {edges.nodes:,} people and {edges.network.edges:,} edges>"


# What follows is for the rest of epi.


def graph_of(network: Network) -> LabelledNetwork:
    return network._graph
