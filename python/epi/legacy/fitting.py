"""A swarm whose loss is a script, on epi's own model."""

import json
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from epi._kernel import KERNEL_VERSION, VERSION
from epi.batch import Batch, Floats, Outcome
from epi.errors import InputError, warn
from epi.executors.checkpoint import FILE_NAME
from epi.legacy.numbers import Number
from epi.legacy.problems import KEYS, SEEDS, Problem, about, encoded, file_name
from epi.legacy.script import Script, ScriptLimitError
from epi.legacy.script.values import as_text
from epi.legacy.settings import Settings
from epi.legacy.solutions import Solution, for_a_script
from epi.legacy.solving import batch_of, check_feasible, solutions_from, states_in
from epi.output import write_bytes, write_text
from epi.results.fit import HISTORY
from epi.results.tables import write_csv
from epi.scenario import Scenario
from epi.scenario.provenance import recorded
from epi.scenario.schema.fit import MAX_PARTICLES
from epi.studies import State
from epi.studies.fit.swarm import SearchSpace, Swarm

FORMAT = 1
BEST_LIST = "lista_mejores.txt"
MOST_KEPT = 1000


@dataclass(frozen=True)
class Kept:
    name: str
    loss: float
    parameters: dict[str, Number]
    problem: str
    solution: bytes


@dataclass(frozen=True)
class ScriptResult:
    settings: Settings
    seed: int
    evaluations: int
    # The best problem comes first.
    kept: list[Kept]
    history: Floats

    def save(self, folder: str | os.PathLike[str]) -> None:
        folder, settings, best = Path(folder), self.settings, self.kept[0]
        places = places_in(folder, settings)
        outdone = _listed_before(folder) - {one.name for one in self.kept}
        for one in self.kept:
            write_bytes(places[".pro"] / f"{one.name}.pro", encoded(one.problem))
            write_bytes(places[".sol"] / f"{one.name}.sol", one.solution)
        for suffix, place in places.items():
            for path in place.glob(f"*{suffix}"):
                if path.stem in outdone:
                    path.unlink()
        lines = "".join(f"{one.name};{as_text(one.loss)}\r\n" for one in self.kept)
        write_bytes(folder / BEST_LIST, encoded(lines))
        columns = dict(zip(HISTORY, self.history.T, strict=True))
        write_csv(pl.DataFrame(columns).cast(pl.Schema(HISTORY)), folder / "history.csv")
        facts = {
            "format": FORMAT,
            "method": "pso",
            "parameters": best.parameters,
            "loss": best.loss,
            "seed": self.seed,
            "alpha": settings.swarm.alpha,
            "evaluations": self.evaluations,
            "problems": [one.name for one in self.kept],
            "versions": {"epi": VERSION, "kernel": KERNEL_VERSION},
        }
        write_text(folder / "fit.json", json.dumps(facts, indent=2) + "\n")


def places_in(folder: Path, settings: Settings) -> dict[str, Path]:
    """Return the folders for the kept files, by suffix.

    The old tool's files have the same names, and must not be replaced.
    """
    places = {
        ".pro": folder / _last_name(settings.problems, "Problemas"),
        ".sol": folder / _last_name(settings.solutions, "Soluciones"),
    }
    if not any((folder / name).exists() for name in (FILE_NAME, "fit.json")):
        found = (path for end, place in places.items() for path in place.glob(f"*{end}"))
        if path := next(chain(folder.glob(BEST_LIST), found), None):
            raise InputError(f"{path} is not from a fit of epi's; write to another folder")
    return places


def _last_name(path: str, default: str) -> str:
    try:
        return file_name(PurePosixPath(path).name)
    except InputError:
        return default


def _listed_before(folder: Path) -> set[str]:
    """Return the names of the problems that an earlier stage of this fit kept in the folder."""
    try:
        return set(json.loads((folder / "fit.json").read_bytes())["problems"])
    except (OSError, ValueError, LookupError, TypeError):
        return set()


