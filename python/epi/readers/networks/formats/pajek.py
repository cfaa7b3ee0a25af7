"""Pajek's .net files.

NetworkX's reader passes over lists of neighbours, joins people who share a label, and takes
backslashes and apostrophes out of labels.
"""

import html
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from epi.errors import InputError, shown
from epi.readers.networks.listing import Listing, Pieces, label_text, serial_labels
from epi.readers.networks.options import Options, setting
from epi.readers.tables.pieces import after_the_faults_of, text_pieces
from epi.readers.tables.text import as_text

_VERTEX = re.compile(r'(\S+)\s*(?:"((?:[^"]|(?<=\\)"(?=[^"]*"))*)"|(\S*))')
_REFERENCE = re.compile(r"&(#\d{1,7}|quot|amp);")
_EDGES = ("edges", "arcs", "edgeslist", "arcslist", "matrix")


def read_pajek(content: bytearray, path: Path, options: Options) -> Listing:
    source = as_text(content, path, options.encoding)
    parser = _Parser(path)
    (table,) = parser.tables([source.text])
    people = parser.people(options.labels)
    people.guessed_encoding = source.guessed
    return _with_edges(people, table, is_valued=_has_values(table))


def in_pieces(path: Path, options: Options) -> Pieces:
    """Raises `OnlyWholeError` for a small file, and for one whose encoding must be guessed."""
    for _ in text_pieces(path, options.encoding):
        pass
    # The vertices stand above the edges, so this pass can mostly stop at the first of those.
    parser, is_valued = _Parser(path), False
    tables = parser.tables(text_pieces(path, options.encoding))
    for table in tables:
        if (is_valued := _has_values(table)) or (len(table) and not options.weights):
            break
    with after_the_faults_of(tables):
        people = parser.people(options.labels)

    def pieces() -> Iterator[Listing]:
        for table in _Parser(path).tables(text_pieces(path, options.encoding)):
            yield _with_edges(people, table, is_valued=is_valued)

    return pieces


class _Parser:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._numbers: pl.Series | None = None
        self._names: dict[int, str] = {}

    def tables(self, texts: Iterable[str]) -> Iterator[NDArray[np.float64]]:
        """Yield the edges of each text: their ends, any value, and whether they go one way."""
        # In a two-mode network, `first_mode` is the number of vertices that are a matrix's rows.
        section, size, first_mode, row, above = "", 0, 0, 0, 0
        for text in texts:
            edges: list[tuple[int, int, float, bool]] = []
            for number, line in enumerate(map(str.strip, text.split("\n")), start=above + 1):
                if not line or line[0] in "%#":
                    continue
                try:
                    if line[0] == "*":
                        section, *rest = line[1:].lower().split() or [""]
                        if section == "vertices" and not size:
                            size, first_mode = _sizes(rest)
                            self._numbers = serial_labels(self._path, size, 1)
                        elif section == "network" and size:
                            raise ValueError("a second network starts here; save each by itself")
                        elif section in ("partition", "vector", "permutation", "cluster") and size:
                            yield _as_table(edges)
                            return
                        elif section != "network" and (section not in _EDGES or not size):
                            raise ValueError(f"{shown(line)} can't come here")
                        row = 0
                    elif section == "vertices" and (vertex := _VERTEX.match(line)):
                        label = (vertex[2] or vertex[3] or "").replace('\\"', '"')
                        self._names[_index(vertex[1], size)] = _REFERENCE.sub(_character, label)
                    elif section in _EDGES:
                        edges += _edges(section, line.split(), (size, first_mode), row)
                        row += 1
                except InputError:
                    raise
                except ValueError as error:
                    raise InputError(f"{self._path}, line {number}: {error}") from None
            above += text.count("\n")
            yield _as_table(edges)

    def people(self, wanted: str | None) -> Listing:
        """Return the vertices that have been read, without edges."""
        if self._numbers is None:
            raise InputError(f"{self._path}: the Pajek file has no line such as *Vertices 77")
        listing = Listing(self._numbers, np.empty(0, np.uint32), np.empty(0, np.uint32))
        _label(listing, self._path, {at: name for at, name in self._names.items() if name}, wanted)
        return listing


def _sizes(words: list[str]) -> tuple[int, int]:
    """The number of vertices, and that of the first mode or else 0."""
    size = _index(words[0] if words else "", 10**18) + 1
    has_modes = words[1:] and words[1].isdecimal() and 0 < int(words[1][:19]) < size
    return size, int(words[1]) if has_modes else 0


def _as_table(edges: list[tuple[int, int, float, bool]]) -> NDArray[np.float64]:
    return np.array(edges, dtype=np.float64).reshape(-1, 4)


def _has_values(table: NDArray[np.float64]) -> bool:
    return not np.isnan(table[:, 2]).all()


def _with_edges(people: Listing, table: NDArray[np.float64], *, is_valued: bool) -> Listing:
    return replace(
        people,
        sources=table[:, 0].astype(np.uint32),
        targets=table[:, 1].astype(np.uint32),
        # In Pajek an edge without a value has the value 1.
        values={"weight": np.nan_to_num(table[:, 2], nan=1)} if is_valued else {},
        one_way=table[:, 3] > 0,
    )


def _character(reference: re.Match[str]) -> str:
    code = int(reference[1][1:]) if reference[1][0] == "#" else 0
    return label_text(chr(code)) if 0 < code < 0x110000 else html.unescape(reference[0])


def _index(word: str, size: int) -> int:
    if not (word.isdecimal() and len(word) < 19 and 1 <= int(word) <= size):
        bounds = f" from 1 to {size:,}" if size < 10**18 else " of vertices"
        raise ValueError(f"expected a number{bounds}, not {shown(word)}")
    return int(word) - 1


def _value(word: str) -> float:
    try:
        return float(word.replace(",", "."))
    except ValueError:
        return math.nan


def _edges(
    section: str, words: list[str], sizes: tuple[int, int], row: int
) -> Iterator[tuple[int, int, float, bool]]:
    size, first = sizes
    if section == "matrix":
        values = [_value(word) for word in words]
        # A two-mode network's matrix has the first mode down and the second across, or is square.
        first = 0 if len(values) == size else first
        height, width = first or size, size - first
        if len(values) != width or row >= height or any(map(math.isnan, values)):
            raise ValueError(f"the matrix must have {height:,} rows of {width:,} numbers")
        yield from ((row, at, x, not first) for at, x in enumerate(values, start=first) if x)
        return
    source, one_way = _index(words[0], size), section.startswith("arcs")
    if section.endswith("list"):
        yield from ((source, _index(word, size), math.nan, one_way) for word in words[1:])
    else:
        target, value, *_ = [*words[1:], "", ""]
        yield source, _index(target, size), _value(value), one_way


def _label(listing: Listing, path: Path, names: dict[int, str], wanted: str | None) -> None:
    if wanted not in (None, "id", "label"):
        raise InputError(f'{path}: in Pajek, labels can only be "id" or "label"')
    if not names:
        return
    labels = listing.labels.clone().scatter(list(names), list(names.values()))
    repeated = labels.filter(labels.is_duplicated())
    if wanted != "id" and repeated.is_empty():
        listing.labels = labels
        return
    if wanted == "label":
        raise InputError(
            f"{path}: {shown(repeated[0])} labels two people; give {setting('labels', 'id')}"
        )
    listing.attributes = pl.DataFrame({"label": labels})
    if wanted is None:
        listing.notes.append(f"{shown(repeated[0])} labels two people, so all go by their numbers.")
