"""GraphML, through NetworkX's parser."""

import codecs
import re
from contextlib import suppress
from pathlib import Path

from epi.errors import InputError
from epi.readers.networks.graphs import from_networkx, networkx_errors
from epi.readers.networks.listing import Listing
from epi.readers.networks.options import Options
from epi.readers.tables.text import Text, as_text

_NAMESPACE = "http://graphml.graphdrawing.org/xmlns"
_ENCODINGS = ("utf-8", "iso", "cp", "shift", "gb", "euc")
_DECLARED = re.compile(rb"\s*<\?xml[^>]{0,100}encoding=[\"']([\w-]{1,30})")


def read_graphml(content: bytearray, path: Path, options: Options) -> Listing:
    from networkx.readwrite.graphml import GraphMLReader

    source = _xml_text(content, path, options)
    text = re.sub(r"\A\s*(<\?xml[^>]*>)?", lambda found: "\n" * found[0].count("\n"), source.text)
    if "<!ENTITY" in text:
        raise InputError(f"{path}: XML that defines entities is not read; save it without them")
    if not re.search(r"<(\w+:)?graphml\b", text):
        raise InputError(f"{path}: this is XML, but not GraphML; save the network as GraphML")
    if not re.search(rf"xmlns(:\w+)?\s*=\s*[\"']{re.escape(_NAMESPACE)}[\"']", text):
        text = re.sub(r"\sxmlns\s*=\s*(\"[^\"]*\"|'[^']*')", "", text, count=1)
        text = text.replace("<graphml", f'<graphml xmlns="{_NAMESPACE}"', 1)
    with networkx_errors(path, "GraphML"):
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
    listing.guessed_encoding = source.guessed
    return listing


def _xml_text(content: bytearray, path: Path, options: Options) -> Text:
    """An editor may save a file as UTF-8 and leave its declaration, so that comes second."""
    if not options.encoding and (declared := _DECLARED.match(content[:1000])):
        for encoding in ("utf-8", declared[1].decode()):
            with suppress(LookupError, UnicodeError):
                if codecs.lookup(encoding).name.startswith(_ENCODINGS):
                    return Text(content.decode(encoding).removesuffix("\x1a"), guessed="")
    return as_text(content, path, options.encoding)
