"""A backtest: forecasts from past dates, scored against the latest counts beside the baseline."""

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from epi.output import write_text
from epi.results import PROVENANCE_FILE, StudyResult, scores
from epi.results.rounds import Round, hub_file_name
from epi.results.tables import write_csv
from epi.scenario import Scenario, settings
from epi.scenario.archive import Archive
from epi.scenario.schema.forecast import Forecast

FORMAT = 1
FORECASTS = "forecasts"
_GROUPS = {"date": "reference_date", "horizon": "horizon", "location": "location"}
FILES = (
    *("scores.csv", "backtest.json", "report.html", PROVENANCE_FILE, "scores.png", "forecasts.png"),
    *(f"by_{name}.csv" for name in _GROUPS),
)
_MEANS = ("wis", "baseline_wis", "coverage_50", "coverage_95", "baseline_coverage_95")


class BacktestResult(StudyResult):
    """The result of a backtest.

    `scores` is a polars table with a row for each date, location and horizon whose count is known
    by now. `by_date`, `by_horizon` and `by_location` have their means, and `summary` those of all.
    `quantiles` has the forecasts in the hubs' layout, and `failures` those that could not be made.
    """

    def __init__(
        self,
        scenario: Scenario,
        archive: Archive,
        rounds: list[Round],
        notes: list[str],
        options: str,
    ) -> None:
        super().__init__(scenario)
        self._asked, self._archive = settings(scenario).forecast or Forecast(), archive
        self._options = options
        self._rounds = [one for one in rounds if one.forecasts]
        self.notes = list(dict.fromkeys(notes + [note for one in rounds for note in one.notes]))
        self.failures = [
            {"reference_date": str(one.date), "location": code, "problem": problem}
            for one in rounds
            for code, problem in one.failures.items()
        ]
        self.scores = pl.concat(self._scored(one) for one in self._rounds)
        # The total would count every case twice.
        parts = self.scores.filter(pl.col("location").ne_missing(self._asked.total))
        self.summary = _means(parts)
        self.by_date, self.by_horizon = (
            _means_by(parts, "reference_date"),
            _means_by(parts, "horizon"),
        )
        self.by_location = _means_by(self.scores, "location")

    @property
    def quantiles(self) -> pl.DataFrame:
        tables = (one.hub_table(self._archive) for one in self._rounds)
        return pl.concat(tables, how="diagonal_relaxed")

    def __repr__(self) -> str:
        return f"<BacktestResult: {len(self._rounds)} dates, seed {self.seed}>"

    def _scored(self, made: Round) -> pl.DataFrame:
        """Score the horizons whose counts were not known yet."""
        layout, archive = made.layout, self._archive
        steps = np.array(layout.horizons) + layout.origin - layout.end
        ahead, at = max(int(steps[-1]) + 1, 1), np.maximum(steps, 0)
        counts, naive = [], []
        for code, one in made.forecasts.items():
            later = archive.counts(archive.latest[code], layout.end, layout.end + ahead)
            has_past = not np.isnan(one.past).all()
            counts.append(np.where((steps >= 0) & has_past, later[at], np.nan))
            past = one.past if has_past else np.zeros(1)
            naive.append(scores.baseline(past, ahead, self.seed)[:, at])
        observed, baseline = np.concatenate(counts), np.hstack(naive)
        own = made.at_levels(scores.LEVELS.tolist())
        columns = {
            "observed": observed,
            "wis": scores.weighted_interval_score(own, observed),
            "baseline_wis": scores.weighted_interval_score(baseline, observed),
            "coverage_50": scores.covers(own, observed, 50),
            "coverage_95": scores.covers(own, observed, 95),
            "baseline_coverage_95": scores.covers(baseline, observed, 95),
        }
        return made.bands(archive).hstack(pl.DataFrame(columns)).filter(~np.isnan(observed))

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the scores, the plots, the report, and a hub's file for each date in forecasts/."""
        from epi.reports.backtest import backtest_report

        folder = Path(folder)
        for one in self._rounds:
            name = hub_file_name(one.date, self._asked.model)
            write_csv(one.hub_table(self._archive), folder / FORECASTS / name)
        tables = {name: getattr(self, f"by_{name}") for name in _GROUPS}
        write_csv(self.scores, folder / "scores.csv")
        for name, table in tables.items():
            write_csv(table, folder / f"by_{name}.csv")
        facts = {"format": FORMAT, "dates": [str(one.date) for one in self._rounds]}
        facts |= {"horizons": self._rounds[0].layout.horizons, "summary": self.summary}
        facts |= {"failures": self.failures, "notes": self.notes}
        facts |= {"seed": self.seed, "versions": self.versions}
        write_text(folder / PROVENANCE_FILE, self.scenario.to_toml())
        shown = facts | {"options": self._options}
        page = backtest_report(self.scenario, shown, self._archive, self.scores, tables, folder)
        write_text(folder / "report.html", page)
        write_text(folder / "backtest.json", json.dumps(facts, indent=2) + "\n")


def _means(cells: pl.DataFrame) -> dict[str, Any]:
    """Exact sums make the means the same on every machine."""
    count = len(cells)
    means = {name: math.fsum(cells[name]) / count if count else None for name in _MEANS}
    own, naive = means["wis"], means["baseline_wis"]
    relative = own / naive if own is not None and naive else None
    return {"forecasts": count, "relative_wis": relative, **means}


def _means_by(cells: pl.DataFrame, column: str) -> pl.DataFrame:
    parts = cells.partition_by(column, maintain_order=True)
    schema = {column: cells.schema[column], "forecasts": pl.Int64()}
    schema |= dict.fromkeys(("relative_wis", *_MEANS), pl.Float64())
    rows = [{column: part[column][0], **_means(part)} for part in parts]
    return pl.DataFrame(rows, schema=schema).sort(column)
