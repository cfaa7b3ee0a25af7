"""The result of a comparison: what each scenario averts, run by run against the baseline."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from epi.batch import Floats
from epi.output import write_text
from epi.results import PROVENANCE_FILE, StudyResult
from epi.results.tables import write_csv
from epi.scenario import Scenario
from epi.weighted import mean, total

FILES = ("averted.csv", "ratios.csv", "runs.csv", "compare.png", "report.html", PROVENANCE_FILE)
MEASURES = (
    *("infections", "admissions", "deaths", "peak"),
    *("doses", "detections", "isolation_days", "cost"),
)
_AVERTED = ("mean", "averted", "low", "high", "share", "runs_low", "runs_high", "variance_saved")


class ComparisonResult(StudyResult):
    """The result of a comparison, in polars tables. The first of `names` is the baseline.

    `runs` has each run's measures. `averted` has each measure's `mean`, and the mean by which it
    falls short of the baseline, with a 95% paired interval. `ratios` has doses and costs per case
    averted. If the runs come from filters, only what happens after the day `today` is counted.
    """

    def __init__(
        self,
        scenario: Scenario,
        names: list[str],
        rows: Floats,
        numbers: NDArray[np.uint64],
        shared: int,
        today: int | None = None,
    ) -> None:
        """`rows` is indexed by scenario and run. It has the `MEASURES`, then the daily infections.

        Every `shared` consecutive `numbers` of runs use one network or one filter, so intervals
        treat them as one cluster.
        """
        from scipy.special import stdtrit

        super().__init__(scenario)
        self.names, self._daily, count = names, rows[:, :, len(MEASURES) :], rows.shape[1]
        self.today = today
        _, self._clusters = np.unique(numbers // np.uint64(shared), return_inverse=True)
        if not self._clusters.any():
            # With only one network, the intervals describe that network, and each run counts.
            self._clusters = np.arange(count)
        # Student's t is rounded, because its last bits may differ between versions of scipy.
        self._t = round(float(stdtrit(self._clusters[-1], 0.975)), 6)
        values = {
            name: rows[:, :, place]
            for place, name in enumerate(MEASURES)
            if place == 0 or rows[:, :, place].any()
        }
        labels = {"scenario": np.repeat(names, count), "run": np.tile(numbers, len(names))}
        self.runs = pl.DataFrame(labels | {name: x.ravel() for name, x in values.items()})
        self.runs = self.runs.cast({name: pl.Int64 for name in values if name != "cost"})
        texts = dict.fromkeys(("scenario", "measure"), pl.String)
        self.averted = pl.DataFrame(
            [
                {"scenario": name, "measure": measure, "mean": mean(x[arm])}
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
                if outcome in ("infections", "admissions", "deaths")
            ],
            schema=dict.fromkeys(("scenario", "spent", "per_averted"), pl.String)
            | dict.fromkeys(("ratio", "low", "high"), pl.Float64),
        )

    def _covariance(self, x: Floats, y: Floats) -> float:
        """The covariance of the means of x and y, from their deviations summed by cluster."""
        sums = [np.bincount(self._clusters, one - mean(one)).astype(float) for one in (x, y)]
        return float(total(sums[0] * sums[1])) * len(sums[0]) / (len(sums[0]) - 1) / len(x) ** 2

    def _difference(self, base: Floats, other: Floats) -> dict[str, Any]:
        averted = base - other
        centre, variance = mean(averted), self._covariance(averted, averted)
        unpaired = self._covariance(base, base) + self._covariance(other, other)
        margin, ends = self._t * math.sqrt(variance), np.quantile(averted, [0.025, 0.975])
        return {
            **{"averted": centre, "low": centre - margin, "high": centre + margin},
            "share": centre / mean(base) if base.any() else None,
            **{"runs_low": float(ends[0]), "runs_high": float(ends[1])},
            "variance_saved": 1 - variance / unpaired if unpaired else None,
        }

    def _ratio(self, spent: Floats, averted: Floats) -> dict[str, float]:
        """The ratio of the means, with Fieller's interval if something is clearly averted."""
        top, bottom, t_squared = mean(spent), mean(averted), self._t * self._t
        # The ends of the interval are the roots of a r² - 2 b r + c.
        a = bottom * bottom - t_squared * self._covariance(averted, averted)
        b = top * bottom - t_squared * self._covariance(spent, averted)
        c = top * top - t_squared * self._covariance(spent, spent)
        if bottom <= 0 or a <= 0:
            return {"ratio": top / bottom} if bottom > 0 else {}
        root = math.sqrt(max(b * b - a * c, 0))
        return {"ratio": top / bottom, "low": (b - root) / a, "high": (b + root) / a}

    def __repr__(self) -> str:
        return f"<ComparisonResult: {', '.join(self.names)}; seed {self.seed}>"

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write averted.csv, ratios.csv, runs.csv, compare.png, report.html and provenance.toml."""
        from epi.reports.comparison import comparison_report

        *tables, plot, report, provenance = (Path(folder) / name for name in FILES)
        for table, path in zip((self.averted, self.ratios, self.runs), tables, strict=True):
            write_csv(table, path)
        write_text(provenance, self._provenance())
        shown = self._daily, self.averted, self.ratios, self.today
        write_text(report, comparison_report(self.scenario, *shown, plot))
