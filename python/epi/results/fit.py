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
from epi.readers.tables.text import sha256
from epi.results import PROVENANCE_FILE, StudyResult
from epi.results.tables import write_csv
from epi.scenario import Scenario, changed, keys, writing
from epi.scenario.lowering import lower
from epi.scenario.observations import Observations
from epi.scenario.provenance import recorded
from epi.scenario.schema import Key, properties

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


class FitResult(StudyResult):
    """The luckiest run of a search: its `parameters`, `loss`, `scale` and `run` number.

    `best_scenario` makes that run again. `best`, `near_best` and `history` are polars tables, as in
    the files of those names. `fresh_losses` are those of new runs at the same parameters.
    """

    _HISTORY = HISTORY
    _BEST = "The best run of a fit. `epi run` makes it again."

    def __init__(
        self,
        scenario: Scenario,
        observations: Observations,
        evaluations: int,
        near_best: list[dict[str, Any]],
        replays: Floats,
        history: Floats,
    ) -> None:
        """`replays` has a row of loss, scales and periods for the best run and each fresh one."""
        super().__init__(scenario)
        self.evaluations = evaluations
        self.parameters: dict[str, float] = dict(near_best[0])
        self.run = int(self.parameters.pop("run"))
        self.loss, self.scale = (float(self.parameters.pop(key)) for key in ("loss", "scale"))
        fitted = {k: x for k, x in self.parameters.items() if Key.OBSERVATION not in properties(k)}
        runs = {"first_run": self.run, "runs": observations.fit.runs_per_point}
        best = changed(scenario, {**fitted, **runs, "contacts.networks": None})
        self.best_scenario = recorded(best)
        self._observations, self._scales = observations, replays[0, 1:][: len(observations.series)]
        # Each series has an array, with a row of periods for each replay.
        by_series = zip(observations.series, observations.simulated(replays), strict=True)
        self._simulated = [series.as_observed(rows) for series, rows in by_series]
        self.best = self._by_period([{"simulated": rows[0]} for rows in self._simulated])
        self.near_best = pl.DataFrame(near_best)
        columns = dict(zip(self._HISTORY, history.T, strict=True))
        self.history = pl.DataFrame(columns).cast(pl.Schema(self._HISTORY))
        self.fresh_losses: Floats = replays[1:, 0]

    def _by_period(self, columns: list[dict[str, Floats]]) -> pl.DataFrame:
        """Tabulate each series' counts beside its columns, with its name if there are several."""
        tables = []
        for series, own in zip(self._observations.series, columns, strict=True):
            counts = {"period": range(series.fitted), "observed": series.observed[: series.fitted]}
            tables.append(pl.DataFrame(counts | own).with_columns(series=pl.lit(series.name)))
        table = pl.concat(tables).fill_nan(None)
        return table if len(tables) > 1 else table.drop("series")

    def __repr__(self) -> str:
        return f"<FitResult: loss {self.loss:.4f} at run {self.run}, {self.parameters}>"

    def _facts(self) -> dict[str, Any]:
        """The content of fit.json."""
        series = self._observations.series
        scales = {one.name: scale for one, scale in zip(series, self._scales.tolist(), strict=True)}
        return {
            "format": FORMAT,
            "method": self.scenario["fit.method"],
            "parameters": self.parameters,
            "loss": self.loss,
            "scale": self.scale,
            **({"scales": scales} if len(scales) > 1 else {}),
            "seed": self.seed,
            "run": self.run,
            "evaluations": self.evaluations,
            **self._method_facts(),
            "versions": self.versions,
        }

    def _method_facts(self) -> dict[str, Any]:
        finite = np.minimum(self.fresh_losses, np.finfo(float).max)
        low, median, high = np.quantile(finite, [0.025, 0.5, 0.975]).tolist()
        as_good = int(np.count_nonzero(self.fresh_losses <= self.loss))
        losses = {"loss_median": median, "loss_low": low, "loss_high": high}
        return {"fresh_runs": {"runs": len(finite), "as_good": as_good, **losses}}

    def _tables(self) -> dict[str, pl.DataFrame]:
        return {"best.csv": self.best, "near_best.csv": self.near_best, "history.csv": self.history}

    def _report(self) -> str:
        from epi.reports.fit import fit_report

        facts = self._facts() | {"r0": lower(self.best_scenario).r0()[0]}
        tables = self._simulated, self.fresh_losses, self.near_best, self.history
        return fit_report(self.scenario, facts, self._observations, *tables)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write fit.json, best.toml, report.html, provenance.toml and the tables."""
        folder = Path(folder)
        for name, table in self._tables().items():
            write_csv(table, folder / name)
        self._write_best_scenario(folder / "best.toml")
        write_text(folder / PROVENANCE_FILE, self._provenance())
        write_text(folder / "report.html", self._report())
        write_text(folder / "fit.json", json.dumps(self._facts(), indent=2) + "\n")

    def _write_best_scenario(self, path: Path) -> None:
        """Copy the scenario's input files beside it, so that it holds no path of this machine."""
        data = self.best_scenario.to_dict()
        for _, table, place in keys.file_names(data):
            source = Path(table[place])
            name = f"inputs/{sha256(source)[:8]}-{source.name}"
            with source.open("rb") as original, replacing(path.parent / name) as copy:
                shutil.copyfileobj(original, copy)
            table[place] = name
        write_text(path, f"# {self._BEST}\n" + writing.to_toml(data))
