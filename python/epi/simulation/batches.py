"""One run, averaged over batches of steps. Batch 0 is steps 1 to `length`."""

import numpy as np
import polars as pl

from epi.batch import Floats
from epi.machine import require_memory
from epi.scenario.schema.clock import as_days
from epi.simulation import Simulation


def batch_means(simulation: Simulation, length: int) -> pl.DataFrame:
    """Each state's mean count, the `infections`, and the mean secondary cases of those (`rt`)."""
    steps, names = simulation._stepped.steps, simulation.state_names
    ends = np.minimum(np.arange(length, steps + length, length), steps)
    starts = np.append(0, ends[:-1])[: len(ends)]
    moves, _ = simulation._log()
    batches = np.maximum(moves[:, 0] - 1, 0) // length
    # A move counts for the rest of its own batch, and then for all of each later one.
    rest = np.append(ends, steps)[batches] - np.maximum(moves[:, 0], 1) + 1
    means = {}
    for number, name in enumerate(names):
        change = (moves[:, 3] == number).astype(int) - (moves[:, 2] == number)
        net, within = (
            np.bincount(batches, x, len(ends))[: len(ends)] for x in (change, change * rest)
        )
        before = np.cumsum(net) - net + (simulation._people.size if number == 0 else 0)
        means[name] = before + within / (ends - starts)
    cohorts = (
        simulation._cases()
        .filter(pl.col("infector").is_not_null())
        .group_by(batch=(pl.col("day") - 1) // length)
        .agg(infections=pl.len().cast(pl.Int64), rt=pl.col("secondary").sum() / pl.len())
    )
    days = {"from_day": starts, "to_day": ends}
    table = pl.DataFrame(
        {"batch": np.arange(len(ends))}
        | {name: as_days(x, simulation._settings.steps_per_day) for name, x in days.items()}
        | means
    )
    joined = table.join(cohorts, on="batch", how="left", maintain_order="left")
    return joined.with_columns(pl.col("infections").fill_null(0))


class MeanPositions:
    """Averages people's positions over each batch. `see` must be called after every step."""

    def __init__(self, length: int) -> None:
        self._length, self._seen = length, 0
        self._sum: Floats | float = 0.0
        self._batches: list[pl.DataFrame] = []

    def see(self, simulation: Simulation) -> None:
        self._sum, self._seen = self._sum + simulation.positions, self._seen + 1
        if self._seen == self._length or simulation.done:
            rows = len(simulation.positions) * (len(self._batches) + 1)
            require_memory(100.0 * rows, f"keeping {rows:,} positions", "Raise --batch")
            x, y = (np.asarray(self._sum) / self._seen).T
            people = simulation.people.select(batch=len(self._batches), id="id", state="state")
            self._batches.append(people.with_columns(x=x, y=y))
            self._sum, self._seen = 0.0, 0

    def table(self) -> pl.DataFrame:
        """Each person's state at the end of each batch, and their mean position in it."""
        empty = pl.DataFrame(schema={"batch": int, "id": str, "state": str, "x": float, "y": float})
        return pl.concat(self._batches) if self._batches else empty
