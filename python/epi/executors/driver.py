"""Taking a study to its end on an executor, and saving as it goes."""

import os
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, TypeVar

from epi import corrections
from epi._kernel import KERNEL_VERSION
from epi.errors import InputError, warn
from epi.executors import Executor
from epi.journal import Journal
from epi.output import check_writable
from epi.scenario import Scenario, changed, inputs, naming, recorded_rules, settings
from epi.studies import SavedStudy, Study
from epi.studies.identity import differences

if TYPE_CHECKING:
    from epi.executors.checkpoint import Saved


class FolderResult(Protocol):
    def save(self, folder: Path, /) -> None: ...


ResultT = TypeVar("ResultT")
FolderResultT = TypeVar("FolderResultT", bound=FolderResult)
# A progress function takes the study and the number of finished evaluations. It is called often.
Progress: TypeAlias = Callable[[Study[Any], int], None]

_SAVE_SECONDS = 1.0


def drive(
    study: Study[ResultT],
    executor: Executor,
    progress: Progress | None = None,
    journal: Journal | None = None,
    after_each: Callable[[], None] = lambda: None,
) -> ResultT:
    def report(untold: int = 0) -> None:
        if progress:
            progress(study, study.told + untold)

    journal = Journal() if journal is None else journal
    report()
    with naming(study.scenario):
        for outcome in executor.outcomes(study, report):
            if (rows := study.tell(outcome)) is not None:
                journal.append(rows)
            after_each()
            report()
        return study.result(journal, executor.evaluate)


def drive_in_folder(
    begin: Callable[[Scenario], SavedStudy[FolderResultT]],
    scenario: Scenario,
    folder: Path | None,
    executor: Executor,
    progress: Progress | None = None,
    finish: Callable[[FolderResultT], FolderResultT] | None = None,
) -> FolderResultT:
    """Go on from what the folder has saved, if anything, and write the result there.

    `finish` can add to the result before it is written.
    """
    from epi.executors.checkpoint import FILE_NAME, Checkpoint

    finish = finish or (lambda result: result)
    if folder is None:
        with naming(scenario):
            study = begin(scenario)
        return finish(drive(study, executor, progress))
    rules, outdated = _rules_of_folder(begin, scenario, folder)
    with corrections.following(rules), ExitStack() as stack:
        with naming(scenario):
            study = begin(scenario)
        for name in (FILE_NAME, *study.files):
            check_writable(folder / name, inputs=inputs(scenario))
        checkpoint, journal = stack.enter_context(closing(Checkpoint(folder))), Journal()
        if saved := checkpoint.load():
            if settings(scenario).seed is None:
                study = begin(changed(scenario, {"seed": saved.scenario["seed"]}))
            _refuse_another_study(study, saved, folder)
            study.restore(saved.state)
            journal = saved.journal
        if outdated:
            made = f"{folder} holds a {study.kind} of an earlier release, and {outdated}"
            again = "To make it again by the corrected rules, use another folder"
            if study.told < study.total:
                raise InputError(f"{made}. It can't go on, as its runs would be mixed. {again}")
            warn(f"{made}. These are its results as they were. {again}")
        stored, last_save = len(journal), time.monotonic()

        def save_if_due() -> None:
            nonlocal stored, last_save
            if time.monotonic() - last_save >= _SAVE_SECONDS or study.told >= study.total:
                checkpoint.save(study.kind, study.scenario, study.state(), journal[stored:])
                stored, last_save = len(journal), time.monotonic()

        result = finish(drive(study, executor, progress, journal, save_if_due))
        result.save(folder)
    return result


def _rules_of_folder(
    begin: Callable[[Scenario], object], scenario: Scenario, folder: Path
) -> tuple[int, str]:
    """The rules to follow. They are today's, unless a correction touches the study in the folder,
    and the text then names it."""
    from epi.executors.checkpoint import FILE_NAME, Checkpoint

    rules = corrections.RULES
    if os.path.isfile(folder / FILE_NAME):  # noqa: PTH113
        with closing(Checkpoint(folder)) as checkpoint:
            rules = recorded_rules(saved) if (saved := checkpoint.scenario()) else rules
    if rules > corrections.RULES:
        raise InputError(f"{folder} was begun by a later epi, whose rules differ; update epi")
    outdated = corrections.touching(rules, lambda: begin(scenario))
    return rules if outdated else corrections.RULES, outdated


def _refuse_another_study(study: SavedStudy[Any], saved: "Saved", folder: Path) -> None:
    fix = "Use another folder, or delete this one to start again"
    if saved.kind != study.kind:
        raise InputError(f"{folder} holds a {saved.kind}, not a {study.kind}. {fix}")
    if (kernel := saved.scenario["provenance.kernel_version"]) != KERNEL_VERSION:
        raise InputError(
            f"{folder} was begun with kernel {kernel}, and this is kernel {KERNEL_VERSION}, whose "
            f"draws differ, so it needs epi {saved.scenario['provenance.epi_version']}. {fix}"
        )
    if changes := differences(study.identity(saved.scenario), study.identity(study.scenario)):
        raise InputError(f"{folder} holds another {study.kind}: {changes}. {fix}")
