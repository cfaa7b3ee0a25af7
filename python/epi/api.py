"""The public functions: each puts a study on this machine's threads."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from epi.executors.driver import drive, drive_in_folder
from epi.executors.local import Threads
from epi.scenario import Scenario, load, naming
from epi.studies.runs import Runs

if TYPE_CHECKING:
    from epi.results.fit import FitResult
    from epi.results.runs import Result
    from epi.results.sweep import SweepResult

Source: TypeAlias = Scenario | str | os.PathLike[str]


def simulate(
    scenario: Source, *, runs: int | None = None, seed: int | None = None, jobs: int | None = None
) -> "Result":
    """Run a scenario, and keep every day of every run.

    `runs` and `seed` replace the scenario's. `jobs` is the number of threads, by default one a
    core; it never changes the result.

        result = epi.simulate("nueva-esparta", runs=100, seed=1)
        result["infections"].sum(axis=1)
    """
    scenario = _with(scenario, runs=runs, seed=seed)
    with naming(scenario):
        study = Runs(scenario)
    return drive(study, Threads(jobs, sliced=False))


def sweep(
    scenario: Source,
    *,
    out: str | os.PathLike[str] | None = None,
    runs: int | None = None,
    seed: int | None = None,
    jobs: int | None = None,
) -> "SweepResult":
    """Make the same runs at every point of the scenario's `[sweep]` grid, and summarise each.

    With `out`, the sweep saves to that folder as it goes, takes up what it finds saved there, and
    writes its files there at the end.

        epi.sweep("bogota", runs=20, seed=1).summary
    """
    from epi.studies.sweep import Sweep

    scenario, folder = _with(scenario, runs=runs, seed=seed), None if out is None else Path(out)
    return drive_in_folder(Sweep, scenario, folder, Threads(jobs, sliced=True))


def fit(
    scenario: Source,
    *,
    out: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    jobs: int | None = None,
) -> "FitResult":
    """Search the scenario's `[fit]` parameters for the run that is closest to its data.

    `out` is as for `sweep`. A fit that is taken up again may have new rates, bounds and budget.

        best = epi.fit("nueva-esparta", seed=1)
        epi.simulate(best.best_scenario)  # That run again.
    """
    from epi.studies.pso import SwarmFit

    scenario, folder = _with(scenario, seed=seed), None if out is None else Path(out)
    return drive_in_folder(SwarmFit, scenario, folder, Threads(jobs, sliced=True))


def _with(source: Source, **changes: int | None) -> Scenario:
    scenario = source if isinstance(source, Scenario) else load(source)
    given = {key: value for key, value in changes.items() if value is not None}
    return scenario.set(given) if given else scenario
