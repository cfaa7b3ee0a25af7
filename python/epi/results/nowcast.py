"""A nowcast: what the latest counts will come to once all their reports are in."""

import datetime
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from epi.delays import Completeness
from epi.results.tables import write_csv
from epi.weighted import BANDS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = ("nowcast.csv", "nowcast.png")


class NowcastResult:
    """The result of a nowcast.

    `bands` is a polars table with a row for each series and period: its first day in `date`, the
    count `reported` so far, the `share` of the eventual count that this is, that share's squared
    coefficient of variation in `variance`, and the eventual count's median and 50% and 95% bands.
    `open` marks the periods that may still change. `as_of` is the date of the latest version used.
    """

    def __init__(
        self, estimates: Mapping[str, Completeness], as_of: datetime.date, notes: list[str]
    ) -> None:
        self.as_of, self.notes = as_of, notes
        self.bands = pl.concat(_rows(name, one) for name, one in estimates.items())

    def __repr__(self) -> str:
        return f"<NowcastResult: {self.bands['series'].n_unique()} series, as of {self.as_of}>"

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the latest counts and their bands, in a .png, .svg or .pdf if `path` is given."""
        from epi.output import check_writable
        from epi.reports.nowcast import nowcast
        from epi.reports.plots import draw

        if path is not None:
            check_writable(path := Path(path), (".png", ".svg", ".pdf"))
        return draw(nowcast, path, self.bands, self.as_of)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write nowcast.csv and nowcast.png."""
        table, plot = (Path(folder) / name for name in FILES)
        write_csv(self.bands, table)
        self.plot(plot)


def _rows(name: str, estimate: Completeness) -> pl.DataFrame:
    cases, periods = estimate.cases, len(estimate.share)
    starts = np.array([*map(cases.start, range(periods))], "timedelta64[D]")
    return pl.DataFrame(
        {"series": [name] * periods, "date": np.datetime64(cases.first_date, "D") + starts}
        | {"open": np.arange(periods) >= periods - estimate.open_periods}
        | {"reported": np.array(cases.counts, dtype=np.float64)}
        | {"share": estimate.share, "variance": estimate.variance}
        | dict(zip(BANDS, estimate.quantiles(list(BANDS.values())), strict=True))
    ).fill_nan(None)
