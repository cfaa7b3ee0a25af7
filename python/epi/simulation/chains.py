"""From a run's log to its chains of transmission. Someone infected twice is two cases.

The log counts steps, and so do the columns here that are called `day`.
"""

import numpy as np
import polars as pl
from numpy.typing import NDArray

# The columns of the kernel's log of moves, and of its log of infections.
COLUMNS = (("day", "person", "from", "to"), ("day", "person", "infector", "layer"))
_CASE_COLUMNS = (
    *("case", "person", "day", "infector", "parent", "layer"),
    *("generation", "interval", "secondary"),
)
_UNKNOWN = pl.Series([None], dtype=pl.Int64)


def table(rows: NDArray[np.int64], names: tuple[str, ...]) -> pl.DataFrame:
    return pl.DataFrame(dict(zip(names, rows.T, strict=True)))


def cases(cells: NDArray[np.int64]) -> pl.DataFrame:
    """A row for each case, from the kernel's columns, which lie one after another."""
    # A series takes longer to make than to cut, and a table longer to make than to widen.
    whole, rows = pl.Series(cells), len(cells) // len(_CASE_COLUMNS)
    whole = whole.zip_with(whole >= 0, _UNKNOWN)
    first, *others = (
        whole.slice(at * rows, rows).alias(name) for at, name in enumerate(_CASE_COLUMNS)
    )
    return first.to_frame().hstack(others, in_place=True)


def with_ends(found: pl.DataFrame, moves: NDArray[np.int64], active: list[int]) -> pl.DataFrame:
    """Add whether each case has `ended`. `active` has the states that are infectious, or lead to
    one that is."""
    last = table(moves, COLUMNS[0]).group_by("person").last()
    now, person = last.filter(pl.col("to").is_in(active))["person"], pl.col("person")
    return found.with_columns(ended=~(person.is_last_distinct() & person.is_in(now.implode())))


def reproduction(found: pl.DataFrame, per_day: int) -> pl.DataFrame:
    by_day = found.group_by((pl.col("day") + per_day - 1) // per_day, maintain_order=True)
    return by_day.agg(
        cases=pl.len().cast(pl.Int64),
        rt=pl.col("secondary").sum() / pl.len(),
        complete=pl.col("ended").all(),
    )


def intervals(found: pl.DataFrame, per_day: int) -> pl.DataFrame:
    """Count the generation intervals, except from initial cases, whose infection has no date."""
    known = found.filter(pl.col("day") > pl.col("interval"))
    nearest = (pl.col("interval") + per_day // 2) // per_day
    return known.group_by(days=nearest).agg(cases=pl.len().cast(pl.Int64)).sort("days")
