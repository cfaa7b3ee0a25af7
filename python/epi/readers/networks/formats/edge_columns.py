"""Whether an edge list has a header, and which of its columns are the ends."""

import re
from dataclasses import replace

import polars as pl

from epi.corrections import Correction, applies
from epi.errors import choices, shown, warn
from epi.readers.networks.formats.edge_times import is_time_name, looks_timed
from epi.readers.networks.formats.missing_ends import missing_among_numbers
from epi.readers.networks.listing import WEIGHT_NAMES
from epi.readers.networks.options import Options, setting
from epi.readers.tables.numbers import SIMPLE_NUMBER, all_numbers
from epi.readers.tables.table import Table, fold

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
_KONECT = re.compile(r"\s*%\s*(sym|asym|bip)\s+([a-z]+)\s*$")
# Columns are guessed from this many rows.
SAMPLE = 100_000


def konect_kind(table: Table) -> tuple[str, str] | None:
    """KONECT's first line, as in `% sym unweighted`. Its columns are ends, weight and time."""
    found = (_KONECT.match(comment) for comment in table.comments)
    return next(((match[1], match[2]) for match in found if match), None)


def named_ends(cells: list[str]) -> list[int] | None:
    names = [fold(cell) for cell in cells]
    pairs = (pair for pair in _END_NAMES if set(pair) <= set(names))
    return next(([names.index(name) for name in pair] for pair in pairs), None)


def with_header(table: Table, options: Options) -> Table:
    """Return the rows of edges, with any header that the first row or the last comment gives."""
    if _has_header(table, options):
        return table.below(0)
    # SNAP names its columns in the last comment.
    words = re.split(r"[\s,;|]+", table.comments[-1].strip("#% \t")) if table.comments else []
    named = named_ends(words) == [0, 1] and len(words) == len(table.row(0))
    return replace(table, header=words) if named else table


def _has_header(table: Table, options: Options) -> bool:
    if table.headed or options.header is not None:
        return table.headed or bool(options.header)
    if named_ends(first := table.row(0)) or any(isinstance(c, str) for c in options.columns):
        return True
    asked = {fold(name) for name in (options.weights, options.time) if isinstance(name, str)}
    if len(first) == 3 and first[0] == first[1] and first[2] == str(len(table) - 1) and table[9:]:
        raise table.row_problem(
            0,
            f"{shown(first)} may be the size of a matrix, or an edge. If it is the size, "
            f"give {setting('header')}; if not, false",
        )
    return bool(asked & set(map(fold, first))) or _looks_like_header(table)


def _looks_like_header(table: Table) -> bool:
    """Words above numbers are a header. Words that never come again may be, and get a warning."""
    first, rest = pl.Series(table.row(0), dtype=pl.String), table[1:]
    if not len(rest) or first.head(2).str.contains(SIMPLE_NUMBER).any():
        return False
    below = pl.concat([rest.values(0), rest.values(1)]).drop_nulls()
    if all_numbers(below) or missing_among_numbers(below) is not None:
        return True
    # Labels such as p0 are like the p1 below them.
    stems = first.head(2).str.replace_all(r"\d+", "0").to_list()
    if any(
        cells.str.replace_all(r"\d+", "0").is_in(stems).any() for cells in (below[:1000], below)
    ):
        return False
    if rest.widths.max() != 2 and len(first) > 2:
        if all_numbers(rest.text(2)) and not first.str.contains(SIMPLE_NUMBER)[2]:
            return True
        if is_time_name(first[0]) and rest.text(0).str.contains(r"^\d").all():
            return True
    warn(
        f"{table.path}, line {table.lines[0]}: read {shown(first.to_list())} as an edge. "
        f"If it is a header, give {setting('header')}; if not, false stops this warning"
    )
    return False


def place_of(table: Table, column: int | str) -> int:
    if isinstance(column, int):
        return min(column - 1, 2**31)
    if not (places := table.places_named(column)):
        hint = (
            choices(column, table.header) if table.header else "There is no header; give its number"
        )
        raise table.error(f"no column {shown(column)}. {hint}")
    return places[0]


def likely_ends(table: Table, taken: set[int]) -> list[int]:
    """The first two columns not `taken`, unless there are more and they aren't plainly the ends."""
    ask = f"Say which are the ends, as in {setting('columns', [1, 2])}"
    or_adjacency = (
        f"Or, if a line is a person and their contacts, give {setting('format', 'adjacency')}"
    )
    header, widths = table.header, table.widths
    if not (widths > 2).any() or konect_kind(table):
        return [0, 1]
    if not header and table.separator == " " and widths.min() != widths.max():
        at = (widths != widths.mode().min()).arg_true()[0]
        raise table.row_problem(
            at,
            f"{widths[at]} columns, unlike other lines. Put labels that hold spaces in quotes, "
            f"or separate them by commas or tabs. Or: {ask}. {or_adjacency}",
        )
    others = {
        at for at, name in enumerate(header) if is_time_name(name) or fold(name) in WEIGHT_NAMES
    }
    # R and pandas number the rows in a first column that has no name.
    if (
        header[:1] == [""]
        and all(header[1:3])
        and table.values(0).is_unique().all()
        and applies(Correction.ROW_NAMES)
    ):
        others.add(0)
    if len(taken | others) <= len(header) - 2:
        taken = taken | others
    places = [place for place in range(5 + len(taken)) if place not in taken][:3]
    sample = table[:SAMPLE]
    if not (widths > places[2]).any():
        return places[:2]
    a, b, c = (set(sample.text(place)) for place in places)

    def overlap(x: set[str], y: set[str]) -> float:
        return len(x & y) / len(x | y)

    if overlap(b, c) > 3 * max(overlap(a, b), overlap(a, c)):
        if not taken and looks_timed(sample):
            return [1, 2]
        ask = f"Say which are the ends, as in {setting('columns', [at + 1 for at in places[1:]])}"
    rival = max(overlap(a, c), overlap(b, c))
    ragged = rival > 0.25 and len(a) == len(sample) and sample.widths.n_unique() > 2
    if ragged or (rival > 0 and rival >= overlap(a, b)):
        raise table.error(f"there are more than two columns. {ask}. {or_adjacency}")
    ends = [place + 1 for place in places[:2]]
    which = "the first two columns" if ends == [1, 2] else f"columns {ends[0]} and {ends[1]}"
    if roles_of(sample, places[:2]) is None:
        warn(f"{table.path}: used {which}. {setting('columns', ends)} stops this warning")
    return places[:2]


def roles_of(table: Table, ends: list[int]) -> pl.DataFrame | None:
    """Return each `person` with their `role`, if the table has roles.

    SocioPatterns follows `t i j` with the role of each end, which is the same on every line.
    """
    if ends != [1, 2] or not (table.widths == 5).all():
        return None
    people, roles = (pl.concat([table.text(at), table.text(at + 1)]) for at in (1, 3))
    return one_role_each(pl.DataFrame({"person": people, "role": roles}))


def one_role_each(pairs: pl.DataFrame) -> pl.DataFrame | None:
    """Return the distinct pairs of `person` and `role`, unless someone has two roles."""
    roles = pairs.unique()
    return roles if roles["person"].is_unique().all() else None
