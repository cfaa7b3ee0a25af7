"""The result of a sweep: a summary of each run, and of each point.

A sweep can have more runs than fit in memory, so its journal is read a part at a time.
"""

import os
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import polars as pl
from numpy.typing import NDArray

from epi import weighted
from epi.batch import Outcome
from epi.forks import require_polars
from epi.machine import require_memory
from epi.output import write_text
from epi.results import PROVENANCE_FILE, StudyResult, warn_of_survivors
from epi.results.sensitivity import sobol_indices
from epi.results.tables import write_csv
from epi.results.variance import components
from epi.scenario import Scenario, settings
from epi.scenario.sweep_grid import MAJOR, Grid

FILES = (
    *("runs.csv", "summary.csv", "ranking.csv", "sensitivity.csv", "variance.csv", "phases.csv"),
    *("sweep.png", "heat_maps.png", "phases.png", "report.html", PROVENANCE_FILE),
)
MEASURES = ("total_infections", "peak", "peak_day", "last_day")
MOST_RANKED = 1000
_QUANTILES = {"median": 0.5, "low": 0.025, "high": 0.975}
_PART_ROWS = 1 << 14
_MOST_PLOTTED = 50_000

# A part has the numbers of some evaluations or points, and their rows from the journal.
Part: TypeAlias = tuple[NDArray[np.int64], Outcome]