class ScriptSwarm:
    """The base of the fits of epi's model and of another program. `scenario` has only the seed."""

    kind = "fit"
    adaptive = True
    files: tuple[str, ...] = ("fit.json", "history.csv", BEST_LIST)

    def __init__(self, settings: Settings, script: Script, scenario: Scenario) -> None:
        self.settings, self.script, self.scenario = settings, script, recorded(scenario)
        self.seed: int = self.scenario["seed"]
        bounds = np.array(list(settings.fitted.values())).T
        whole = np.array([settings.is_whole(key) for key in settings.fitted])
        self.swarm = Swarm(settings.swarm.particles * settings.iterations, len(whole))
        space = SearchSpace(bounds[:2], bounds[2:], whole, self.seed, most_kept=MOST_KEPT)
        self.swarm.place_particles(settings.swarm, space)

    def try_the_script(self, assignments: Mapping[str, Any]) -> None:
        """An endless loop is refused before any run. Other faults may be this solution's own."""
        try:
            self.script.loss(for_a_script(assignments))
        except ScriptLimitError:
            raise
        except InputError:
            pass

    def name(self, evaluation: int) -> str:
        return f"{self.settings.name}{evaluation + 1:06}"

    def named(self, point: Floats) -> dict[str, Number]:
        values = zip(self.settings.fitted, point.tolist(), strict=True)
        return {key: int(value) if self.settings.is_whole(key) else value for key, value in values}

    def point(self, evaluation: int) -> dict[str, Number]:
        return self.named(self.swarm.points(evaluation, 1)[0])

    def loss(self, assignments: Mapping[str, Any], name: str) -> float:
        try:
            loss = float(self.script.loss(for_a_script(assignments)))
        except InputError as error:
            days = len(rows) if type(rows := assignments["resultado"]) is tuple else 0
            raise InputError(f"{error} (for {name}, whose solution has {days:,} rows)") from None
        if loss == -math.inf:
            raise InputError(f"{self.script.source}: the loss of {name} is -Infinity")
        return loss

    def absorb(self, losses: list[float]) -> Outcome | None:
        scores = np.column_stack([losses, np.ones(len(losses))])
        return self.swarm.absorb(scores) if losses else None

    def kept_points(self) -> dict[int, dict[str, Number]]:
        """Return the kept points by the number of their evaluation, with the best first."""
        if not len(self.swarm.kept):
            raise InputError("no problem has had a finite loss, so there is no result")
        points = map(self.named, self.swarm.kept[:, 2:])
        return dict(zip(self.swarm.kept_runs.tolist(), points, strict=True))

    def result_of(self, kept: list[Kept], journal: Sequence[Outcome]) -> ScriptResult:
        history = np.concatenate([np.empty((0, len(HISTORY))), *journal])
        return ScriptResult(self.settings, self.seed, self.swarm.told, kept, history)

    def figures(self) -> dict[str, str]:
        return self.swarm.figures()

    def notable(self, outcome: Outcome, first: int) -> list[int]:
        return []

    def identity(self, scenario: Scenario) -> dict[str, Any]:
        return {"seed": scenario["seed"]}

    def _given(self) -> dict[str, Any]:
        """Return the settings that can't change when a fit resumes.

        Its rates, bounds and iterations can.
        """
        settings = self.settings
        return {
            "the particles or α": [settings.swarm.particles, settings.swarm.alpha],
            "the fixed parameters": [settings.name, settings.fixed],
            "which parameters are fitted": list(settings.fitted),
            "the solver": settings.solver,
            "the script": re.sub(r"\s+", " ", self.script.text),
        }

    def state(self) -> State:
        return self.swarm.state() | {"given": np.array(json.dumps(self._given()))}

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        then = json.loads(str(state.get("given", "{}")))
        if changes := [what for what, now in self._given().items() if then.get(what) != now]:
            remedy = "Use another folder, or delete that one"
            raise InputError(f"the saved fit differs in {changes[0]}. {remedy}")
        self.swarm.restore(state)
        self.swarm.total = max(self.swarm.total, self.swarm.told)


