"""Edge lists: one contact a line, between two labels."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
import polars as pl

from epi.batch import Edges
from epi.errors import InputError, choices, shown, warn
from epi.machine import free_memory
from epi.readers.table import Table, fold, read_table
from epi.readers.text import stamp

# Reading takes up to this many bytes of memory for each byte of text.
_MEMORY_PER_BYTE = 25
_END_NAMES = [
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("fromnodeid", "tonodeid"),
    ("node1", "node2"),
    ("id1", "id2"),
    ("person1", "person2"),
    ("ego", "alter"),
    ("origen", "destino"),
]
_OTHER_FORMATS = {
    r"^(?i)\*(vertices|network)": "Pajek",
    r"^<(\?xml|graphml|gexf)": "XML",
    r"^(graph\s*(\[|$)|Creator\s)": "GML",
}
_NUMBER = r"^[+-]?\d+([.,]\d+)?$"


@dataclass(frozen=True, eq=False)
class LabelledNetwork:
    """Ids follow the labels' order by Unicode code point, so the order of lines can't matter."""

    path: Path
    labels: pl.Series
    edges: Edges
    self_loops: int
    encoding_guessed: bool

    def ids(self, labels: list[str], key: str) -> list[int]:
        wanted = pl.Series(labels, dtype=pl.String)
        places = self.labels.search_sorted(wanted).clip(upper_bound=len(self.labels) - 1)
        for label in wanted.filter(self.labels.gather(places) != wanted)[:1]:
            hint = choices(label, self.labels[:10_000])
            if self.encoding_guessed:
                hint += ". The file was read as Windows-1252; if it isn't, save it as UTF-8"
            raise InputError(f"{key}: {self.path} has no label {shown(label)}. {hint}")
        return places.to_list()


def read_edges(
    path: Path, header: bool | None = None, columns: Sequence[int | str] | None = None
) -> LabelledNetwork:
    """`header` and `columns` (numbers from 1, or names) settle what the content leaves open."""
    return _read_edges(path, stamp(path), header, tuple(columns or ()))


@lru_cache(maxsize=4)
def _read_edges(
    path: Path, _stamp: tuple[int, ...], header: bool | None, columns: tuple[int | str, ...]
) -> LabelledNetwork:
    table = read_table(path, limit=free_memory() // _MEMORY_PER_BYTE)
    _refuse_other_formats(table)
    rows = _without_notes(table)
    first: list[str] = rows["cells"][0].to_list()
    named = _named_ends(first)
    if table.headed:
        header = True
    elif header is None:
        header = bool(named) or any(isinstance(c, str) for c in columns) or _is_header(table, rows)
    rows = rows.slice(int(header))
    if rows.is_empty():
        raise InputError(f"{path}: the file has a header and no edges")
    places = [_place(table, column, first if header else []) for column in columns]
    places = places or (named if header else None) or _likely_ends(table, rows, header)
    if places[0] == places[1]:
        raise InputError(f"contacts.columns = {shown(columns)}: the two ends need two columns")
    source, target = (rows["cells"].list.get(place, null_on_oob=True) for place in places)
    for line, cells in rows.filter((source.fill_null("") == "") | (target.fill_null("") == ""))[
        :1
    ].iter_rows():
        raise table.problem(line, f"an edge needs two labels, and this has {shown(cells)}")
    sample = pl.concat([source.head(1000), target.head(1000)])
    if (
        sample.str.contains(r"[\s,;|]").sum() >= len(sample) / 2
        and table.separator
        and not columns
        and not source.is_in(target.implode()).any()
    ):
        warn(
            f"{path}: read labels such as {shown(source[0])} and {shown(target[0])}, split at "
            f"{shown(table.separator)}. If that is right, contacts.columns = [1, 2] says so"
        )
    labels = pl.concat([source, target]).unique().sort()
    ids = (
        np.ascontiguousarray(end.cast(pl.Enum(labels)).to_physical().to_numpy(), dtype=np.uint32)
        for end in (source, target)
    )
    loops = source.filter(source == target).n_unique()
    return LabelledNetwork(path, labels, Edges(len(labels), *ids), loops, table.encoding_guessed)


def _refuse_other_formats(table: Table) -> None:
    start = pl.Series([" ".join(table.rows["cells"][0])])
    found = [name for pattern, name in _OTHER_FORMATS.items() if start.str.contains(pattern)[0]]
    found += ["Matrix Market" for line in table.comments[:1] if "matrixmarket" in line.lower()]
    if found:
        raise InputError(f"{table.path}: this is {found[0]}; give a list of edges, one to a line")


def _without_notes(table: Table) -> pl.DataFrame:
    """Drop titles above the edges and footnotes below them: prose, in a single cell."""
    cells = table.rows["cells"]
    prose = (cells.list.len() == 1) & cells.list.first().str.contains(r"\p{L}.*\s|\s.*\p{L}")
    kept = (~prose.fill_null(False)).arg_true()
    if kept.is_empty():
        raise table.problem(table.rows["line"][0], "an edge needs two labels")
    rows = table.rows[kept[0] : kept[-1] + 1]
    if len(rows) < len(table.rows):
        lines = table.rows["line"].filter(~table.rows["line"].is_between(*rows["line"][[0, -1]]))
        warn(f"{table.path}: took these lines for notes, not edges: {shown(lines.to_list())}")
    return rows


def _named_ends(cells: list[str]) -> list[int] | None:
    names = [fold(cell) for cell in cells]
    pairs = (pair for pair in _END_NAMES if set(pair) <= set(names))
    return next(([names.index(name) for name in pair] for pair in pairs), None)


def _is_header(table: Table, rows: pl.DataFrame) -> bool:
    """Words above numbers are a header. Words that never come again may be, and get a warning."""
    first, rest = rows["cells"][0], rows["cells"].slice(1)
    if rest.is_empty() or first.head(2).str.contains(_NUMBER).any():
        return False
    below = rest.list.head(2).explode()
    # Labels such as p0 are like the p1 below them.
    stems = first.head(2).str.replace_all(r"\d+", "0").to_list()
    if below.str.replace_all(r"\d+", "0").is_in(stems).any():
        return False
    if below.str.contains(_NUMBER).all():
        return True
    if rest.list.len().max() != 2 and len(first) > 2:
        third = rest.list.get(2, null_on_oob=True).str.contains(_NUMBER)
        if third.all() and not first.str.contains(_NUMBER)[2]:
            return True
    warn(
        f"{table.path}, line {rows['line'][0]}: read {shown(first.to_list())} as an edge. "
        "If it is a header, set contacts.header = true; if not, false stops this warning"
    )
    return False


def _place(table: Table, column: int | str, header: list[str]) -> int:
    if isinstance(column, int):
        return min(column - 1, 2**31)
    if fold(column) not in (names := [fold(name) for name in header]):
        raise InputError(f"{table.path}: no column {shown(column)}. {choices(column, header)}")
    return names.index(fold(column))


def _likely_ends(table: Table, rows: pl.DataFrame, header: bool) -> list[int]:
    """The first two columns, unless there are more and they are not plainly the ends."""
    cells, ask = rows["cells"], "Say which are the ends, as in contacts.columns = [1, 2]"
    widths = cells.list.len()
    if not (widths > 2).any():
        return [0, 1]
    if not header and widths.n_unique() > 1 and table.separator == " ":
        line, odd = rows.filter(widths != widths.mode().min()).row(0)
        fix = "Put labels that hold spaces in quotes, or separate them by commas or tabs"
        raise table.problem(line, f"{len(odd)} columns, unlike other lines. {fix}. Or: {ask}")
    a, b, c = (set(cells.head(100_000).list.get(i, null_on_oob=True)) for i in range(3))

    def overlap(x: set[str], y: set[str]) -> float:
        return len(x & y) / len(x | y)

    if (rival := max(overlap(a, c), overlap(b, c))) > 0 and rival >= overlap(a, b):
        raise InputError(f"{table.path}: there are more than two columns. {ask}")
    warn(f"{table.path}: used the first two columns. contacts.columns = [1, 2] stops this warning")
    return [0, 1]
