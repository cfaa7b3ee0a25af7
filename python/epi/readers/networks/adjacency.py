"""Tables with a row for each person: adjacency lists and adjacency matrices."""

import numpy as np
import polars as pl

from epi.errors import InputError
from epi.readers.networks.ends import konect_kind, named_ends
from epi.readers.networks.grid import Grid, all_numbers
from epi.readers.networks.listing import Listing, counted, numbered
from epi.readers.networks.options import Options, setting


def layout_of(grid: Grid, options: Options) -> str:
    """A table is an edge list, unless it plainly has another of the layouts."""
    if options.format:
        return options.format
    if options.columns or options.time or konect_kind(grid) or named_ends(grid.row(0)):
        return "edges"
    if _has_labels_across(grid):
        return "matrix"
    square = len(grid) > 2 and (grid.widths == len(grid)).all()
    if square and all(grid.column(at)[at] in ("0", "0.0") for at in range(min(len(grid), 100))):
        if len(grid) > 4 or grid.cells.explode().is_in(["0", "1"]).all():
            return "matrix"
        raise InputError(
            f"{grid.path}: this may be a matrix or a list of edges. "
            f"Give {setting('format', 'matrix')}, or edges"
        )
    return "adjacency" if _is_adjacency(grid[int(bool(options.header)) :]) else "edges"


def _is_adjacency(grid: Grid) -> bool:
    if not len(grid):
        return False
    widths = grid.widths
    colons = _has_colons(grid[:100]) and _has_colons(grid)
    # Lines of two cells are edges, whatever titles stand above them.
    if ((widths == 2) | prose(grid)).all() and not (colons and grid.separator == " "):
        return False
    heads = grid.values(0)
    if not (heads.head(50_000).is_unique().all() and heads.is_unique().all()):
        return False
    if colons:
        return True
    people, pairs = _pairs(grid)
    if pairs.is_empty() or pairs.is_duplicated().any():
        return False
    if not pairs["target"].is_in(people.implode()).all():
        # Those who are last in all their pairs may have no line.
        return widths.filter(widths > 1).n_unique() > 2 and _all_whole(pairs)
    if (widths == 1).any() or widths.n_unique() > 2:
        return True
    # Lines of two or three cells may be edges with weights, unless each contact is returned.
    returned = pairs.select(source="target", target="source")
    return pairs.sort("source", "target").equals(returned.sort("source", "target"))


def prose(grid: Grid) -> pl.Series:
    """The rows that may be titles or footnotes."""
    if not (alone := grid.widths == 1).any():
        return alone
    return (alone & grid.column(0).str.contains(r"\p{L}.*\s|\s.*\p{L}")).fill_null(False)


def _all_whole(pairs: pl.DataFrame) -> bool:
    return not any(column.cast(pl.UInt64, strict=False).has_nulls() for column in pairs)


def _has_colons(grid: Grid) -> bool:
    """As in `ann: bo cy`, and in `ann: bo, cy`, whose first cell is `ann: bo`."""
    first, second = (grid.column(place).fill_null("") for place in (0, 1))
    marked = first.str.contains(r":(\s|$)") & ~second.str.contains(":", literal=True)
    return (marked | (second == ":")).all()


def _pairs(grid: Grid) -> tuple[pl.Series, pl.DataFrame]:
    cells, colons = grid.cells, _has_colons(grid)
    if grid.separator == " " and (colons or (grid.widths == 1).all()):
        # The separator was missed if most lines are too short to have it.
        lines = cells.list.join(" ")
        if mark := next((m for m in ";,|" if lines.str.contains(m, literal=True).any()), None):
            cells = lines.str.split(mark).list.eval(pl.element().str.strip_chars())
    if colons:
        # The colon is one more separator.
        cells = cells.list.join("\0").str.replace(r"[\s\x00]*:(\s+|\x00|$)", "\0").str.split("\0")
    rows = pl.DataFrame({"source": cells.list.first(), "target": cells.list.slice(1)})
    return rows["source"], rows.explode("target").filter(pl.col("target") != "")


def read_adjacency(grid: Grid, options: Options) -> Listing:
    grid = grid[int(grid.headed or bool(options.header)) :]
    if not len(grid):
        raise InputError(f"{grid.path}: the file has a header and no edges")
    heads, pairs = _pairs(grid)
    for at in (heads.fill_null("") == "").arg_true()[:1]:
        raise grid.problem(at, "a line must start with a person's label")
    labels, (_, sources, targets) = numbered(heads, pairs["source"], pairs["target"])
    notes = [] if options.format else ["Read each line as a person and their contacts."]
    return Listing(labels, sources, targets, notes=notes, encoding_guessed=grid.encoding_guessed)


def _has_labels_across(grid: Grid) -> bool:
    """Whether the first row repeats the first column, with or without a cell for the corner."""
    first = grid.row(0)
    if len(grid) < 3 or len(first) not in (len(grid), len(grid) - 1):
        return False
    if not (grid[1:].widths <= len(grid)).all() or (len(first) < 3 and len(grid.row(1)) < 3):
        return False
    if len(first) == len(grid) and first[0].isdecimal():
        return False
    down = grid[1:].column(0)
    return first[-len(down) :] == down.to_list() and (
        not first[0] or ((grid[1:].widths == len(grid)).all() and all_numbers(grid[1:].column(1)))
    )


def read_matrix(grid: Grid, options: Options) -> Listing:
    """Rows are sources and columns targets. 0 or an empty cell is no edge."""
    across = _has_labels_across(grid)
    headed = across or grid.headed or options.header or len(grid.row(0)) == len(grid) - 1
    names, grid = grid.row(0), grid[int(bool(headed)) :]
    labels = pl.Series(names[-len(grid) :]) if headed else counted(grid.path, len(grid), 1)
    if len(labels) != len(grid) or not labels.is_unique().all() or (labels == "").any():
        raise InputError(f"{grid.path}: a matrix needs a different label for each row")
    cells = grid.cells.list.slice(int(across))
    lengths = cells.list.len()
    for at in ((lengths > len(grid)) if across else (lengths != len(grid))).arg_true()[:1]:
        raise grid.problem(at, f"a matrix of {len(grid):,} rows has {lengths[at]:,} columns here")
    entries = (
        pl.DataFrame({"line": grid.rows["line"], "value": cells})
        .with_row_index("source")
        .filter(lengths > 0)
        .with_columns(target=pl.int_ranges(pl.col("value").list.len(), dtype=pl.UInt32))
        .explode("value", "target")
        .filter(~pl.col("value").is_in(["", "0"]))
    )
    values = Grid(grid.path, entries.select("line", "value"), "", []).numbers(0, "entry")
    sources, targets = (entries[end].to_numpy()[values != 0] for end in ("source", "target"))
    return Listing(
        labels,
        sources.astype(np.uint32),
        targets.astype(np.uint32),
        {"weight" if np.any(values[values != 0] != 1) else "entry": values[values != 0]},
        notes=[] if options.format else ["Read the table as an adjacency matrix."],
        encoding_guessed=grid.encoding_guessed,
    )
