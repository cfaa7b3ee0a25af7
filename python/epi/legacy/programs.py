"""A swarm whose loss is a script, on another program that follows the solver's conventions."""

import math
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from epi.batch import Batch, Outcome
from epi.errors import InputError, warn
from epi.executors.connecting import call, connected, result_of
from epi.legacy.fitting import Kept, ScriptResult, ScriptSwarm
from epi.legacy.numbers import Number, written
from epi.legacy.problems import problem_text
from epi.legacy.running import Solver
from epi.legacy.script import Script
from epi.legacy.settings import Settings
from epi.legacy.solutions import assignments_in, checked
from epi.scenario import Scenario
from epi.studies import State

# A solver that fails this many times before it has solved anything is taken to be broken.
_PATIENCE = 3
_MEMORY_KB = 512_000


class ProgramFit(ScriptSwarm):
    """A fit by another solver. An outcome's row has a problem's solution, or why it has none."""

    def __init__(self, settings: Settings, script: Script, scenario: Scenario) -> None:
        super().__init__(settings, script, scenario)
        # The kept evaluations' solutions are stored, since the solver may not give them again.
        self._solutions: dict[int, bytes] = {}
        self._has_solved = False
        self.try_the_script({"resultado": tuple((day, 2, 3, 4) for day in range(1, 100))})

    @property
    def told(self) -> int:
        return self.swarm.told

    @property
    def total(self) -> int:
        return self.swarm.total

    @property
    def ready(self) -> int:
        return self.swarm.ready

    def problem(self, evaluation: int, point: dict[str, Number]) -> str:
        values = {
            key: x if isinstance(x, str) else written(x)
            for key, x in (self.settings.fixed | point).items()
        }
        if values.get("generador") == "0":
            # A seed of our own makes the fit repeatable, and this one fits a C int.
            values["generador"] = str((self.seed + evaluation) % (2**31 - 1) + 1)
        return problem_text(self.name(evaluation), values, self.settings.spelling, _MEMORY_KB)

    def ask(self, start: int, most: int) -> NoReturn:
        raise InputError("another solver's problems can't be sent to epi's kernel")

    def tell(self, outcome: Outcome) -> Outcome | None:
        losses = []
        for evaluation, (content, fault) in enumerate(outcome, self.told):
            path, self._has_solved = Path(self.name(evaluation)), self._has_solved or not fault
            if fault and not self._has_solved and evaluation + 1 >= min(_PATIENCE, self.total):
                raise InputError(
                    f"{self.settings.solver} has solved no problem. On {path}, {fault}"
                )
            if fault:
                warn(
                    f"{self.settings.solver} failed on {path}, whose loss is then infinite: {fault}"
                )
                losses.append(math.inf)
            else:
                losses.append(self.loss(assignments_in(checked(content, path)[0], path), str(path)))
                self._solutions[evaluation] = content
        history = self.absorb(losses)
        # A particle's own best is kept too, as narrower bounds can make it the swarm's.
        wanted = {*self.swarm.kept_runs.tolist(), *self.swarm.own_run.tolist()}
        self._solutions = {at: content for at, content in self._solutions.items() if at in wanted}
        return history

    def state(self) -> State:
        kept = {
            f"solution {at}": np.frombuffer(one, np.uint8) for at, one in self._solutions.items()
        }
        return super().state() | kept

    def restore(self, state: Mapping[str, NDArray[Any]]) -> None:
        super().restore(state)
        kept = (name for name in state if name.startswith("solution "))
        self._solutions = {int(name.split()[1]): state[name].tobytes() for name in kept}
        self._has_solved = bool(self._solutions)

    def result(
        self, journal: Sequence[Outcome], evaluate: Callable[[Batch], Outcome]
    ) -> ScriptResult:
        rows = zip(self.kept_points().items(), self.swarm.kept[:, 0].tolist(), strict=True)
        kept = [
            Kept(self.name(at), loss, point, self.problem(at, point), self._solutions[at])
            for (at, point), loss in rows
        ]
        return self.result_of(kept, journal)


class Programs:
    """An executor for a `ProgramFit`. `start` gives a way to wait for a problem's answer."""

    def __init__(self, start: Callable[[str], Callable[[], Any]], width: Callable[[], int]) -> None:
        self._start, self._width = start, width

    def outcomes(self, study: Any, progress: Callable[[int], None]) -> Iterator[Outcome]:
        started: deque[Callable[[], Any]] = deque()
        while study.told < study.ready:
            end = min(study.ready, study.told + 4 * self._width())
            for at in range(study.told + len(started), end):
                started.append(self._start(study.problem(at, study.point(at))))
            yield np.array([started.popleft()()], dtype=object)

    def evaluate(self, batch: Batch) -> NoReturn:
        raise InputError("epi's own runs can't be given to another solver")


@contextmanager
def on_threads(solver: Solver, jobs: int) -> Iterator[Programs]:
    pool, stopping = ThreadPoolExecutor(jobs), threading.Event()

    def check_stopped() -> None:
        if stopping.is_set():
            raise InputError("it was stopped")

    def end(number: int, _: object) -> None:
        raise SystemExit(128 + number)

    # The solvers are in process sessions of their own, where these signals would not reach them.
    endings = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    endings = [number for number in endings if signal.getsignal(number) == signal.SIG_DFL]
    for number in endings:
        signal.signal(number, end)
    try:
        yield Programs(
            lambda problem: pool.submit(solver.solve, problem, check_stopped).result, lambda: jobs
        )
    finally:
        stopping.set()
        pool.shutdown(cancel_futures=True)
        for number in endings:
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def on_a_cluster(solver: Solver, cluster: object) -> Iterator[Programs]:
    """The workers need the solver at the same path. Closing the client cancels what is left."""
    limits = solver.time_limit, solver.silence
    given = "epi.legacy.running:solve_on_a_worker", str(solver.path), limits
    with connected(cluster) as client:

        def start(problem: str) -> Callable[[], Any]:
            task = client.submit(call, *given, problem, pure=False)
            return lambda: result_of(task)

        yield Programs(start, lambda: max(sum(client.nthreads().values()), 1))
