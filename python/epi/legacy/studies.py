"""From the old files to studies: on this machine, and on a server."""

import os
import re
import shutil
from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from pathlib import Path, PurePosixPath
from typing import Any

from epi.errors import InputError, shown, warn
from epi.executors import Executor, executing, refuse_both
from epi.executors.driver import Progress, drive_in_folder
from epi.executors.local import thread_count
from epi.legacy.fitting import ModelFit, ScriptResult, places_in
from epi.legacy.problems import MAX_FILE_BYTES, SEEDS, is_settings, problem_from
from epi.legacy.programs import ProgramFit, on_a_cluster, on_threads
from epi.legacy.running import Solver
from epi.legacy.script import Script
from epi.legacy.sent_fit import SentFit
from epi.legacy.settings import Settings, settings_from
from epi.legacy.solving import Problems, check_feasible, problem_files, read_problems, seed_alone
from epi.readers.tables.text import read_text
from epi.scenario import Scenario
from epi.studies import SavedStudy
from epi.studies.translated import FORMAT_WITH_STAGES, STAGES, Translated

# This is the version of what a server is sent.
FORMAT = 1
MOST_SENT = 50_000
_NEVER_SENT = (
    "volunteers run only epi's own model, never a program. Use `epi fit`, with or without --cluster"
)


def located(written: str, folder: Path) -> Path:
    """Find a path that was written on Windows, where upper and lower case are the same."""
    path, is_there = folder, os.path.exists
    for part in PurePosixPath(written).parts:
        if not is_there(path / part):
            with suppress(OSError):
                names = sorted(other.name for other in path.iterdir())
                part = next((name for name in names if name.lower() == part.lower()), part)
        path /= part
    # A path such as C:/Modelos/loss.txt may be left after a folder was copied from Windows.
    if re.match(r"[A-Za-z]:/", written) and not is_there(path):
        return located(PurePosixPath(written).name, folder)
    return path


def read_fit(path: Path) -> tuple[Settings, Script]:
    def is_solver(written: str) -> bool:
        if written and not (found := _find_solver(written, path.parent)):
            warn(f"{path}: mode 1 has no use for the solver {shown(written)}; using epi's model")
        return bool(written and found)

    settings = settings_from(read_text(path, MAX_FILE_BYTES).text, str(path), is_solver)
    return settings, Script.read(located(settings.script, path.parent))


def _seed(settings: Settings, seed: int | None) -> Scenario:
    """A fixed generador seeds the swarm too."""
    own = str(settings.fixed.get("generador"))
    return seed_alone(int(own[:19]) % SEEDS or None if seed is None and own.isdecimal() else seed)


def _find_solver(written: str, folder: Path) -> str | None:
    return shutil.which(located(written, folder).absolute()) or shutil.which(written)


def _executable(settings: Settings, folder: Path) -> Path:
    path = located(settings.solver, folder).absolute()
    if not (found := _find_solver(settings.solver, folder)):
        reason = "can't be executed" if os.path.exists(path) else "was not found"  # noqa: PTH110
        raise InputError(
            f"{settings.source}: the solver {shown(settings.solver)} {reason}. "
            "Leave its line empty to use epi's model"
        )
    return Path(found).absolute()


def fit(
    path: Path,
    folder: Path,
    *,
    seed: int | None = None,
    jobs: int | None = None,
    cluster: object = None,
    limits: tuple[float, float] = (3600, 60),
    progress: Progress | None = None,
) -> ScriptResult:
    """Run a Sísifo fit.

    `limits` are the seconds that a solver may take for a problem, and without a sign of life.
    """
    settings, script = read_fit(path)
    places_in(folder, settings)
    if jobs is None and cluster is None and settings.is_local:
        jobs = settings.processes
    place: AbstractContextManager[Executor]
    if settings.solver:
        refuse_both(jobs, cluster)
        solver = Solver(_executable(settings, path.parent), *limits)
        place = on_a_cluster(solver, cluster) if cluster else on_threads(solver, thread_count(jobs))
    else:
        place = executing(jobs, cluster)

    def begin(scenario: Scenario) -> SavedStudy[ScriptResult]:
        return (ProgramFit if settings.solver else ModelFit)(settings, script, scenario)

    with place as executor:
        return drive_in_folder(begin, _seed(settings, seed), folder, executor, progress)


def submission(source: Path, seed: int | None, runs: int | None) -> tuple[str, dict[str, Any]]:
    """Return the kind of study, and what a server is sent for it."""
    data: dict[str, Any] = {"translator": "sisifo", "format": FORMAT}
    if source.is_dir() or not is_settings(read_text(source, MAX_FILE_BYTES).text):
        problems = read_problems(source, seed, runs)
        if len(problems) > MOST_SENT:
            raise InputError(f"{source}: a study can have at most {MOST_SENT:,} problems")
        kind, data["problems"] = "run", [problem.text("assignments") for problem in problems]
    else:
        settings, script = read_fit(source)
        if settings.solver:
            raise InputError(f"{source} names a solver, and {_NEVER_SENT}")
        if runs is not None:
            raise InputError("--runs: for a fit, change realizaciones in its settings")
        study = ModelFit(settings, script, _seed(settings, seed))
        kind = "fit"
        data |= {"settings": settings.text, "script": script.text, "seed": study.seed}
    return kind, {"title": source.absolute().stem, "scenario": data, "files": {}}


def without_drawn_seeds(source: Path, runs: int | None, sent: dict[str, Any]) -> object:
    """Return what stands for a submission, and is the same each time that it is made."""
    if "problems" not in sent["scenario"]:
        return sent | {"scenario": sent["scenario"] | {"seed": None}}
    texts = [read_text(path, MAX_FILE_BYTES).text for path in problem_files(source)]
    return [sent["title"], texts, runs]


def steering(source: Path) -> dict[str, Any]:
    """Return the changes that give a submitted fit the settings in this file."""
    if not is_settings(read_text(source, MAX_FILE_BYTES).text):
        raise InputError(f"{source} is not the settings of a Sísifo fit")
    data = submission(source, None, None)[1]["scenario"]
    return {"settings": data["settings"], "script": data["script"]}


def begin_sent(kind: str, data: Mapping[str, Any]) -> Translated:
    """Begin a study that `submission` made. This is the translator named `sisifo`."""
    if data.get("format") != (known := FORMAT_WITH_STAGES if STAGES in data else FORMAT):
        raise InputError(
            f"format = {shown(data.get('format'))}: this epi reads {known}; update epi"
        )
    texts: Any = (
        data.get("problems") if kind == "run" else [data.get("settings"), data.get("script")]
    )
    listed = kind in ("run", "fit") and isinstance(texts, list) and 0 < len(texts) <= MOST_SENT
    if not (listed and all(isinstance(one, str) and len(one) <= MAX_FILE_BYTES for one in texts)):
        raise InputError("a Sísifo study is a run of problems, or a fit with settings and a script")
    if kind == "run":
        problems = [problem_from(text, f"problem {at}") for at, text in enumerate(texts, 1)]
        for problem in problems:
            check_feasible(problem)
        return Problems(problems)
    settings = settings_from(texts[0], "the settings")
    if settings.solver:
        raise InputError(_NEVER_SENT)
    earlier = data.get(STAGES, ())
    stages = [settings_from(one["scenario"]["settings"], "the settings") for one in earlier]
    script, seed = Script(texts[1], "the script"), seed_alone(data.get("seed"))
    return SentFit([*stages, settings], [one["until"] for one in earlier], script, seed)
