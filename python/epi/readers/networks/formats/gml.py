"""GML, through NetworkX's parser."""

import re
from pathlib import Path

from epi.corrections import Correction, applies
from epi.readers.networks.graphs import from_networkx, networkx_errors
from epi.readers.networks.listing import Listing
from epi.readers.networks.options import Options
from epi.readers.tables.text import as_text

# This matches a string, a comment, a label that is a bare number, the start of the graph, the
# file's own `multigraph` setting, a value that is not finite, or a whole number with an exponent.
_GML = re.compile(
    r'"[^"]*"|#.*|\b(label|name)\s+([-+.\d][^\s\]]*)|\b(graph\s*\[)|\bmultigraph\s+\d'
    r"|(?<=\s)(?i:([-+]?inf)(?:inity)?|[-+]?(nan))(?=\s*(?:[]\n]|[a-zA-Z_]\w*\s+\S))"
    r"|(?<=\s)([-+]?\d+)([eE][-+]?\d+)\b"
)


def read_gml(content: bytearray, path: Path, options: Options) -> Listing:
    import networkx as nx

    def mended(found: re.Match[str]) -> str:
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

    source = as_text(content, path, options.encoding)
    # What stands before the graph says only who made it.
    start = re.search(r"(?m)^[ \t]*graph\s*\[", source.text)
    above = source.text[: start.start()] if start else ""
    text = "\n" * above.count("\n") + _GML.sub(mended, source.text[len(above) :])
    with networkx_errors(path, "GML"):
        graph = nx.parse_gml(text.split("\n"), label=None)
    for _, person in graph.nodes(data=True):
        # NetworkX takes these two strings for empty lists.
        person |= {key: str(value) for key, value in person.items() if value in ((), [])}
    listing = from_networkx(path, graph, options.labels, ("label", "name"))
    listing.guessed_encoding = source.guessed
    return listing
