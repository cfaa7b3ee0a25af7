"""GML, through NetworkX's parser."""

import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, repeat
from pathlib import Path
from typing import Any

from epi.corrections import Correction, applies
from epi.errors import InputError
from epi.readers.networks.graph_pieces import Edge, WaitingEdges
from epi.readers.networks.graphs import from_networkx, networkx_errors
from epi.readers.networks.listing import Listing, Pieces
from epi.readers.networks.options import Options
from epi.readers.tables.pieces import (
    LARGEST_PIECE,
    OnlyWholeError,
    after_the_faults_of,
    faults_left_to_the_whole,
    text_pieces,
)
from epi.readers.tables.text import as_text

# This matches a string, a comment, a label that is a bare number, the start of the graph, the
# file's own `multigraph` setting, a value that is not finite, or a whole number with an exponent.
_GML = re.compile(
    r'"[^"]*"|#.*|\b(label|name)\s+([-+.\d][^\s\]]*)|\b(graph\s*\[)|\bmultigraph\s+\d'
    r"|(?<=\s)(?i:([-+]?inf)(?:inity)?|[-+]?(nan))(?=\s*(?:[]\n]|[a-zA-Z_]\w*\s+\S))"
    r"|(?<=\s)([-+]?\d+)([eE][-+]?\d+)\b"
)
_START = re.compile(r"(?m)^[ \t]*graph\s*\[")
_UP_TO_LAST_ENTRY = re.compile(r"(?s).*\n(?=[ \t]*(?:node|edge)\s*\[)")
# These keys of the graph bear on all its nodes or edges.
_SETTINGS = ("directed", "node_default", "edge_default")


def read_gml(content: bytearray, path: Path, options: Options) -> Listing:
    source = as_text(content, path, options.encoding)
    listing = _listing(_parsed(_lines(_from_the_graph(source.text)), path), path, options)
    listing.guessed_encoding = source.guessed
    return listing


def in_pieces(path: Path, options: Options) -> Pieces:
    """The text is cut between entries, and each part is parsed as if it were the whole graph."""
    import networkx as nx

    edges, graph, above = WaitingEdges(path), None, 0
    for text, is_last in (parts := _parts(text_pieces(path, options.encoding))):
        if graph is None and not _START.search(text):
            raise OnlyWholeError
        lines = _lines(_from_the_graph(text) if graph is None else text)
        with after_the_faults_of(parts):
            entries = _entries(lines, above, path, is_last=is_last)
        above += len(lines) - 1
        if graph is None:
            graph = nx.MultiDiGraph() if entries.get("directed") else nx.MultiGraph()
            graph.graph.update({key: entries[key] for key in _SETTINGS if key in entries})
        elif any(key in entries for key in _SETTINGS):
            raise OnlyWholeError
        with faults_left_to_the_whole(), networkx_errors(path, "GML"):
            _add(entries, graph, edges)
    return edges.pieces(graph, partial(_listing, graph, path, options))


def _from_the_graph(text: str) -> str:
    """Blank the lines before the graph, which say only who made it."""
    start = found.start() if (found := _START.search(text)) else 0
    return "\n" * text.count("\n", 0, start) + text[start:]


def _lines(text: str) -> list[str]:
    return _GML.sub(_mended, text).split("\n")


def _mended(found: re.Match[str]) -> str:
    if found[1]:
        # As a number, 007 would lose its zeros.
        return f'{found[1]} "{found[2]}"'
    if found[3]:
        # Otherwise a repeated edge is refused.
        return f"{found[3]} multigraph 1 "
    if found[4] or found[5]:
        return (found[4] or found[5]).upper()
    if found[6]:
        # Without a decimal point, NetworkX would read 1e-05 as 1 and an attribute called e.
        return f"{found[6]}.0{found[7]}" if applies(Correction.EXPONENTS) else found[0]
    return found[0].replace("\n", "&#10;") if found[0][0] == '"' else ""


def _parsed(lines: Iterable[str], path: Path) -> Any:
    import networkx as nx

    with networkx_errors(path, "GML"):
        return nx.parse_gml(lines, label=None)


def _listing(graph: Any, path: Path, options: Options) -> Listing:
    for _, person in graph.nodes(data=True):
        # NetworkX takes these two strings for empty lists.
        person |= {key: str(value) for key, value in person.items() if value in ((), [])}
    return from_networkx(path, graph, options.labels, ("label", "name"))


def _parts(texts: Iterable[str]) -> Iterator[tuple[str, bool]]:
    """Cut the text before lines that start a node or an edge, and say which part is the last."""
    rest = ""
    for text in texts:
        if part := _UP_TO_LAST_ENTRY.match(rest):
            yield part[0], False
            rest = rest[part.end() :]
        elif len(rest) > LARGEST_PIECE:
            raise OnlyWholeError
        rest += text
    yield rest, True


def _entries(lines: list[str], above: int, path: Path, *, is_last: bool) -> dict[str, Any]:
    """Parse the part of the graph that is below `above` lines, or name a fault in its syntax."""
    # The part may have been cut within a string.
    if any(line.count('"') % 2 for line in lines):
        raise OnlyWholeError
    opening, closing = ["graph ["] * bool(above), ["]"] * (not is_last)
    try:
        # As an attribute of another graph, the part comes back as it was parsed. Its edges then
        # need no nodes. `end` is in its place only if the part's brackets were in balance.
        outer = _parsed(["graph [ file [", *opening, *lines, *closing, "end 1 ] ]"], path)
    except InputError:
        unread = chain(opening, repeat("", above - 1), lines, [""] * (not is_last))
        try:
            _parsed(unread, path)
        except InputError as fault:
            # A fault that shows only at the part's end may come from the cut.
            if list(unread) or (is_last and "found EOF" in str(fault)):
                raise
        raise OnlyWholeError from None
    file = outer.graph["file"]
    if not isinstance(file, dict) or file.get("end") != 1:
        raise OnlyWholeError
    entries = file.pop("graph", None)
    if not isinstance(entries, dict) or any(isinstance(v, dict | list) for v in file.values()):
        raise OnlyWholeError
    return entries


def _add(entries: dict[str, Any], graph: Any, waiting: WaitingEdges) -> None:
    nodes, edges = (_listed(entries, kind) for kind in ("node", "edge"))
    for node in nodes:
        if (name := node.pop("id")) in graph:
            raise OnlyWholeError
        graph.add_node(name, **node)
    rows = [Edge(e.pop("source"), e.pop("target"), e.pop("key", None), e) for e in edges]
    # NetworkX refuses an attribute that has the name of one of its own arguments.
    type(graph)().add_edge(0, 1, **{name: None for edge in edges for name in edge})
    waiting.add(rows, graph.graph.get("edge_default"))


def _listed(entries: dict[str, Any], kind: str) -> list[Any]:
    """NetworkX makes a list only of a key that comes more than once."""
    if kind not in entries:
        return []
    return found if isinstance(found := entries[kind], list) and found else [found]
