"""The result of a fit: its best run, and what fresh runs at the same parameters do."""

import json
import os
import shutil
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from epi.batch import Floats
from epi.output import replacing, write_text
from epi.readers.cases import Cases
from epi.readers.text import sha256
from epi.results import PROVENANCE_FILE, Recorded
from epi.results.tables import write_csv
from epi.scenario import Scenario, changed, files, keys, writing
from epi.scenario.provenance import recorded

FORMAT = 1
FILES = (
    *("best.csv", "near_best.csv", "history.csv", "best.toml", "fit.json", "report.html"),
    PROVENANCE_FILE,
)
HISTORY = {
    "iteration": pl.Int64,
    "evaluations": pl.Int64,
    "best_loss": pl.Float64,
    "diameter": pl.Float64,
    "clamped_positions": pl.Float64,
    "clamped_velocities": pl.Float64,
    "divisor": pl.Float64,
}


class FitResult(Recorded):
    """The luckiest run of a search: its `parameters`, `loss`, `scale` and `run` number.

    `best_scenario` makes that run again. `best`, `near_best` and `history` are polars tables, as in
    the files of those names. `fresh_losses` are those of new runs at the same parameters.
    """

    def __init__(
        self,
        scenario: Scenario,
        cases: Cases,
        evaluations: int,
        near_best: list[dict[str, Any]],
        replays: Floats,
        history: Floats,
    ) -> None:
        """`replays` has the loss, scale and periods of the best run, then of the fresh ones."""
        super().__init__(scenario)
        self.evaluations = evaluations
        self.parameters: dict[str, float] = dict(near_best[0])
        self.run = int(self.parameters.pop("run"))
        self.loss, self.scale = (float(self.parameters.pop(key)) for key in ("loss", "scale"))
        replay = {key: value for key, value in self.parameters.items() if key != "fit.offset"}
        self.best_scenario = recorded(
            changed(scenario, replay | {"first_run": self.run, "runs": 1})
        )
        self.best = pl.DataFrame(
            {
                "period": np.arange(len(cases.counts)),
                "observed": pl.Series(cases.counts, dtype=pl.Float64),
                "simulated": self.scale * replays[0, 2:],
            }
        )
        self.near_best = pl.DataFrame(near_best)
        self.history = pl.DataFrame(dict(zip(HISTORY, history.T, strict=True))).cast(
            pl.Schema(HISTORY)
        )
        self.fresh_losses: Floats = replays[1:, 0]
        self._cases, self._fresh = cases, self.scale * replays[1:, 2:]

    def __repr__(self) -> str:
        return f"<FitResult: loss {self.loss:.4f} at run {self.run}, {self.parameters}>"

    def _facts(self) -> dict[str, Any]:
        low, median, high = np.quantile(self.fresh_losses, [0.025, 0.5, 0.975]).tolist()
        return {
            "format": FORMAT,
            "method": self.scenario["fit.method"],
            "parameters": self.parameters,
            "loss": self.loss,
            "scale": self.scale,
            "seed": self.seed,
            "run": self.run,
            "evaluations": self.evaluations,
            "fresh_runs": {
                "runs": len(self.fresh_losses),
                "as_good": int(np.count_nonzero(self.fresh_losses <= self.loss)),
                "loss_median": median,
                "loss_low": low,
                "loss_high": high,
            },
            "versions": self.versions,
        }

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write fit.json, best.toml, report.html, provenance.toml and the three tables."""
        from epi.reports.fit import fit_report

        *tables, replay, facts, report, provenance = (Path(folder) / name for name in FILES)
        for table, path in zip((self.best, self.near_best, self.history), tables, strict=True):
            write_csv(table, path)
        self._write_replay(replay)
        write_text(provenance, self.scenario.to_toml())
        write_text(report, fit_report(self, self._facts(), self._cases, self._fresh))
        write_text(facts, json.dumps(self._facts(), indent=2) + "\n")

    def _write_replay(self, path: Path) -> None:
        """It takes a copy of its files along, so that it holds no path of this machine."""
        data = self.best_scenario.to_dict()
        for key, source in files(self.best_scenario).items():
            name = f"inputs/{sha256(source)[:8]}-{source.name}"
            with source.open("rb") as original, replacing(path.parent / name) as copy:
                shutil.copyfileobj(original, copy)
            keys.assign(data, key, name)
        write_text(
            path, "# The best run of a fit. `epi run` makes it again.\n" + writing.to_toml(data)
        )
