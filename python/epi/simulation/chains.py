"""From a run's log to its chains of transmission. Someone infected twice is two cases.

The log counts steps, and so do the columns here that are called `day`.
"""

import numpy as np
import polars as pl
from numpy.typing import NDArray

# The columns of the kernel's log of moves, and of its log of infections.
COLUMNS = (("day", "person", "from", "to"), ("day", "person", "infector", "layer"))


def table(rows: NDArray[np.int64], names: tuple[str, ...]) -> pl.DataFrame:
    return pl.DataFrame(dict(zip(names, rows.T, strict=True)))


def cases(
    moves: NDArray[np.int64], infections: NDArray[np.int64], active: list[int]
) -> pl.DataFrame:
    """A row for each case. `active` has the states that are infectious, or lead to one that is."""
    log, infected = table(moves, COLUMNS[0]), table(infections, COLUMNS[1])
    # The initial cases, and anyone else who turns infectious without being infected.
    roots = log.filter(pl.col("to").is_in(active), ~pl.col("from").is_in(active))
    roots = roots.join(infected, on=["day", "person"], how="anti").select("day", "person")
    found = pl.concat([roots, infected], how="diagonal").sort("day", "person")
    found = found.with_columns(case=pl.int_range(pl.len(), dtype=pl.Int64))
    earlier = found.select(infector="person", since="day", parent="case")
    found = found.join_asof(
        earlier,
        left_on="day",
        right_on="since",
        by="infector",
        allow_exact_matches=False,
        check_sortedness=False,
    )
    parents = found["parent"].fill_null(-1).to_numpy()
    # Each round doubles the ancestors that have been counted.
    generations, above = (parents >= 0).astype(np.int64), parents.copy()
    while (going := np.flatnonzero(above >= 0)).size:
        generations[going], above[going] = (
            generations[going] + generations[above[going]],
            above[above[going]],
        )
    now = log.group_by("person").last().filter(pl.col("to").is_in(active))["person"]
    return found.select(
        *("case", "person", "day", "infector", "parent", "layer"),
        generation=generations,
        interval=pl.col("day") - pl.col("since"),
        secondary=np.bincount(parents[parents >= 0], minlength=len(found)),
        ended=~(pl.col("person").is_last_distinct() & pl.col("person").is_in(now.implode())),
    )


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
