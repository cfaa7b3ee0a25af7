"""The folder for a server's results, which must never hold a mixture of two studies."""

import json
import tomllib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from epi.errors import InputError
from epi.executors.checkpoint import FILE_NAME, Checkpoint
from epi.results import PROVENANCE_FILE
from epi.scenario import Scenario, settings
from epi.studies import SavedStudy
from epi.studies.identity import differences

_FIX = "Use another folder, or delete this one to start again"


def _refuse_another_translated_fit(folder: Path, study: SavedStudy[Any], translated: bool) -> None:
    """A translated fit writes no provenance. This tests its seed, and the fit tests the rest."""
    try:
        facts = json.loads((folder / "fit.json").read_bytes())
        seed, _ = facts["seed"], facts["problems"]
    except (OSError, ValueError, LookupError, TypeError):
        return
    if not (translated and study.kind == "fit" and seed == study.scenario["seed"]):
        raise InputError(f"{folder} holds another study, a Sísifo fit with seed {seed}. {_FIX}")


def _held(folder: Path) -> Iterator[tuple[str, Scenario]]:
    """The kind and the scenario of each study that has written to the folder."""
    if (folder / FILE_NAME).is_file():
        with closing(Checkpoint(folder)) as checkpoint:
            if scenario := checkpoint.scenario():
                yield checkpoint.kind(), scenario
    for path in (folder / PROVENANCE_FILE, folder / f"runs.csv.{PROVENANCE_FILE}"):
        if not path.is_file():
            continue
        try:
            scenario = Scenario(data := tomllib.loads(path.read_text("utf-8")), folder)
        except (ValueError, RecursionError, InputError):
            raise InputError(f"{path} can't be read, so may be another study's. {_FIX}") from None
        kinds = [kind for kind in ("sweep", "compare", "fit") if kind in data]
        if path.name != PROVENANCE_FILE:
            yield "run", scenario
        elif (folder / "forecast.json").exists():
            yield "forecast", scenario
        elif (folder / "filter.json").exists():
            yield "filter", scenario
        else:
            yield (kinds or ["sweep"])[0], scenario


def refuse_another_study(folder: Path, study: SavedStudy[Any], source: dict[str, Any]) -> None:
    """`source` is the study as the server stores it."""
    translated = "translator" in source["scenario"]
    _refuse_another_translated_fit(folder, study, translated)
    for kind, scenario in _held(folder):
        if kind != study.kind:
            raise InputError(f"{folder} holds a {kind}, not a {study.kind}. {_FIX}")
        if translated or not settings(scenario).provenance:
            raise InputError(f"{folder} holds another {kind}. {_FIX}")
        if changes := differences(study.identity(scenario), study.identity(study.scenario)):
            raise InputError(f"{folder} holds another {kind}: {changes}. {_FIX}")


@contextmanager
def renewing(folder: Path, study: SavedStudy[Any]) -> Iterator[None]:
    """Afterwards, remove those of the study's files that were not written again. They come from an
    earlier fetch, and may rest on results that no longer count."""

    def versions() -> set[tuple[Path, int, int]]:
        paths = [path for name in study.files if (path := folder / name).is_file()]
        return {(path, path.stat().st_ino, path.stat().st_mtime_ns) for path in paths}

    before = versions()
    yield
    stale = {path for path, _, _ in before & versions()}
    if all(path in stale for path, _, _ in versions()):
        # Nothing replaced the tables, so they stay, under the note that says that they are older.
        stale = {path for path in stale if path.suffix in (".html", ".png")}
    for path in stale:
        path.unlink(missing_ok=True)
