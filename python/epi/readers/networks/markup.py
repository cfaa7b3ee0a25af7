"""GraphML and GML, through NetworkX's parsers."""

import codecs
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import networkx as nx
from networkx.readwrite.graphml import GraphMLReader

from epi.errors import InputError
from epi.readers.networks.graphs import from_networkx
from epi.readers.networks.listing import Listing
from epi.readers.networks.options import Options
from epi.readers.tables.text import Text, as_text

_NAMESPACE = "http://graphml.graphdrawing.org/xmlns"
_DECLARED = re.compile(rb"\s*<\?xml[^>]{0,100}encoding=[\"']([\w-]{1,30})")
# A string, a comment, a label that is a bare number, or the start of the graph.
_GML = re.compile(
    r'"[^"]*"|#.*|\b(label|name)\s+([-+.\d][^\s\]]*)|\b(graph\s*\[)|\bmultigraph\s+\d'
)


@contextmanager
def _parsing(path: Path, kind: str) -> Iterator[None]:
    """NetworkX meets a malformed file with whatever error its code happens on."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            yield
    except (
        nx.NetworkXException,
        ArithmeticError,
        AttributeError,
        LookupError,
        RecursionError,
        SyntaxError,
        TypeError,
        ValueError,
    ) as error:
        raise InputError(f"{path}: not valid {kind}: {str(error)[:200]}") from None


def read_graphml(content: bytearray, path: Path, options: Options) -> Listing:
    source = _xml_text(content, path)
    text = re.sub(r"\A\s*(<\?xml[^>]*>)?", lambda found: "\n" * found[0].count("\n"), source.text)
    if "<!ENTITY" in text:
        raise InputError(f"{path}: XML that defines entities is not read; save it without them")
    if not re.search(r"<(\w+:)?graphml\b", text):
        raise InputError(f"{path}: this is XML, but not GraphML; save the network as GraphML")
    if not re.search(rf"xmlns(:\w+)?\s*=\s*[\"']{re.escape(_NAMESPACE)}[\"']", text):
        text = re.sub(r"\sxmlns\s*=\s*(\"[^\"]*\"|'[^']*')", "", text, count=1)
        text = text.replace("<graphml", f'<graphml xmlns="{_NAMESPACE}"', 1)
    with _parsing(path, "GraphML"):
        reader = GraphMLReader(force_multigraph=True)
        graphs = list(reader(string=text))
    if len(graphs) != 1:
        raise InputError(f"{path}: the file must hold one graph, and it has {len(graphs)}")
    graph, root = graphs[0], reader.xml
    people, edges = (root.findall(f".//{{{_NAMESPACE}}}{tag}") for tag in ("node", "edge"))
    if any(None in (edge.get("source"), edge.get("target")) for edge in edges):
        raise InputError(f"{path}: not valid GraphML: an edge lacks its source or target")
    if any(person.get("id") not in graph for person in people) or len(edges) > graph.size():
        raise InputError(
            f"{path}: the GraphML has graphs within nodes, nodes without ids or edges that share "
            "one; save it as one flat graph"
        )
    # Ids that only count the nodes say nothing, and the names are then in an attribute.
    serial = graph.graph.get("labels") != "id" and all(re.fullmatch(r"n\d+", n) for n in graph)
    listing = from_networkx(path, graph, options.labels, ("name", "label") if serial else ())
    listing.encoding_guessed = source.guessed
    return listing


def _xml_text(content: bytearray, path: Path) -> Text:
    """An editor may save a file as UTF-8 and leave its declaration, so that comes second."""
    if declared := _DECLARED.match(content[:1000]):
        for encoding in ("utf-8", declared[1].decode()):
            with suppress(LookupError, UnicodeError):
                if codecs.lookup(encoding).name.startswith(
                    ("utf-8", "iso", "cp", "shift", "gb", "euc")
                ):
                    return Text(content.decode(encoding).removesuffix("\x1a"), guessed=False)
    return as_text(content, path)


def read_gml(source: Text, path: Path, options: Options) -> Listing:
    def mended(found: re.Match[str]) -> str:
        if found[1]:
            # As a number, 007 would lose its zeros.
            return f'{found[1]} "{found[2]}"'
        if found[3]:
            # Otherwise a repeated edge is refused.
            return f"{found[3]} multigraph 1 "
        return found[0].replace("\n", "&#10;") if found[0][0] == '"' else ""

    # What stands before the graph says only who made it.
    start = re.search(r"(?m)^[ \t]*graph\s*\[", source.text)
    above = source.text[: start.start()] if start else ""
    text = "\n" * above.count("\n") + _GML.sub(mended, source.text[len(above) :])
    with _parsing(path, "GML"):
        graph = nx.parse_gml(text.split("\n"), label=None)
    for _, person in graph.nodes(data=True):
        # NetworkX takes these two strings for empty lists.
        person |= {key: str(value) for key, value in person.items() if value in ((), [])}
    listing = from_networkx(path, graph, options.labels, ("label", "name"))
    listing.encoding_guessed = source.guessed
    return listing
