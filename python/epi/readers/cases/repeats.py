"""One count for each time, from rows that may share their times."""

import math
import re
from collections import Counter, defaultdict
from itertools import accumulate

import polars as pl

from epi.corrections import Correction, applies
from epi.errors import InputError, shown
from epi.readers.cases.line_lists import is_id_name
from epi.readers.cases.options import CaseOptions
from epi.readers.cases.row_times import Times
from epi.readers.tables.numbers import is_number_or_missing
from epi.readers.tables.options import option
from epi.readers.tables.selection import TOTALS
from epi.readers.tables.table import Table, fold

_WHOLES = re.compile(rf"{TOTALS}|all( .*)?|overall|national|world|eu/eea|tod[oa]s", re.IGNORECASE)
_OTHER_WHOLES = re.compile("全国|全國|合計|合计|总计|總計|전국|합계|всего|итого", re.IGNORECASE)
_TYPES = {"day": pl.Int64, "count": pl.Float64}
# This many columns of labels are searched for totals.
_MOST_LABELS = 4


def by_time(
    chosen: Table, place: int, times: Times, counts: list[float | None], options: CaseOptions
) -> dict[int, float | None]:
    """Return the count at each time, in order. A sum is missing if any of its cells is."""
    parts: defaultdict[int, list[float | None]] = defaultdict(list)
    for day, count in zip(times.days, counts, strict=True):
        parts[day].append(count)
    if options.line_list:
        return {day: float(len(parts[day])) for day in sorted(parts)}
    if len(parts) == len(counts):
        return {day: parts[day][0] for day in sorted(parts)}
    differing = _differing(chosen, place, times)
    labels = [at for at in differing if _has_words(chosen.column(at))] or differing
    if not options.repeats:
        raise _repeated(chosen, times, labels)
    _refuse_ids(chosen, place)
    _refuse_totals(
        chosen, labels, pl.DataFrame({"day": times.days, "count": counts}, _TYPES), options
    )
    sums: dict[int, float | None] = {}
    most, partial = max(map(len, parts.values())), 0
    # A running total without one of its parts would seem to fall.
    lacking = _lacking_a_part(chosen, differing, times, most) if options.cumulative else set()
    for day in sorted(parts):
        known = [count for count in parts[day] if count is not None]
        complete = len(known) == len(parts[day]) and day not in lacking
        sums[day] = math.fsum(known) if complete else None
        partial += bool(known) and not complete
    fewest = min(map(len, parts.values()))
    rows = f"{most:,}" if fewest == most else f"from {fewest:,} to {most:,}"
    options.notes.append(f"Summed {rows} rows for each time.")
    if partial:
        options.notes.append(f"{partial:,} of the sums lack a part, and so are missing.")
        if not options.empty and "" in chosen.column(place):
            options.notes[-1] += f" If an empty cell means none, give {option('empty', 'zero')}."
    return sums


def _differing(chosen: Table, count: int, times: Times) -> list[int]:
    """Find the columns that differ between rows of one time."""
    places = [at for at in range(min(len(chosen.header), 200)) if at not in (count, *times.places)]
    days = pl.Series(times.days)
    pairs = (pl.DataFrame({"day": days, "cell": chosen.column(place)}) for place in places)
    return [at for at, both in zip(places, pairs, strict=True) if both.n_unique() > days.n_unique()]


def _has_words(column: pl.Series) -> bool:
    cells = column.unique(maintain_order=True).head(100)
    return not all(is_number_or_missing(cell) for cell in cells)


def _lacking_a_part(chosen: Table, differing: list[int], times: Times, most: int) -> set[int]:
    """Find the days that lack a label which an earlier day has. A day has up to `most` rows."""
    # Codes come again at each time, and other measures seldom do.
    columns = [chosen.column(at).alias(str(at)) for at in differing]
    columns = [cells for cells in columns if _has_words(cells) or cells.n_unique() <= 2 * most]
    rows = pl.DataFrame([pl.Series("day", times.days), *columns])
    # A column that isn't needed to tell the parts apart may be a remark, which changes with time.
    distinct = rows.n_unique()
    for cells in sorted(columns, key=lambda cells: (_has_words(cells), -cells.n_unique())):
        if rows.drop(cells.name).n_unique() == distinct:
            rows = rows.drop(cells.name)
    labels: defaultdict[int, Counter[tuple[str, ...]]] = defaultdict(Counter)
    for row in rows.iter_rows():
        labels[row[0]][row[1:]] += 1
    seen: Counter[tuple[str, ...]] = Counter()
    lacking = set()
    for day in sorted(labels):
        for label, count in labels[day].items():
            seen[label] = max(seen[label], count)
        if len(labels[day]) < len(seen) or labels[day] != seen:
            lacking.add(day)
    return lacking


