"""Problems as batches, and their outcomes as solutions."""

import math
import os
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epi.batch import Batch, Outcome, Plan, run_numbers
from epi.errors import InputError
from epi.executors import Executor
from epi.executors.driver import Progress
from epi.legacy import listed
from epi.legacy.problems import KEYS, VARIED, Problem, about, read_problem
from epi.legacy.solutions import Solution, is_solution_of
from epi.output import write_bytes
from epi.scenario import Scenario
from epi.scenario.feasibility import check
from epi.scenario.lowering import lower
from epi.scenario.provenance import recorded
from epi.studies.fixed import FixedStudy

STATES = ["S", "E", "I", "R"]
_BATCH_ROWS = 1 << 17
_LEAST = {key: own.low for key, own in KEYS.items()}


def seed_alone(seed: int | None) -> Scenario:
    """Return a scenario that only holds a seed, to save with a study that no scenario describes."""
    return Problem("problem", _LEAST).scenario().set({"seed": seed})


@lru_cache(maxsize=256)
def _plan(days: int) -> Plan:
    scenario = Problem("problem", _LEAST | {"t": days}).scenario()
    return lower(scenario, {KEYS[key].in_scenario: (0, math.inf) for key in VARIED})


def _point(problem: Problem) -> tuple[float, ...]:
    return tuple(float(problem.numbers[key]) for key in VARIED)


def check_feasible(problem: Problem) -> None:
    check(_plan(problem.days), _point(problem))


def batch_of(problems: Iterable[Problem], skipped: int, most: int) -> Batch:
    """Make a batch of up to `most` runs, leaving out the first `skipped`.

    It ends before a problem with other days or another seed.
    """
    runs: list[NDArray[np.uint64]] = []
    points, shared = [], None
    for problem in problems:
        first, seed = problem.draws
        if shared is None:
            shared, most = (problem.days, seed), min(most, max(_BATCH_ROWS // problem.days, 1))
        elif shared != (problem.days, seed):
            break
        runs.append(run_numbers(first + skipped, min(problem.runs - skipped, most)))
        points.append(_point(problem))
        skipped, most = 0, most - len(runs[-1])
        if not most:
            break
    assert shared is not None
    rows = np.repeat(points, list(map(len, runs)), axis=0)
    return Batch(_plan(shared[0]), shared[1], np.concatenate(runs), rows, "trajectory")


def states_in(outcome: Outcome) -> Outcome:
    """Return the counts of people by run, state and day."""
    return outcome.reshape(len(outcome), 2 * len(STATES) + 1, -1)[:, : len(STATES)]


def solutions_from(problems: Iterable[Problem], outcomes: Iterable[Outcome]) -> Iterator[Solution]:
    """Yield a solution for each problem that the outcomes complete."""
    runs = (run for outcome in outcomes for run in states_in(outcome))
    for problem in problems:
        sums: Any = 0
        for _ in range(problem.runs):
            if (run := next(runs, None)) is None:
                return
            sums = sums + run
        yield Solution.of(problem, sums)


def problem_files(source: Path) -> list[Path]:
    return listed(source, ".pro") if source.is_dir() else [source]


def read_problems(source: Path, seed: int | None = None, runs: int | None = None) -> list[Problem]:
    """Read the problems of a file or a folder, and give each a seed."""
    problems: list[Problem] = []
    names: dict[str, Path] = {}
    for path in problem_files(source):
        problems.append(read_problem(path).with_seed(seed, runs))
        with about(path):
            check_feasible(problems[-1])
        if (first := names.setdefault(problems[-1].name.casefold(), path)) != path:
            raise InputError(
                f"{path} has the same nombre as {first}, so one would lose its solution"
            )
    return problems


class Solutions:
    def __init__(self, solutions: Iterable[Solution]) -> None:
        self._solutions = solutions

    def save(self, folder: str | os.PathLike[str]) -> None:
        for solution in self._solutions:
            write_bytes(Path(folder, f"{solution.problem.name}.sol"), solution.content())


class Problems(FixedStudy):
    """A study of all the runs of some problems, which have their seeds."""

    kind = "run"

    def __init__(self, problems: Sequence[Problem]) -> None:
        self.problems, self._starts = problems, [0, *accumulate(one.runs for one in problems)]
        self.scenario = recorded(seed_alone(problems[0].draws[1]))
        self.total = self._starts[-1]
        self.files = tuple(f"{one.name}.sol" for one in problems)

    def other_study_in(self, folder: Path) -> str:
        own = dict(zip(self.files, self.problems, strict=True))
        for path in listed(folder, ".sol"):
            if not (path.name in own and is_solution_of(own[path.name], path)):
                return f"{path.name} solves none of these problems"
        return ""

    def ask(self, start: int, most: int) -> Batch:
        first = bisect_right(self._starts, start) - 1
        later = map(self.problems.__getitem__, range(first, len(self.problems)))
        return batch_of(later, start - self._starts[first], most)

    def solve(self, executor: Executor, progress: Progress | None = None) -> Iterator[Solution]:
        """Yield each solution as soon as it is ready."""

        def report(untold: int = 0) -> None:
            if progress:
                progress(self, self.told + untold)

        report()
        return solutions_from(self.problems, map(self.tell, executor.outcomes(self, report)))

    def result(self, journal: Sequence[Outcome], evaluate: Callable[[Batch], Outcome]) -> Solutions:
        return Solutions(solutions_from(self.problems, journal))

    def figures(self) -> dict[str, str]:
        solved = bisect_right(self._starts, self.told) - 1
        return {"problems": f"{solved:,} of {len(self.problems):,}"}
