"""The result of a comparison: what each scenario averts, run by run against the baseline."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from epi.batch import Floats, run_numbers
from epi.output import write_text
from epi.results import PROVENANCE_FILE, Recorded
from epi.results.tables import write_csv
from epi.scenario import Scenario, settings
from epi.weighted import total

FILES = ("averted.csv", "ratios.csv", "runs.csv", "compare.png", "report.html", PROVENANCE_FILE)
MEASURES = (
    *("infections", "admissions", "deaths", "peak"),
    *("doses", "detections", "isolation_days", "cost"),
)
OUTCOMES = MEASURES[:4]
_AVERTED = ("mean", "averted", "low", "high", "share", "runs_low", "runs_high", "variance_saved")


class ComparisonResult(Recorded):
    """Polars tables. The first of `names` is the baseline.

    `runs` has each run's measures. `averted` has each measure's `mean`, and the mean by which it
    falls short of the baseline, with a 95% paired interval. `ratios` has doses and costs per case
    averted.
    """

    def __init__(self, scenario: Scenario, names: list[str], rows: Floats, shared: int) -> None:
        """`rows` is by scenario and run: the `MEASURES`, and then the infections of each day.

        Each `shared` runs in a row have one network, and so are not independent.
        """
        from scipy.special import stdtrit

        super().__init__(scenario)
        self.names, self._daily, count = names, rows[:, :, len(MEASURES) :], rows.shape[1]
        numbers = run_numbers(settings(scenario).first_run, count)
        _, self._clusters = np.unique(numbers // np.uint64(shared), return_inverse=True)
        if not self._clusters.any():
            # With only one network, the intervals are of that network.
            self._clusters = np.arange(count)
        # Rounded, so that the last bits of scipy's can't show.
        self._reach = round(float(stdtrit(self._clusters[-1], 0.975)), 6)
        values = {
            name: rows[:, :, place]
            for place, name in enumerate(MEASURES)
            if place == 0 or rows[:, :, place].any()
        }
        self.runs = pl.DataFrame(
            {"scenario": np.repeat(names, count)}
            | {"run": np.tile(numbers, len(names))}
            | {
                n: x.ravel() if n == "cost" else x.ravel().astype(np.int64)
                for n, x in values.items()
            }
        )
        texts = dict.fromkeys(("scenario", "measure"), pl.String)
        self.averted = pl.DataFrame(
            [
                {"scenario": name, "measure": measure, "mean": _mean(x[arm])}
                | (self._difference(x[0], x[arm]) if arm else {})
                for arm, name in enumerate(names)
                for measure, x in values.items()
            ],
            schema=texts | dict.fromkeys(_AVERTED, pl.Float64),
        )
        self.ratios = pl.DataFrame(
            [
                {"scenario": name, "spent": spent, "per_averted": outcome}
                | self._ratio(values[spent][arm] - values[spent][0], x[0] - x[arm])
                for arm, name in enumerate(names)
                for spent in ("doses", "cost")
                if spent in values and (values[spent][arm] != values[spent][0]).any()
                for outcome, x in values.items()
                if outcome in OUTCOMES[:3]
            ],
            schema=dict.fromkeys(("scenario", "spent", "per_averted"), pl.String)
            | dict.fromkeys(("ratio", "low", "high"), pl.Float64),
        )

    def _covariance(self, x: Floats, y: Floats) -> float:
        """Of their means, from the sums of the errors on each network."""
        sums = [np.bincount(self._clusters, one - _mean(one)).astype(float) for one in (x, y)]
        return float(total(sums[0] * sums[1])) * len(sums[0]) / (len(sums[0]) - 1) / len(x) ** 2

    def _difference(self, base: Floats, other: Floats) -> dict[str, Any]:
        averted, apart = base - other, self._covariance(base, base) + self._covariance(other, other)
        mean, variance = _mean(averted), self._covariance(averted, averted)
        margin, ends = self._reach * math.sqrt(variance), np.quantile(averted, [0.025, 0.975])
        return {
            **{"averted": mean, "low": mean - margin, "high": mean + margin},
            "share": mean / _mean(base) if base.any() else None,
            **{"runs_low": float(ends[0]), "runs_high": float(ends[1])},
            "variance_saved": 1 - variance / apart if apart else None,
        }

    def _ratio(self, spent: Floats, averted: Floats) -> dict[str, float]:
        """By Fieller's theorem. There is no interval unless something is clearly averted."""
        top, bottom, reach = _mean(spent), _mean(averted), self._reach * self._reach
        square = bottom * bottom - reach * self._covariance(averted, averted)
        if bottom <= 0 or square <= 0:
            return {"ratio": top / bottom} if bottom > 0 else {}
        cross = top * bottom - reach * self._covariance(spent, averted)
        root = math.sqrt(
            max(cross * cross - square * (top * top - reach * self._covariance(spent, spent)), 0)
        )
        return {
            "ratio": top / bottom,
            "low": (cross - root) / square,
            "high": (cross + root) / square,
        }

    def __repr__(self) -> str:
        return f"<ComparisonResult: {', '.join(self.names)}; seed {self.seed}>"

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write averted.csv, ratios.csv, runs.csv, compare.png, report.html and provenance.toml."""
        from epi.reports.comparison import comparison_report

        *tables, plot, report, provenance = (Path(folder) / name for name in FILES)
        for table, path in zip((self.averted, self.ratios, self.runs), tables, strict=True):
            write_csv(table, path)
        write_text(provenance, self.scenario.to_toml())
        write_text(report, comparison_report(self, self._daily, text_tables(self), plot))


def _mean(values: Floats) -> float:
    return float(total(values)) / len(values)


def text_tables(result: ComparisonResult) -> list[tuple[list[str], list[list[str]]]]:
    """Headers and rows: one table for each measure, and one of the ratios."""

    def number(value: float | None) -> str:
        return "" if value is None else f"{value + 0:,.{0 if abs(value) >= 100 else 2}f}"

    def span(low: float | None, high: float | None) -> str:
        return "" if low is None else f"{number(low)} to {number(high)}"

    def percent(share: float | None) -> str:
        return "" if share is None else f"{share:.0%}"

    tables = []
    for (measure,), part in result.averted.group_by("measure", maintain_order=True):
        rows = [
            [
                *(row["scenario"], number(row["mean"]), number(row["averted"])),
                *(span(row["low"], row["high"]), percent(row["share"])),
                *(span(row["runs_low"], row["runs_high"]), percent(row["variance_saved"])),
            ]
            for row in part.to_dicts()
        ]
        header = [measure.replace("_", " "), "mean", "saved" if measure == "cost" else "averted"]
        header += ["95% interval", "share", "in 95% of runs", "pairing saves"]
        width = None if measure in (*OUTCOMES, "cost") else 2
        tables.append((header[:width], [row[:width] for row in rows]))
    rows = [
        [
            name,
            f"{spent} per {outcome.removesuffix('s')} averted",
            number(ratio) or "none averted",
            span(*ends),
        ]
        for name, spent, outcome, ratio, *ends in result.ratios.rows()
    ]
    return tables + [(["", "", "ratio", "95% interval"], rows)] * bool(rows)
