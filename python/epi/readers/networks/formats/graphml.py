"""GraphML, through NetworkX's parser."""

import codecs
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, XMLPullParser

from epi.errors import InputError
from epi.readers.networks.graph_pieces import Edge, WaitingEdges
from epi.readers.networks.graphs import from_networkx, networkx_errors
from epi.readers.networks.listing import Listing, Pieces
from epi.readers.networks.options import Options
from epi.readers.tables.pieces import (
    OnlyWholeError,
    after_the_faults_of,
    byte_pieces,
    faults_left_to_the_whole,
    text_pieces,
)
from epi.readers.tables.text import Text, as_text, unpacked

_NAMESPACE = "http://graphml.graphdrawing.org/xmlns"
_KEY, _GRAPH, _NODE, _EDGE = (f"{{{_NAMESPACE}}}{tag}" for tag in ("key", "graph", "node", "edge"))
_OWN_NAMESPACE = re.compile(rf"xmlns(:\w+)?\s*=\s*[\"']{re.escape(_NAMESPACE)}[\"']")
_ENCODINGS = ("utf-8", "iso", "cp", "shift", "gb", "euc")
_DECLARED = re.compile(rb"\s*<\?xml[^>]{0,100}encoding=[\"']([\w-]{1,30})")


def read_graphml(content: bytearray, path: Path, options: Options) -> Listing:
    source = _xml_text(content, path, options)
    *_, root = _growing_tree([_mended(source.text, path)], path)
    listing = _listing(_graph(root, path), path, options)
    listing.guessed_encoding = source.guessed
    return listing


def in_pieces(path: Path, options: Options) -> Pieces:
    """The edges are taken out of the tree as it grows, and the rest is read as a whole file is."""
    pruner, texts = _Pruner(path), _mended_pieces(path, options)
    with after_the_faults_of(texts):
        for root in _growing_tree(texts, path):
            pruner.take_edges(root, is_complete=False)
    pruner.take_edges(root, is_complete=True)
    with faults_left_to_the_whole():
        graph = _graph(root, path)
    root.clear()
    # A group of nodes may have edges of its own, and the graph's data may hide the defaults.
    if graph.size() or not isinstance(graph.graph["edge_default"], dict):
        raise OnlyWholeError
    graph.add_nodes_from(pruner.edges.ends)
    return pruner.edges.pieces(graph, partial(_listing, graph, path, options))


class _Pruner:
    """Moves the edges of the first graph from the tree to `edges`."""

    def __init__(self, path: Path) -> None:
        self.edges = WaitingEdges(path)
        # Keys must all come before the graph, so their number may not change. The graph's first
        # `_kept` children have been seen, and are not edges.
        self._path, self._keys, self._kept = path, set[int](), 0

    def take_edges(self, root: Element, *, is_complete: bool) -> None:
        from networkx.readwrite.graphml import GraphMLReader

        if (graph := root.find(_GRAPH)) is None:
            return
        # Until the end, the parser may be within the last child.
        parsed = slice(self._kept, None if is_complete else -1)
        children = graph[parsed]
        graph[parsed] = others = [child for child in children if child.tag != _EDGE]
        self._kept += len(others)
        self._keys.add(len(root.findall(_KEY)))
        if len(self._keys) > 1:
            raise OnlyWholeError
        with faults_left_to_the_whole(), networkx_errors(self._path, "GraphML"):
            reader = GraphMLReader()
            keys, defaults = reader.find_graphml_keys(root)
            empty = reader.make_graph(Element(_GRAPH, graph.attrib), keys, defaults)
            edges = [
                _edge(child, reader.decode_data_elements(keys, child), empty.is_directed())
                for child in children
                if child.tag == _EDGE
            ]
            self.edges.add(edges, empty.graph["edge_default"])


def _edge(element: Element, attributes: dict[str, Any], is_directed: bool) -> Edge:
    source, target, key = map(element.get, ("source", "target", "id"))
    is_contrary = element.get("directed") == ("false" if is_directed else "true")
    has_graph = any(part.tag in (_NODE, _EDGE) for child in element for part in child.iter())
    if source is None or target is None or is_contrary or has_graph:
        raise OnlyWholeError
    if not key:
        return Edge(source, target, attributes.get("key"), attributes)
    with suppress(ValueError):
        return Edge(source, target, int(key), attributes)
    return Edge(source, target, key, attributes)