class ModelFit(ScriptSwarm):
    """A fit of epi's own model.

    An evaluation is a run, and a problem has `realizaciones` of them.
    """

    # A batch has runs of at most this many problems.
    _most_problems = MAX_PARTICLES

    def __init__(self, settings: Settings, script: Script, scenario: Scenario) -> None:
        super().__init__(settings, script, scenario)
        most = self._problem(0, self.named(self.swarm.high))
        self._each = most.runs
        if self.seed >= SEEDS or self.total + self._each >= 2**31:
            raise InputError(f"a generador has room for seeds below {SEEDS:,}, and {2**31:,} runs")
        with about(settings.source):
            check_feasible(most)
        # These are the number of runs made of the problem under way, and their sums.
        self._begun, self._sums = 0, np.zeros((4, most.days + 1), np.int64)
        sums = np.arange(1, 5)[:, None] + np.arange(most.days)
        self.try_the_script(Solution.of(most, sums).assignments())

    @property
    def told(self) -> int:
        return self.swarm.told * self._each + self._begun

    @property
    def total(self) -> int:
        return self.swarm.total * self._each

    @property
    def ready(self) -> int:
        return self.swarm.ready * self._each

    def _problem(self, evaluation: int, point: dict[str, Number]) -> Problem:
        problem = self.settings.problem(point)
        # Evaluations count from 1 here, since a generador of 0 would stand for any seed.
        own = self.seed + SEEDS * problem.runs * (evaluation + 1)
        numbers = {**problem.numbers, "generador": problem.numbers["generador"] or own}
        return Problem(self.name(evaluation), {key: numbers[key] for key in KEYS})

    def ask(self, start: int, most: int) -> Batch:
        first, end = start // self._each, self.swarm.ready
        evaluations = range(first, min(end, first + self._most_problems))
        problems = (self._problem(at, self.point(at)) for at in evaluations)
        return batch_of(problems, start % self._each, most)

    def tell(self, outcome: Outcome) -> Outcome | None:
        losses: list[float] = []
        for run in states_in(outcome):
            self._begun, self._sums = self._begun + 1, self._sums + run
            if self._begun == self._each:
                problem = self._problem(at := self.swarm.told + len(losses), self.point(at))
                solution = Solution.of(problem, self._sums)
                losses.append(self.loss(solution.assignments(), problem.name))
                self._begun, self._sums = 0, 0 * self._sums
        return self.absorb(losses)

    def state(self) -> State:
        return super().state() | {"begun": np.array(self._begun), "sums": self._sums}

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        super().restore(state)
        if all(np.array_equal(state[end], getattr(self.swarm, end)) for end in ("low", "high")):
            self._begun, self._sums = int(state["begun"]), np.array(state["sums"])

    def result(
        self, journal: Sequence[Outcome], evaluate: Callable[[Batch], Outcome]
    ) -> ScriptResult:
        """The kept problems are solved again, so their losses don't rest on a volunteer's word."""
        points = self.kept_points()
        problems = [self._problem(at, point) for at, point in points.items()]

        def outcomes() -> Iterator[Outcome]:
            done = 0
            while done < len(problems) * self._each:
                first, skipped = divmod(done, self._each)
                yield (outcome := evaluate(batch_of(problems[first:], skipped, self.total)))
                done += len(outcome)

        kept, solutions = [], solutions_from(problems, outcomes())
        for point, solution in zip(points.values(), solutions, strict=True):
            name, text = solution.problem.name, solution.problem.text(self.settings.spelling)
            loss = self.loss(solution.assignments(), name)
            kept.append(Kept(name, loss, point, text, solution.content()))
        if [one.loss for one in kept] != self.swarm.kept[:, 0].tolist():
            warn("some of the best runs were reported falsely; the list has their true losses")
        return self.result_of(sorted(kept, key=lambda one: one.loss), journal)
