"""A forecast: the reported counts of a posterior's runs, carried on past the data."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from epi import weighted
from epi.batch import Floats
from epi.output import write_text
from epi.results import PROVENANCE_FILE, StudyResult, scores
from epi.results.scores import LEVELS
from epi.results.tables import write_csv
from epi.scenario import Scenario
from epi.scenario.observations import Series

FORMAT = 1
FILES = (
    *("forecast.csv", "quantiles.csv", "forecast.json", "forecast.png", "report.html"),
    PROVENANCE_FILE,
)
_HUB_COLUMNS = [
    *("reference_date", "target", "horizon", "target_end_date", "location"),
    *("output_type", "output_type_id", "value"),
]


class SeriesForecast:
    """The forecast of one series, over its fitted periods and the periods ahead."""

    def __init__(self, series: Series, runs: Floats, weights: Floats) -> None:
        self.series, length = series, runs.shape[1]
        self.observed = np.append(series.observed, np.full(length, np.nan))[:length]
        #: A row for each of `LEVELS`, and a column for each period.
        self.quantiles = weighted.quantiles(runs, weights, LEVELS)

    def score(self, seed: int) -> dict[str, Any] | None:
        """Score this forecast and the naive baseline on the held-out counts, if there are any."""
        counts, fitted = self.observed.copy(), self.series.fitted
        # A count that pools several periods can't test the forecast of any one of them.
        counts[[at + 1 for at in self.series.cases.pooled if at + 1 < len(counts)]] = np.nan
        held_out = np.flatnonzero(~np.isnan(counts[fitted:]))
        if not len(held_out) or np.isnan(counts[:fitted]).all():
            return None
        baseline = scores.baseline(counts[:fitted], int(held_out[-1]) + 1, seed)
        own = scores.means(self.quantiles[:, fitted + held_out], counts[fitted + held_out])
        naive = scores.means(baseline[:, held_out], counts[fitted + held_out])
        relative = own["wis"] / naive["wis"] if naive["wis"] else None
        return {"periods": len(held_out), **own, "baseline": naive, "relative_wis": relative}

    def bands(self) -> pl.DataFrame:
        series, periods = self.series, np.arange(len(self.observed))
        dates = pl.Series([series.date(period) for period in periods.tolist()], dtype=pl.Date)
        return pl.DataFrame(
            {"series": [series.name] * len(periods), "period": periods, "date": dates}
            | {"horizon": periods + 1 - series.fitted, "observed": self.observed}
            | {name: scores.at_level(self.quantiles, at) for name, at in weighted.BANDS.items()}
        ).fill_nan(None)

    def hub_rows(self, first: Series, location: str) -> pl.DataFrame:
        """The quantiles in the hubs' layout. Horizons count from the end of the `first` series."""
        series = self.series
        ended = series.cases.ended_within(first.cases.start(first.fitted) - series.shift)
        start = max(ended, series.fitted)
        periods = np.repeat(np.arange(start, len(self.observed)), len(LEVELS))
        ends = pl.Series([series.last_date(period) for period in periods.tolist()], dtype=pl.Date)
        return pl.DataFrame({"horizon": periods + 1 - ended, "target_end_date": ends}).with_columns(
            reference_date=pl.lit(first.last_date(first.fitted - 1), dtype=pl.Date),
            target=pl.lit(series.name),
            location=pl.lit(location),
            output_type=pl.lit("quantile"),
            output_type_id=pl.Series(np.resize(LEVELS, len(periods))),
            value=pl.Series(self.quantiles[:, start:].T.ravel()),
        )[_HUB_COLUMNS]


class ForecastResult(StudyResult):
    """The result of a forecast.

    `bands` is a polars table with the median and the 50% and 95% bands of each period, fitted or
    ahead. `quantiles` has the periods ahead, in the forecast hubs' layout. `scores` has an entry
    for each series with counts that were held out.
    """

    def __init__(
        self,
        scenario: Scenario,
        forecasts: list[SeriesForecast],
        horizon: int,
        location: str,
        weights: Floats,
        notes: list[str],
    ) -> None:
        super().__init__(scenario)
        self.horizon, self.notes, self._location = horizon, notes, location
        self._series = [one.series for one in forecasts]
        size = weighted.effective_size(weights)
        self._sizes = {"accepted": len(weights), "effective_sample_size": size}
        self.bands = pl.concat(one.bands() for one in forecasts)
        self.quantiles = pl.concat(one.hub_rows(self._series[0], location) for one in forecasts)
        self.scores = {one.series.name: x for one in forecasts if (x := one.score(self.seed))}

    def __repr__(self) -> str:
        return f"<ForecastResult: {self.horizon} periods ahead, seed {self.seed}>"

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write forecast.csv, .json and .png, quantiles.csv, report.html and provenance.toml."""
        from epi.reports.forecast import forecast_report

        bands, quantiles, facts_file, plot, report, provenance = (Path(folder) / n for n in FILES)
        facts = {"format": FORMAT, "horizon": self.horizon, "location": self._location}
        facts |= {"holdout": self.scenario.to_dict()["fit"].get("holdout", 0), **self._sizes}
        facts |= {"scores": self.scores, "notes": self.notes}
        facts |= {"seed": self.seed, "versions": self.versions}
        write_csv(self.bands, bands)
        write_csv(self.quantiles, quantiles)
        write_text(provenance, self.scenario.to_toml())
        write_text(report, forecast_report(self.scenario, facts, self._series, self.bands, plot))
        write_text(facts_file, json.dumps(facts, indent=2) + "\n")
