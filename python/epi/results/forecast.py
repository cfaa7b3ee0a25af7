"""A forecast: the reported counts of a posterior's runs, carried on past the data."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from epi import weighted
from epi.batch import Floats
from epi.output import write_text
from epi.results import PROVENANCE_FILE, Recorded, scores
from epi.results.scores import LEVELS
from epi.results.tables import write_csv
from epi.scenario import Scenario
from epi.scenario.observations import Series

FORMAT = 1
FILES = (
    "forecast.csv",
    "quantiles.csv",
    "forecast.json",
    "forecast.png",
    "report.html",
    PROVENANCE_FILE,
)
_HUB_COLUMNS = [
    *("reference_date", "target", "horizon", "target_end_date", "location"),
    *("output_type", "output_type_id", "value"),
]
_BANDS = {"low_95": 0.025, "low_50": 0.25, "median": 0.5, "high_50": 0.75, "high_95": 0.975}


@dataclass(frozen=True)
class Outlook:
    """One series over its fitted periods and those ahead. Quantiles have a row for each level."""

    series: Series
    observed: Floats
    quantiles: Floats
    # The periods ahead that have a count to score, and the two forecasts of those counts.
    scored: list[int]
    ours: Floats
    naive: Floats

    @classmethod
    def of(cls, series: Series, runs: Floats, weights: Floats, seed: int) -> "Outlook":
        length, fitted = runs.shape[1], series.fitted
        observed = np.append(series.observed, np.full(length, np.nan))[:length]
        # A count that pools several periods is not one period's, so it is no test of either.
        single = observed.copy()
        single[[period + 1 for period in series.cases.pooled if period + 1 < length]] = np.nan
        scored = [period for period in range(fitted, length) if not np.isnan(single[period])]
        quantiles = weighted.quantiles(runs, weights, LEVELS)
        naive = np.empty((len(LEVELS), 0))
        if scored and not np.isnan(single[:fitted]).all():
            naive = scores.baseline(single[:fitted], scored[-1] + 1 - fitted, seed)
            naive = naive[:, np.array(scored) - fitted]
        else:
            scored = []
        return cls(series, observed, quantiles, scored, quantiles[:, scored], naive)

    def score(self) -> dict[str, Any]:
        observed = self.observed[self.scored]

        def mean(values: Floats) -> float:
            return float(weighted.total(values)) / len(values)

        def of(quantiles: Floats) -> dict[str, float]:
            return {
                "wis": mean(scores.weighted_interval_score(quantiles, observed)),
                "coverage_50": mean(scores.covered(quantiles, observed, 0.5)),
                "coverage_95": mean(scores.covered(quantiles, observed, 0.95)),
            }

        ours, naive = of(self.ours), of(self.naive)
        relative = ours["wis"] / naive["wis"] if naive["wis"] else None
        return {"periods": len(observed), **ours, "baseline": naive, "relative_wis": relative}


class ForecastResult(Recorded):
    """`bands` has the median and the 50% and 95% bands of each period, fitted or ahead. `quantiles`
    has those ahead, in the forecast hubs' layout. `scores` is by series with counts held out.
    """

    def __init__(
        self,
        scenario: Scenario,
        outlooks: list[Outlook],
        horizon: int,
        location: str,
        weights: Floats,
        notes: list[str],
    ) -> None:
        super().__init__(scenario)
        self.horizon, self.notes, self._location = horizon, notes, location
        self._series = [outlook.series for outlook in outlooks]
        self._sizes = {
            "accepted": len(weights),
            "effective_sample_size": weighted.effective_size(weights),
        }
        self.bands = pl.concat(map(_bands, outlooks))
        self.quantiles = pl.concat(_hub_rows(one, outlooks[0].series, location) for one in outlooks)
        self.scores = {one.series.name: one.score() for one in outlooks if one.scored}

    def __repr__(self) -> str:
        return f"<ForecastResult: {self.horizon} periods ahead, seed {self.seed}>"

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write forecast.csv, .json and .png, quantiles.csv, report.html and provenance.toml."""
        from epi.reports.forecast import forecast_report

        bands, quantiles, facts_file, plot, report, provenance = (Path(folder) / n for n in FILES)
        facts = {"format": FORMAT, "horizon": self.horizon, "location": self._location}
        facts |= {"holdout": self.scenario.to_dict()["fit"].get("holdout", 0), **self._sizes}
        facts |= {
            "scores": self.scores,
            "notes": self.notes,
            "seed": self.seed,
            "versions": self.versions,
        }
        write_csv(self.bands, bands)
        write_csv(self.quantiles, quantiles)
        write_text(provenance, self.scenario.to_toml())
        write_text(report, forecast_report(self, facts, self._series, plot))
        write_text(facts_file, json.dumps(facts, indent=2) + "\n")


def _bands(outlook: Outlook) -> pl.DataFrame:
    series, periods = outlook.series, np.arange(len(outlook.observed))
    return pl.DataFrame(
        {
            "series": [series.name] * len(periods),
            "period": periods,
            "date": pl.Series([series.date(period) for period in periods.tolist()], dtype=pl.Date),
            "horizon": periods + 1 - series.fitted,
            "observed": outlook.observed,
        }
        | {name: scores.at_level(outlook.quantiles, level) for name, level in _BANDS.items()}
    ).fill_nan(None)


def _hub_rows(outlook: Outlook, first: Series, location: str) -> pl.DataFrame:
    """All series count from where the first one's data end."""
    series = outlook.series
    ended = (first.fitted * first.cases.period_days - series.shift) // series.cases.period_days
    start = max(ended, series.fitted)
    periods = np.repeat(np.arange(start, len(outlook.observed)), len(LEVELS))
    ends = pl.Series([series.last_date(period) for period in periods.tolist()], dtype=pl.Date)
    return pl.DataFrame({"horizon": periods + 1 - ended, "target_end_date": ends}).with_columns(
        reference_date=pl.lit(first.last_date(first.fitted - 1), dtype=pl.Date),
        target=pl.lit(series.name),
        location=pl.lit(location),
        output_type=pl.lit("quantile"),
        output_type_id=pl.Series(np.resize(LEVELS, len(periods))),
        value=pl.Series(outlook.quantiles[:, start:].T.ravel()),
    )[_HUB_COLUMNS]
