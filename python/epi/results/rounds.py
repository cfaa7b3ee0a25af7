"""The forecasts of one reference date, and the tables that are made of them."""

import datetime
from dataclasses import dataclass

import numpy as np
import polars as pl

from epi import weighted
from epi.batch import Floats
from epi.readers.hubs import Task
from epi.scenario.archive import Archive


@dataclass(frozen=True)
class Layout:
    """What a round's quantiles stand for. Periods are numbered as in the archive."""

    task: Task
    horizons: list[int]
    #: The hub's levels, together with those that are scored.
    levels: list[float]
    #: The period of horizon 0, and the first whose count was not used.
    origin: int
    end: int


@dataclass(frozen=True)
class LocationForecast:
    #: A row for each level, and a column for each horizon.
    quantiles: Floats
    #: The counts as they were known, up to the layout's `end`.
    past: Floats
    notes: list[str]


@dataclass(frozen=True)
class Round:
    date: datetime.date
    layout: Layout
    forecasts: dict[str, LocationForecast]
    #: Why each location that has no forecast has none.
    failures: dict[str, str]
    notes: list[str]

    def at_levels(self, levels: list[float]) -> Floats:
        """A row for each of these levels, and a column for each row of `cells`."""
        rows = [self.layout.levels.index(level) for level in levels]
        return np.hstack([one.quantiles[rows] for one in self.forecasts.values()])

    def cells(self, archive: Archive) -> pl.DataFrame:
        """A row for each location and horizon."""
        horizons = self.layout.horizons
        ends = [archive.end_of(self.layout.origin + horizon) for horizon in horizons]
        return pl.DataFrame(
            {
                "reference_date": [self.date] * len(horizons) * len(self.forecasts),
                "location": [code for code in self.forecasts for _ in horizons],
                "horizon": horizons * len(self.forecasts),
                "target_end_date": ends * len(self.forecasts),
            }
        )

    def bands(self, archive: Archive) -> pl.DataFrame:
        values = self.at_levels(list(weighted.BANDS.values())).astype(np.int64)
        return self.cells(archive).hstack(
            pl.DataFrame(dict(zip(weighted.BANDS, values, strict=True)))
        )

    def hub_table(self, archive: Archive) -> pl.DataFrame:
        """The rows of the hub's file."""
        task, cells = self.layout.task, self.cells(archive)
        levels = list(task.levels)
        table = cells[np.repeat(np.arange(len(cells)), len(levels))].with_columns(
            pl.col("reference_date").alias(task.date_column),
            target=pl.lit(task.target),
            output_type=pl.lit("quantile"),
            output_type_id=pl.Series(levels * len(cells)),
            value=pl.Series(self.at_levels(levels).T.ravel().astype(np.int64)),
        )
        constants = (pl.lit(own or "NA").alias(name) for name, own in task.constants.items())
        columns = [*task.columns, "output_type", "output_type_id", "value"]
        return table.with_columns(constants).select(list(dict.fromkeys(columns)))


def hub_file_name(date: datetime.date, model: str) -> str:
    return f"{date}-{model}.csv"
