"""Pajek's .net files.

NetworkX's reader passes over lists of neighbours, joins people who share a label, and takes
backslashes and apostrophes out of labels.
"""

import html
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

from epi.errors import InputError, shown
from epi.readers.networks.listing import Listing, label_text, serial_labels
from epi.readers.networks.options import Options, setting
from epi.readers.tables.text import as_text

_VERTEX = re.compile(r'(\S+)\s*(?:"((?:[^"]|(?<=\\)"(?=[^"]*"))*)"|(\S*))')
_REFERENCE = re.compile(r"&(#\d{1,7}|quot|amp);")
_EDGES = ("edges", "arcs", "edgeslist", "arcslist", "matrix")


def read_pajek(content: bytearray, path: Path, options: Options) -> Listing:
    source = as_text(content, path, options.encoding)
    numbers: pl.Series | None = None
    names: dict[int, str] = {}
    edges: list[tuple[int, int, float, bool]] = []
    # In a two-mode network, `first_mode` is the number of vertices that are a matrix's rows.
    section, size, first_mode, row = "", 0, 0, 0
    for number, line in enumerate(map(str.strip, source.text.split("\n")), start=1):
        if not line or line[0] in "%#":
            continue
        try:
            if line[0] == "*":
                section, *rest = line[1:].lower().split() or [""]
                if section == "vertices" and numbers is None:
                    size = _index(rest[0] if rest else "", 10**18) + 1
                    if rest[1:] and rest[1].isdecimal() and 0 < int(rest[1][:19]) < size:
                        first_mode = int(rest[1])
                    numbers = serial_labels(path, size, 1)
                elif section == "network" and numbers is not None:
                    raise ValueError("a second network starts here; save each by itself")
                elif section in ("partition", "vector", "permutation", "cluster") and size:
                    break
                elif section != "network" and (section not in _EDGES or numbers is None):
                    raise ValueError(f"{shown(line)} can't come here")
                row = 0
            elif section == "vertices" and (vertex := _VERTEX.match(line)):
                label = (vertex[2] or vertex[3] or "").replace('\\"', '"')
                names[_index(vertex[1], size)] = _REFERENCE.sub(_character, label)
            elif section in _EDGES:
                edges += _edges(section, line.split(), (size, first_mode), row)
                row += 1
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    if numbers is None:
        raise InputError(f"{path}: the Pajek file has no line such as *Vertices 77")
    table = np.array(edges, dtype=np.float64).reshape(-1, 4)
    listing = Listing(
        numbers,
        table[:, 0].astype(np.uint32),
        table[:, 1].astype(np.uint32),
        # In Pajek an edge without a value has the value 1.
        {} if np.isnan(table[:, 2]).all() else {"weight": np.nan_to_num(table[:, 2], nan=1)},
        one_way=table[:, 3] > 0,
        guessed_encoding=source.guessed,
    )
    _label(listing, path, {at: name for at, name in names.items() if name}, options.labels)
    return listing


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