def _repeated(chosen: Table, times: Times, labels: list[int]) -> InputError:
    days, lines = pl.Series(times.days), chosen.lines
    again = (~days.is_first_distinct()).arg_true()[0]
    before = times.days.index(times.days[again])
    cell = " ".join(chosen.column(place)[again] for place in times.places)
    problem = f"the time {shown(cell)} is repeated from line {lines[before]}"
    add = f"add the rows up with {option('repeats', 'sum')}"
    if not labels:
        return chosen.problem(
            lines[again], f"{problem}, and no other column tells them apart. Remove one, or {add}"
        )

    def described(place: int) -> str:
        values = chosen.column(place).unique(maintain_order=True)
        listed = ", ".join(map(shown, values.head(3))) + (", ..." if len(values) > 3 else "")
        return f"{chosen.header[place] or 'a column with no name'} ({listed})"

    example = shown(f"{chosen.header[labels[0]]}={chosen.column(labels[0])[again]}")
    return chosen.problem(
        lines[again],
        f"{problem}. The rows differ in {' and '.join(map(described, labels[:6]))}. "
        f"Choose among them, as with {option('where', example)}, or {add}",
    )


def _refuse_ids(chosen: Table, place: int) -> None:
    name = chosen.header[place]
    if is_id_name(name) and chosen.column(place).is_unique().all() and applies(Correction.SUMS):
        raise chosen.error(
            f"{shown(name)} has an id for each row, which can't be added up. To count the rows of "
            f"a line list, leave out {option('column')}"
        )


def _refuse_totals(
    chosen: Table, labels: list[int], counts: pl.DataFrame, options: CaseOptions
) -> None:
    """Refuse to add a row that looks like a total, unless the user has listed the values to add."""
    listed = set(map(fold, options.where))
    places = [at for at in labels if fold(chosen.header[at]) not in listed]

    def refusal(place: int, cell: str, why: str) -> InputError:
        return chosen.problem(
            chosen.first_lines(place)[cell],
            f"{chosen.header[place]} = {shown(cell)} {why}, and a sum would count it twice. Choose "
            f"it, or list the values to add, with {option('where')}",
        )

    for place in places:
        for cell in filter(_WHOLES.fullmatch, chosen.distinct(place)):
            raise refusal(place, cell, "looks like the total of other rows")
        for cell in chosen.distinct(place):
            if _OTHER_WHOLES.fullmatch(cell) and applies(Correction.SUMS):
                raise refusal(place, cell, "looks like the total of other rows")
    # A total may be that of all the other rows, or of those that share another label with it.
    for place in places[:_MOST_LABELS]:
        for within in [None, *(at for at in labels[:_MOST_LABELS] if at != place)]:
            group = pl.lit("") if within is None else chosen.column(within)
            found = _total_in(counts.with_columns(label=chosen.column(place), group=group))
            if found is None and within is None:
                found = _subtotal_in(counts.with_columns(label=chosen.column(place)))
            if found is not None and applies(Correction.SUMS):
                raise refusal(place, found, "is the sum of other rows at each time")


def _total_in(counts: pl.DataFrame) -> str | None:
    """Find a label whose count is that of the other labels of its group together, time after time.

    An official total may have a few cases that no part has, so it may be 3% off.
    """
    count, rest, by_time = pl.col("count"), pl.col("rest"), ("group", "day")
    sums = counts.group_by(*by_time, "label").agg(count.sum()).filter(count.sum().over(by_time) > 0)
    sums = sums.with_columns(
        rest=count.sum().over(by_time) - count, parts=(count > 0).sum().over(by_time)
    )
    # Two parts that are alike, beside a small third one, are not a total and its parts.
    second = count.top_k(2).min().over(by_time)
    is_spread = (pl.col("parts") > 2) & ((second <= 0.9 * rest) | (count == rest))
    is_near = (count - rest).abs() <= 0.03 * count
    found = (
        sums.with_columns(is_spread=is_spread)
        .group_by("group", "label")
        .agg(near=is_near.mean(), shown=(is_near & pl.col("is_spread")).sum(), total=count.sum())
        .filter(pl.col("near") >= 0.9, pl.col("shown") >= 2, pl.col("total") >= 10)
    )
    return found.sort("total", "label")["label"][-1] if len(found) else None


def _subtotal_in(counts: pl.DataFrame) -> str | None:
    """Find a label whose counts are exactly those of some labels next to it in the file together.

    A label's counts are reduced to one sum, with an arbitrary weight for each time. A stretch of
    labels then has the difference of two running totals.
    """
    count, weight = pl.col("count").fill_null(0).abs(), pl.col("day").hash() // 2**32
    rows = counts.group_by("label", maintain_order=True).agg(
        digest=(count.cast(pl.Int128, strict=False) * weight.cast(pl.Int128)).sum(),
        detail=count.log1p().sum(),
    )
    rows = rows.filter(pl.col("digest") > 0)
    totals = [0, *accumulate(rows["digest"].to_list())]
    places = {total: at for at, total in enumerate(totals)}
    for at, (label, digest, detail) in enumerate(rows.iter_rows()):
        before = at - places.get(totals[at] - digest, at)
        after = places.get(totals[at + 1] + digest, at) - at - 1
        # A few small counts could add up by chance.
        if max(before, after) > 1 and detail > math.log(10_000 * len(rows)):
            return str(label)
    return None
