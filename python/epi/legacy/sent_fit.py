"""A fit as a server holds it, which can be steered there and fetched again and again."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from epi.batch import Outcome
from epi.legacy import listed
from epi.legacy.fitting import BEST_LIST, ModelFit, places_in
from epi.legacy.problems import KEYS, MAX_FILE_BYTES
from epi.legacy.script import Script
from epi.legacy.settings import Settings
from epi.legacy.solutions import Solution, is_solution_of, read_solution
from epi.readers.tables.text import read_text
from epi.scenario import Scenario


class SentFit(ModelFit):
    # A server runs the script on a whole unit at once, and serves nobody meanwhile.
    _most_problems = 8

    def __init__(
        self,
        stages: Sequence[Settings],
        changes_at: Sequence[int],
        script: Script,
        scenario: Scenario,
    ) -> None:
        """Each stage after the first holds from the run that `changes_at` has for it, which is the
        first of an iteration."""
        super().__init__(stages[0], script, scenario)
        later = [ModelFit(settings, script, self.scenario) for settings in stages[1:]]
        self._later = list(zip(changes_at, later, strict=True))
        for fit in (self, *later):
            fit.swarm.total = stages[-1].swarm.particles * stages[-1].iterations

    @property
    def iteration_runs(self) -> int:
        return self.settings.swarm.particles * self._each

    def identity(self, scenario: Scenario) -> dict[str, Any]:
        return super().identity(scenario) | self._given()

    def steerable(self) -> dict[str, Any]:
        settings, rates = self.settings, ("exploitation", "exploration", "randomness", "patience")
        return {
            "iterations": settings.iterations,
            **{rate: getattr(settings.swarm, rate) for rate in rates},
            **settings.fitted,
            "the folder for problems": settings.problems,
            "the folder for solutions": settings.solutions,
            "the spelling": settings.spelling,
        }

    def tell(self, outcome: Outcome) -> Outcome | None:
        rows = super().tell(outcome)
        if self._later and self.told == self._later[0][0]:
            self.restore(self.state())
        return rows

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        while self._later and self._later[0][0] <= state["told"] * self._each:
            _, fit = self._later.pop(0)
            self.settings, self.swarm = fit.settings, fit.swarm
        super().restore(state)

    def other_study_in(self, folder: Path) -> str:
        """Results don't include their settings, so this tests whether this fit could have written
        them. It leaves out what steering can change."""
        if solutions := listed(folder, ".sol"):
            return f"{solutions[0].name} is not from a fit"
        if not (folder / "fit.json").exists():
            return ""
        try:
            what = self._difference_from(folder)
        except (OSError, ValueError, LookupError, TypeError):
            return "its results can't be read as this fit's"
        return what and f"a Sísifo fit that differs in {what}"

    def _difference_from(self, folder: Path) -> str:
        facts, swarm = json.loads((folder / "fit.json").read_bytes()), self.settings.swarm
        if list(facts["parameters"]) != list(self.settings.fitted):
            return "which parameters are fitted"
        # The history's first row counts the problems of one iteration. 0.3.0 did not write α.
        rows = (folder / "history.csv").read_text().splitlines()[1:2]
        particles = int(rows[0].split(",")[1]) if rows else swarm.particles
        if (particles, facts.get("alpha", swarm.alpha)) != (swarm.particles, swarm.alpha):
            return "the particles or α"
        # The folder for the solutions may have had another name.
        own = places_in(folder, self.settings)[".sol"]
        kept = {path.stem: path for path in (*folder.glob("*/*.sol"), *own.glob("*.sol"))}
        for line in read_text(folder / BEST_LIST, MAX_FILE_BYTES).text.splitlines():
            name, loss = line.split(";")
            number = name.removeprefix(self.settings.name)
            if not (number.isdecimal() and self.name(evaluation := int(number) - 1) == name):
                return "the fixed parameters"
            if name in kept and (what := self._difference_in(kept[name], evaluation, float(loss))):
                return what
        return ""

    def _difference_in(self, solution: Path, evaluation: int, loss: float) -> str:
        held = read_solution(solution)[0]
        numbers = dict(zip(KEYS, held["problema"][1:], strict=True))
        problem = self._problem(evaluation, {key: numbers[key] for key in self.settings.fitted})
        if not is_solution_of(problem, solution):
            return "the fixed parameters"
        own = self.loss(Solution(problem, held["resultado"]).assignments(), problem.name)
        return "" if math.isclose(own, loss) else "the script"
