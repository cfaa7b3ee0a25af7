"""Edge lists: one contact a line, between two labels, perhaps with a weight and a time."""

import re

import numpy as np
import polars as pl

from epi.errors import InputError, shown, warn
from epi.readers.networks.formats import edge_columns
from epi.readers.networks.formats.edge_columns import SAMPLE, konect_kind, named_ends, place_of
from epi.readers.networks.formats.edge_times import is_time_name, looks_timed, read_days
from epi.readers.networks.formats.missing_ends import missing_among_numbers
from epi.readers.networks.listing import (
    WEIGHT_NAMES,
    Listing,
    find_name,
    numbered,
    without_point_zero,
)
from epi.readers.networks.options import Options, setting
from epi.readers.tables.numbers import read_floats
from epi.readers.tables.options import line_numbers
from epi.readers.tables.table import Table
from epi.terminal import plural


def read_edge_list(table: Table, options: Options) -> Listing:
    table, ends, weight, time = stated_columns(table, options)
    table, lone = _without_missing_ends(table, ends)
    listing = _ends(table, ends, lone, options)
    weight, time = implied_columns(table, ends, weight, time, options)
    if time is not None and ends == [1, 2] and not options.columns:
        listing.notes.append("Took column 1 for times, and columns 2 and 3 for the people.")
    if time is not None and edge_columns.roles_of(table, ends) is not None:
        people = np.concatenate([listing.sources, listing.targets])
        role = pl.concat([table.text(place) for place in (3, 4)])
        met, firsts = np.unique(people, return_index=True)
        unknown = pl.repeat(None, len(listing.labels), dtype=pl.String, eager=True)
        listing.attributes = pl.DataFrame({"role": unknown.scatter(met, role[firsts])})
    if time is not None and (options.replay or options.weights):
        listing.days = read_days(table, time, options.time_unit, listing.notes)
    if time is not None and options.replay is None:
        listing.notes.append(f"Contacts at all times are joined; {setting('replay')} keeps days.")
    if options.weights:
        span = None if listing.days is None else int(listing.days.max()) + 1
        weigh(listing, table, weight, options, span)
    elif weight is not None and options.weights is None:
        listing.notes.append(f"Weights are ignored; {setting('weights')} uses them.")
    return listing


def stated_columns(
    table: Table, options: Options
) -> tuple[Table, list[int], int | None, int | None]:
    """The rows below any header, and the places of the ends, and of any weight and time that the
    options name."""
    table = edge_columns.with_header(table, options)
    if not len(table):
        raise table.error("the file has a header and no edges")
    weight, time = (
        None if column is None or isinstance(column, bool) else place_of(table, column)
        for column in (options.weights, options.time)
    )
    taken = {place for place in (weight, time) if place is not None}
    ends = [place_of(table, column) for column in options.columns]
    ends = ends or named_ends(table.header) or edge_columns.likely_ends(table, taken)
    if ends[0] == ends[1]:
        raise InputError(
            f"contacts.columns = {shown(options.columns)}: the two ends need two columns"
        )
    if taken & set(ends):
        raise table.error("an end of the edges can't also be their weight or time")
    return table, ends, weight, time


def implied_columns(
    table: Table, ends: list[int], weight: int | None, time: int | None, options: Options
) -> tuple[int | None, int | None]:
    """The places of the weight and the time, also where the options name none."""
    if time is None:
        time = _time_column(table, ends, weight)
    if weight is None:
        weight = _weight_column(table, ends, time, asked=bool(options.weights))
    return weight, time


def direction_of(table: Table) -> bool | None:
    """Whether the edges go one way, if the file says."""
    kind = konect_kind(table)
    return {"sym": False, "asym": True}.get(kind[0]) if kind else None


def with_weights_unpacked(content: bytearray, weights: object) -> bytearray:
    """NetworkX ends each edge with a Python dict, of which `read_table` keeps nothing."""
    if not weights or not re.search(rb"\s\{'.*\}\s", content[:4096]):
        return content
    name = re.escape((weights if isinstance(weights, str) else "weight").encode())
    value = re.compile(rb"'%s': (?:np\.\w+\()?([^,)}]*)" % name)

    def unpacked(attributes: re.Match[bytes]) -> bytes:
        return found[1] if (found := value.search(attributes[0])) else b"none"

    return bytearray(re.sub(rb"(?<=\s)\{(?:'[^\r\n]*|\})", unpacked, content))


def _without_missing_ends(table: Table, ends: list[int]) -> tuple[Table, list[pl.Series]]:
    """Drop the lines with an end such as NA. If there are any, also return their other ends."""
    if konect_kind(table) or all(table.values(place).dtype != pl.String for place in ends):
        return table, []
    labels = pl.concat([table.column(place) for place in ends])
    if (missing := missing_among_numbers(labels)) is None:
        return table, []
    broken = missing.head(len(table)) | missing.tail(len(table))
    sign = shown(labels.filter(missing)[0])
    if broken.all():
        raise table.error(f"every edge has an end that is missing, such as {sign}")
    warn(
        f"{table.path}: took {sign} for a missing value, as the other labels are numbers, and made "
        f"no edge of {line_numbers(table.lines.filter(broken))}. If it is a person, give them "
        "another label"
    )
    return table.filter(~broken), [labels.filter(pl.concat([broken, broken]) & ~missing)]