class SweepResult(StudyResult):
    """The result of a sweep, in polars tables that are each made when first used.

    `runs` has a row for each run. `summary` has one for each point, with the mean, median, and
    2.5% (low) and 97.5% (high) quantiles of each measure. `ranking` has the points that are closest
    to the data, and `sensitivity` the Sobol indices; each is None unless `[design]` asks for it.
    `variance` is None unless the scenario has `contacts.networks`.
    """

    def __init__(
        self, scenario: Scenario, grid: Grid, journal: Sequence[Outcome], told: list[range]
    ) -> None:
        """`told` has the evaluations that the journal holds. An unfinished sweep may have gaps."""
        super().__init__(scenario)
        self.points: int = grid.size
        self._grid, self._journal, self._told = grid, journal, told
        self._runs, self._count = settings(scenario).runs, sum(map(len, told))
        self._networks = settings(scenario).contacts.networks
        #: The user's own measurements of each run, and of each step, if `measure` was given.
        self.measurements: pl.DataFrame | None = None
        self.steps: pl.DataFrame | None = None
        self._complete = self._count == grid.size * self._runs
        self._measures = (*MEASURES, "loss") if grid.design.rank else MEASURES
        if settings(scenario).until and "days" not in grid.keys:
            days = settings(scenario).days
            ends = (self._values(rows, "last_day") for _, rows in self._parts())
            warn_of_survivors(sum(int((last == days).sum()) for last in ends), days)

    def __repr__(self) -> str:
        return f"<SweepResult: {self.points} points, {self._count} runs, seed {self.seed}>"

    def _parts(self) -> Iterator[Part]:
        spans, left = iter(self._told), range(0)
        for piece in self._journal:
            while len(piece):
                left = left or next(span for span in spans if span)
                rows, piece = np.split(piece, [min(len(left), _PART_ROWS)])
                yield np.arange(left.start, left.start + len(rows)), rows
                left = left[len(rows) :]

    def _values(self, rows: Outcome, measure: str) -> Outcome:
        """Pick one measure. A row ends in the `MEASURES`, and if ranked starts with the loss."""
        if measure == "loss":
            return rows[..., 0]
        return rows[..., MEASURES.index(measure) - len(MEASURES)].astype(np.int64)

    def _whole_points(self) -> Iterator[Part]:
        """Yield the points that have all of their runs, with rows indexed by point and run."""
        held: list[Part] = []
        for part in self._parts():
            held.append(part)
            if sum(len(numbers) for numbers, _ in held) >= max(_PART_ROWS, self._runs):
                yield self._take_whole(held)
        if held:
            yield self._take_whole(held)

    def _take_whole(self, held: list[Part]) -> Part:
        """Take the complete points out of `held`, and leave the runs of an incomplete last one."""
        numbers, rows = (np.concatenate(column) for column in zip(*held, strict=True))
        points, counts = np.unique(numbers // self._runs, return_counts=True)
        whole = counts == self._runs
        held[:] = [] if whole[-1] else [(numbers[-counts[-1] :], rows[-counts[-1] :])]
        return points[whole], rows[np.repeat(whole, counts)].reshape(-1, self._runs, rows.shape[1])

    def _run_table(self, numbers: NDArray[np.int64], rows: Outcome) -> pl.DataFrame:
        require_polars()
        points, places = np.divmod(numbers, self._runs)
        first = np.uint64(settings(self.scenario).first_run)
        return self._grid.table(points).with_columns(
            pl.Series("run", first + places.astype(np.uint64)),
            *(pl.Series(name, self._values(rows, name)) for name in self._measures),
            *([pl.Series("scale", rows[:, 1])] if self._grid.design.rank else []),
        )

    def _point_table(self, points: NDArray[np.int64], rows: Outcome) -> pl.DataFrame:
        require_polars()
        columns = []
        for name in self._measures:
            values = self._values(rows, name)
            columns.append(pl.Series(f"{name}_mean", weighted.total(values.T) / self._runs))
            quantiles = np.quantile(values, list(_QUANTILES.values()), axis=1)
            quantiles = quantiles.round(6 if name == "loss" else 3)
            columns += map(pl.Series, [f"{name}_{which}" for which in _QUANTILES], quantiles)
            if name == "loss":
                columns.append(pl.Series("loss_best", values.min(axis=1)))
        return self._grid.table(points).with_columns(pl.lit(self._runs).alias("runs"), *columns)

    def _require_memory(self, rows: int, columns: int) -> None:
        needed = 16.0 * rows * (columns + len(self._grid.keys))
        require_memory(needed, f"a table of {rows:,} rows", "Save the sweep, and scan its files")

    @cached_property
    def runs(self) -> pl.DataFrame:
        self._require_memory(self._count, 7)
        return pl.concat(self._run_table(*part) for part in self._parts())

    @cached_property
    def summary(self) -> pl.DataFrame:
        self._require_memory(self._count // self._runs, 22)
        return pl.concat(self._point_table(*part) for part in self._whole_points())

    @cached_property
    def ranking(self) -> pl.DataFrame | None:
        if not self._grid.design.rank:
            return None
        best: list[pl.DataFrame] = []
        for part in self._whole_points():
            both = pl.concat([*best, self._point_table(*part)])
            best = [both.sort("loss_mean", maintain_order=True).head(MOST_RANKED).rechunk()]
        return best[0].with_row_index("rank", offset=1)

    @cached_property
    def sensitivity(self) -> pl.DataFrame | None:
        if not (self._grid.design.sensitivity and self._complete):
            return None
        tables = []
        for name in self._measures:
            sums = [weighted.total(self._values(rows, name).T) for _, rows in self._whole_points()]
            means = np.concatenate(sums) / self._runs
            tables.append(sobol_indices(self._grid, name, means, self.seed))
        return pl.concat(tables)

    def _outcomes(self, points: NDArray[np.int64], rows: Outcome) -> tuple[Any, Any]:
        """Whether each run infected many people, and whether it had a case on its last day."""
        table = self._grid.table(points)
        days = table["days"].to_numpy() if "days" in table else settings(self.scenario).days
        spreads = MAJOR * self._grid.people(points) <= self._values(rows, "total_infections").T
        return spreads, days == self._values(rows, "last_day").T

    def _phases(self, points: NDArray[np.int64], rows: Outcome) -> pl.DataFrame:
        spreads, persists = self._outcomes(points, rows)
        return self._grid.table(points).with_columns(
            fades=np.mean(~spreads & ~persists, axis=0),
            epidemic=np.mean(spreads & ~persists, axis=0),
            persists=np.mean(persists, axis=0),
        )

    def _variances(self) -> Iterator[pl.DataFrame]:
        for points, rows in self._whole_points():
            measures = {name: self._values(rows, name) for name in self._measures}
            table = components(measures, self._networks or 1)
            yield self._grid.table(np.repeat(points, len(measures))).hstack(table)

    @cached_property
    def variance(self) -> pl.DataFrame | None:
        return pl.concat(self._variances()) if self._networks else None

    def _plotted(self) -> pl.DataFrame:
        """The runs to plot. Of too many, a sample is spread evenly by the golden ratio."""
        share, tables = min(_MOST_PLOTTED / self._count, 1.0), []
        for numbers, rows in self._parts():
            chosen = numbers * 0.6180339887498949 % 1 < share
            table = self._run_table(numbers[chosen], rows[chosen])
            points = numbers[chosen] // self._runs
            spreads, persists = self._outcomes(points, rows[chosen])
            tables.append(table.with_columns(point=points, spreads=spreads, persists=persists))
        return pl.concat(tables)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the tables, the plots, report.html and provenance.toml."""
        from epi.reports.sweep import sweep_report

        folder = Path(folder)
        write_csv((self._run_table(*part) for part in self._parts()), folder / "runs.csv")
        write_csv((self._point_table(*p) for p in self._whole_points()), folder / "summary.csv")
        write_csv((self._phases(*part) for part in self._whole_points()), folder / "phases.csv")
        if self._networks:
            write_csv(self._variances(), folder / "variance.csv")
        for name in ("ranking", "sensitivity", "measurements", "steps"):
            if (table := getattr(self, name)) is not None:
                write_csv(table, folder / f"{name}.csv")
        write_text(folder / PROVENANCE_FILE, self._provenance())
        if self._complete:
            tables = self._plotted(), self._measures, self.ranking, self.sensitivity
            page = sweep_report(self.scenario, self._grid, *tables, folder)
            write_text(folder / "report.html", page)