def _mended_pieces(path: Path, options: Options) -> Iterator[str]:
    """Yield the text that is parsed whole. It is cut after tags, as it may all be on one line."""
    with unpacked(path) as stream:
        is_declared = not options.encoding and _DECLARED.match(stream.read(1000))
    texts = _utf8_pieces(path) if is_declared else text_pieces(path, options.encoding, b">")
    first = next(texts)
    with faults_left_to_the_whole():
        mended = _mended(first, path)
    yield mended
    has_namespace = _OWN_NAMESPACE.search(first)
    for text in texts:
        if "<!ENTITY" in text or (not has_namespace and "xmlns" in text):
            raise OnlyWholeError
        yield text


def _utf8_pieces(path: Path) -> Iterator[str]:
    try:
        for content in byte_pieces(path, None, end=b">"):
            yield content.decode().removesuffix("\x1a")
    except UnicodeError:
        raise OnlyWholeError from None


def _mended(text: str, path: Path) -> str:
    """Remove the declaration of the encoding, and supply the namespace if it is missing."""
    text = re.sub(r"\A\s*(<\?xml[^>]*>)?", lambda found: "\n" * found[0].count("\n"), text)
    if "<!ENTITY" in text:
        raise InputError(f"{path}: XML that defines entities is not read; save it without them")
    if not re.search(r"<(\w+:)?graphml\b", text):
        raise InputError(f"{path}: this is XML, but not GraphML; save the network as GraphML")
    if _OWN_NAMESPACE.search(text):
        return text
    text = re.sub(r"\sxmlns\s*=\s*(\"[^\"]*\"|'[^']*')", "", text, count=1)
    return text.replace("<graphml", f'<graphml xmlns="{_NAMESPACE}"', 1)


def _growing_tree(texts: Iterable[str], path: Path) -> Iterator[Element]:
    """Yield the root after each text, once there is one, and again when the tree is complete."""
    parser: Any = XMLPullParser(["start"])
    root = None
    for text in chain(texts, [None]):
        with networkx_errors(path, "GraphML"):
            if text is not None:
                parser.feed(text)
            else:
                parser.close()
            for _, element in parser.read_events():
                root = element if root is None else root
        if root is not None:
            yield root


def _graph(root: Element, path: Path) -> Any:
    from networkx.readwrite.graphml import GraphMLReader

    with networkx_errors(path, "GraphML"):
        reader = GraphMLReader(force_multigraph=True)
        keys, defaults = reader.find_graphml_keys(root)
        graphs = [reader.make_graph(graph, keys, defaults) for graph in root.findall(_GRAPH)]
    if len(graphs) != 1:
        raise InputError(f"{path}: the file must hold one graph, and it has {len(graphs)}")
    graph, people, edges = graphs[0], root.findall(f".//{_NODE}"), root.findall(f".//{_EDGE}")
    if any(None in (edge.get("source"), edge.get("target")) for edge in edges):
        raise InputError(f"{path}: not valid GraphML: an edge lacks its source or target")
    if any(person.get("id") not in graph for person in people) or len(edges) > graph.size():
        raise InputError(
            f"{path}: the GraphML has graphs within nodes, nodes without ids or edges that share "
            "one; save it as one flat graph"
        )
    return graph


def _listing(graph: Any, path: Path, options: Options) -> Listing:
    # Ids that only count the nodes say nothing, and the names are then in an attribute.
    serial = graph.graph.get("labels") != "id" and all(re.fullmatch(r"n\d+", n) for n in graph)
    return from_networkx(path, graph, options.labels, ("name", "label") if serial else ())


def _xml_text(content: bytearray, path: Path, options: Options) -> Text:
    """An editor may save a file as UTF-8 and leave its declaration, so that comes second."""
    if not options.encoding and (declared := _DECLARED.match(content[:1000])):
        for encoding in ("utf-8", declared[1].decode()):
            with suppress(LookupError, UnicodeError):
                if codecs.lookup(encoding).name.startswith(_ENCODINGS):
                    return Text(content.decode(encoding).removesuffix("\x1a"), guessed="")
    return as_text(content, path, options.encoding)