def _ends(table: Table, ends: list[int], lone: list[pl.Series], options: Options) -> Listing:
    """The labels in `lone` are people too, though they may have no edge."""
    source, target = (table.values(place) for place in ends)
    if pl.String in (source.dtype, target.dtype):
        source, target = _checked(table, ends, options)
    if table.has_apostrophes:
        source, target = (end.cast(pl.String).str.strip_prefix("'") for end in (source, target))
    notes, kind = list[str](), konect_kind(table)
    source, target, *lone = without_point_zero(notes, source, target, *lone)
    if kind and kind[0] == "bip" and (apart := told_apart(source, target)):
        source, target = apart
        notes.append('The two sides are numbered apart, so labels are "row 1", "column 1", ...')
    labels, (sources, targets, *_) = numbered(source, target, *lone)
    one_way, guessed = direction_of(table), table.guessed_encoding
    return Listing(labels, sources, targets, one_way=one_way, notes=notes, guessed_encoding=guessed)


def told_apart(rows: pl.Series, columns: pl.Series) -> list[pl.Series] | None:
    """Return new labels for the two sides of a network, if some label is on both."""
    if not rows.is_in(columns.implode()).any():
        return None
    return ["row " + rows.cast(pl.String), "column " + columns.cast(pl.String)]


def may_be_split_wrongly(
    table: Table, source: pl.Series, target: pl.Series, options: Options
) -> bool:
    """Whether most labels hold what may be a separator, and none is at both ends."""
    sample = pl.concat([source.head(1000), target.head(1000)])
    return bool(
        sample.str.contains(r"[\s,;|]").sum() >= len(sample) / 2
        and table.separator
        and not options.columns
        and not source.is_in(target.implode()).any()
    )


def _checked(table: Table, ends: list[int], options: Options) -> tuple[pl.Series, pl.Series]:
    source, target = (table.column(place) for place in ends)
    if (at := ((source == "") | (target == "")).index_of(True)) is not None:
        problem = f"an edge needs two labels, and this has {shown(table.row(at))}"
        if options.format is None and (
            table[:1000].text(ends[0]).is_unique().all() and not options.columns
        ):
            fix = setting("format", "adjacency")
            problem += f". If a line is a person and their contacts, give {fix}"
        raise table.row_problem(at, problem)
    if may_be_split_wrongly(table, source, target, options):
        warn(
            f"{table.path}: read labels such as {shown(source[0])} and {shown(target[0])}, "
            f"split at {shown(table.separator)}. "
            f"If that is right, {setting('columns', [1, 2])} says so"
        )
    return source, target


def _time_column(table: Table, ends: list[int], weight: int | None) -> int | None:
    named = (at for at, name in enumerate(table.header) if is_time_name(name))
    if times := [at for at in named if at not in (*ends, weight)]:
        return times[0]
    if konect_kind(table) and len(table.row(0)) == 4 and 3 not in (*ends, weight):
        return 3
    return 0 if ends == [1, 2] and weight != 0 and looks_timed(table[:SAMPLE]) else None


def _weight_column(table: Table, ends: list[int], time: int | None, *, asked: bool) -> int | None:
    header = table.header
    others = [place for place in range(len(header or table.row(0))) if place not in (*ends, time)]
    if name := find_name([header[place] for place in others if header], WEIGHT_NAMES):
        return header.index(name)
    if (kind := konect_kind(table)) and 2 in others:
        return 2 if asked or kind[1] != "unweighted" else None
    if not asked or time is not None:
        return None
    if len(others) != 1:
        problem = (
            "several columns may be the weights" if others else "there is no column of weights"
        )
        fix = f"Name one, as {setting('weights', others[0] + 1)}" if others else "Leave them out"
        raise table.error(f"{problem}. {fix}")
    return others[0]


def weigh(
    listing: Listing, table: Table, place: int | None, options: Options, days: int | None
) -> None:
    """In a list that spans `days`, a line without a weight counts 1, and weights are for a day."""
    weights = np.ones(len(table)) if place is None else read_floats(table, place, "weight")
    if (weights < 0).any():
        at = int((weights < 0).argmax())
        raise table.row_problem(at, f"a weight can't be negative, and this is {weights[at]:g}")
    if days and not options.replay:
        weights = weights / days
        what = "lines" if place is None else "total weight"
        listing.notes.append(f"A weight is a pair's {what} a day, over {plural(days, 'day')}.")
    listing.values = {"weight" if options.weights is True else str(options.weights): weights}
