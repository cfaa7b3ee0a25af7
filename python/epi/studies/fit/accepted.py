"""The accepted runs of a finished posterior, from its result or from its folder."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from epi._kernel import KERNEL_VERSION
from epi.batch import Floats
from epi.errors import InputError
from epi.readers.tables.text import read_text
from epi.results import PROVENANCE_FILE
from epi.results.fit import FitResult
from epi.results.posterior import PosteriorResult
from epi.scenario import Scenario, load, retitled

_MAX_BYTES = 200_000_000
_NO_POSTERIOR = 'a swarm finds one lucky run, not a posterior; fit with method = "abc" or "filter"'


@dataclass(frozen=True)
class Accepted:
    scenario: Scenario
    # The table has the columns of accepted.csv.
    table: pl.DataFrame
    notes: list[str]

    @classmethod
    def of(cls, result: FitResult) -> "Accepted":
        if not isinstance(result, PosteriorResult):
            raise InputError(_NO_POSTERIOR)
        return cls(result.scenario, result.near_best, result.notes)

    @classmethod
    def read(cls, folder: Path) -> "Accepted":
        if not (folder / "fit.json").is_file():
            raise InputError(f"{folder} has no fit.json: it is not the folder of a finished fit")
        scenario = retitled(load(folder / PROVENANCE_FILE), folder.absolute().name)
        if scenario["fit.method"] == "pso":
            raise InputError(f"{folder}: {_NO_POSTERIOR}")
        if (kernel := scenario["provenance.kernel_version"]) != KERNEL_VERSION:
            raise InputError(
                f"{folder} was made with kernel {kernel}, whose draws differ; fit again"
            )
        table, facts = (
            read_text(folder / n, _MAX_BYTES).text for n in ("accepted.csv", "fit.json")
        )
        try:
            rows = pl.read_csv(table.encode(), infer_schema=False).cast(pl.Float64)
            numbers = rows.select("run", "loss", "weight").to_numpy()
            if (numbers >= 0).all() and 0 < numbers[:, 2].sum() < np.inf:
                return cls(scenario, rows, list(map(str, json.loads(facts)["notes"])))
        except (pl.exceptions.PolarsError, ValueError, LookupError, TypeError):
            pass
        raise InputError(
            f"{folder}: accepted.csv or fit.json is not as epi wrote it. "
            "The command that made them writes them again"
        )

    @property
    def runs(self) -> NDArray[np.uint64]:
        return self.table["run"].to_numpy().astype(np.uint64)

    def column(self, name: str) -> Floats:
        if name not in self.table.columns:
            raise InputError(f"accepted.csv has no column {name}")
        return self.table[name].to_numpy().astype(float)
