"""The result of a sweep: a summary of each run, and of each point."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from epi.output import write_text
from epi.results import PROVENANCE_FILE, Recorded
from epi.results.tables import write_csv
from epi.scenario import Scenario, settings, title

FILES = ("runs.csv", "summary.csv", "sweep.png", PROVENANCE_FILE)
MEASURES = ("total_infections", "peak", "peak_day", "last_day")
_QUANTILES = {"median": 0.5, "low": 0.025, "high": 0.975}


class SweepResult(Recorded):
    """Two polars tables, each beginning with the swept keys.

    `runs` has a row for each run. `summary` has one for each point, with the mean, median, and
    2.5% (low) and 97.5% (high) quantiles of each measure.
    """

    def __init__(
        self,
        scenario: Scenario,
        axes: dict[str, list[Any]],
        outcome: NDArray[np.int64],
        told: NDArray[np.int64],
    ) -> None:
        """`told` numbers the rows of `outcome`: a sweep that is under way has only some."""
        super().__init__(scenario)
        first, runs = settings(scenario).first_run, settings(scenario).runs
        self._axes = {key: _column(key, values) for key, values in axes.items()}
        places = np.indices([len(values) for values in axes.values()]).reshape(len(axes), -1)
        points = pl.DataFrame(
            [v.gather(p) for v, p in zip(self._axes.values(), places, strict=True)]
        )
        numbers = np.uint64(first) + np.arange(runs, dtype=np.uint64)
        at_point, at_run = np.divmod(told, runs)
        self.runs: pl.DataFrame = points[at_point].with_columns(
            pl.Series("run", numbers[at_run]),
            *(pl.Series(name, outcome[:, place]) for place, name in enumerate(MEASURES)),
        )
        whole = np.bincount(at_point, minlength=len(points)) == runs
        self._complete, points = bool(whole.all()), points.filter(whole)
        self._by_point = outcome[whole[at_point]].reshape(len(points), runs, len(MEASURES))
        columns = []
        for place, name in enumerate(MEASURES):
            values = self._by_point[:, :, place]
            # Whole numbers add exactly, so the order of the sum can't show.
            columns.append(pl.Series(f"{name}_mean", values.sum(axis=1) / runs))
            quantiles = np.quantile(values, list(_QUANTILES.values()), axis=1).round(3)
            for which, quantile in zip(_QUANTILES, quantiles, strict=True):
                columns.append(pl.Series(f"{name}_{which}", quantile))
        self.summary: pl.DataFrame = points.with_columns(pl.lit(runs).alias("runs"), *columns)

    def __repr__(self) -> str:
        return f"<SweepResult: {len(self.summary)} points, {len(self.runs)} runs, seed {self.seed}>"

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write runs.csv, summary.csv, sweep.png and provenance.toml."""
        from epi.reports import plots

        runs, summary, plot, provenance = (Path(folder) / name for name in FILES)
        write_csv(self.runs, runs)
        write_csv(self.summary, summary)
        write_text(provenance, self.scenario.to_toml())
        if not self._complete:
            return
        shape = [*map(len, self._axes.values()), -1]
        measures = {m: self._by_point[:, :, i].reshape(shape) for i, m in enumerate(MEASURES)}
        axes = {key: values.to_list() for key, values in self._axes.items()}
        plots.draw(plots.sweep, plot, axes, measures, f"{title(self.scenario)}, seed {self.seed}")


def _column(key: str, values: list[Any]) -> pl.Series:
    """Numbers stay numbers. Anything else becomes text, with tables and lists as JSON."""
    if all(type(value) is int for value in values):
        return pl.Series(key, values, dtype=pl.Int64)
    if all(type(value) in (int, float) for value in values):
        return pl.Series(key, [float(value) for value in values])
    return pl.Series(key, [v if isinstance(v, str) else json.dumps(v) for v in values])
