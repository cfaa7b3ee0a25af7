"""A fit one step at a time, for use with other optimisers and schedulers."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from epi.api import Source, scenario_with
from epi.errors import InputError, choices, shown
from epi.executors.local import Threads
from epi.journal import Journal
from epi.results.fit import FitResult
from epi.scenario import naming
from epi.studies.fit.objective import checked_loss
from epi.studies.kinds import begin_fit


@dataclass(frozen=True)
class Trial:
    """A run to make: its number, and the values of the fitted keys.

    `Study.evaluate` fills in `loss` and `scale`. A run whose loss is sure to pass `cutoff` is
    stopped, and its loss is infinity.
    """

    run: int
    parameters: Mapping[str, float]
    cutoff: float = math.inf
    loss: float | None = None
    scale: float = 1.0


class Study:
    """The scenario's `[fit]`, by ask and tell. This gives what `epi.fit` does:

        study = epi.Study("nueva-esparta", seed=1)
        while trials := study.ask():
            study.tell(study.evaluate(trials))
        study.result()

    Another optimiser needs only `bounds`, and `evaluate` on trials of its own.
    """

    def __init__(
        self, scenario: Source, *, seed: int | None = None, jobs: int | None = None
    ) -> None:
        given = scenario_with(scenario, seed=seed)
        with naming(given):
            self._study = begin_fit(given)
        self._objective, self._threads = self._study.objective, Threads(jobs, sliced=False)
        self._journal, self._asked = Journal(), 0
        # These trials were asked for and are not yet absorbed. Those that were told have a loss.
        self._open: dict[int, Trial] = {}
        #: The scenario, with its seed and `[provenance]`.
        self.scenario = self._study.scenario
        ends = np.array(list(self._objective.ranges.values())).T
        lows, highs = (self._objective.named(end) for end in ends)
        #: The lowest and highest value of each fitted key. They are ints for a whole number.
        self.bounds: dict[str, tuple[float, float]] = {k: (lows[k], highs[k]) for k in lows}

    @property
    def done(self) -> bool:
        return self._study.told >= self._study.total

    def ask(self, most: int = 10_000) -> list[Trial]:
        """Return up to `most` new trials.

        The list is empty at the end, and while the next trials depend on ones not yet told.
        """
        if most < 1 or self._asked >= self._study.ready:
            return []
        batch = self._study.ask(self._asked, most)
        trials = [
            Trial(run, self._objective.named(point), cutoff)
            for run, point, cutoff in zip(
                batch.runs.tolist(), batch.points, batch.cutoffs.tolist(), strict=True
            )
        ]
        self._asked += len(trials)
        self._open |= {trial.run: trial for trial in trials}
        return trials

    def evaluate(self, trials: Iterable[Trial]) -> list[Trial]:
        """Make the trials' runs on this machine's threads, and return the trials with losses."""
        trials = list(trials)
        points = np.array([self._point(trial) for trial in trials]).reshape(-1, len(self.bounds))
        runs = np.array([trial.run for trial in trials], dtype=np.uint64)
        cutoffs = np.array([trial.cutoff for trial in trials], dtype=float)
        batch = self._objective.batch(runs, self._objective.rounded(points), cutoffs)
        scores = self._threads.evaluate(batch)[:, :2].tolist()
        return [replace(t, loss=loss, scale=s) for t, (loss, s) in zip(trials, scores, strict=True)]

    def _point(self, trial: Trial) -> list[float]:
        if not (hasattr(trial.run, "__index__") and 0 <= trial.run < 2**63):
            raise InputError(f"run = {trial.run!r}: must be a whole number from 0 to 2^63 - 1")
        if unknown := [key for key in trial.parameters if key not in self.bounds]:
            hint = choices(unknown[0], self.bounds)
            raise InputError(f"{shown(unknown[0])} is not a fitted key. {hint}")
        if missing := [key for key in self.bounds if key not in trial.parameters]:
            raise InputError(f"the trial of run {trial.run} has no value for {missing[0]}")
        return [float(trial.parameters[key]) for key in self.bounds]

    def tell(self, trials: Iterable[Trial]) -> None:
        """Take back trials from `ask`, with their losses. Their order changes nothing."""
        told: dict[int, Trial] = {}
        for trial in trials:
            asked = self._open.get(trial.run)
            if not asked or asked.loss is not None or trial.run in told:
                raise InputError(f"run {trial.run} was not asked for, or has been told already")
            if asked.parameters != trial.parameters:
                raise InputError(f"run {trial.run} was asked for at other parameters")
            told[trial.run] = replace(trial, loss=checked_loss(trial.loss))
        self._open |= told
        rows, stride = [], self._objective.fit.runs_per_point
        run = self._study.told * stride
        while run in self._open and self._open[run].loss is not None:
            trial, run = self._open.pop(run), run + stride
            rows.append((trial.loss, trial.scale))
        if rows and (kept := self._study.tell(np.array(rows, dtype=float))) is not None:
            self._journal.append(kept)

    def result(self) -> FitResult:
        """Return the result of the trials told so far."""
        return self._study.result(self._journal, self._threads.evaluate)
