"""`epi-solver`, which stands in for the solver of the Sísifo tools."""

import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

import typer

from epi.errors import InputError
from epi.program import new_app, run_app, version_option

app = new_app("epi-solver", None)
_FRACTION_DONE = Path("fraction_done.txt")
_BEAT_SECONDS = 0.5


@contextmanager
def _signs_of_life() -> Iterator[Callable[[float], None]]:
    """Keep the wrapper's two files fresh, and yield a function that takes the share done.

    The wrapper may hold either file open, so errors in writing them are ignored.
    """
    done, ended = [0.0], threading.Event()

    def signal() -> None:
        with suppress(OSError):
            Path("watchdog.txt").touch()
        with suppress(OSError):
            (draft := _FRACTION_DONE.with_suffix(".part")).write_text(f"{done[0]:.6f}\n")
            draft.replace(_FRACTION_DONE)

    def beat() -> None:
        while not ended.wait(_BEAT_SECONDS):
            signal()

    signal()
    (thread := threading.Thread(target=beat, daemon=True)).start()
    try:
        yield lambda share: done.__setitem__(0, share)
        done[0] = 1.0
    finally:
        ended.set()
        thread.join()
        signal()


@app.command()
def solve(
    source: Annotated[
        Path | None,
        typer.Argument(metavar="IN", help="A problem or a scenario. By default, problema.pro."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Argument(metavar="OUT", help="The solution. By default, named by the problem."),
    ] = None,
    boinc: Annotated[
        bool, typer.Option("-boinc", "-BOINC", help="Read problema.pro, write problema.sol.")
    ] = False,
    jobs: Annotated[int, typer.Option(help="Threads to use.")] = 1,
    version: bool = version_option("epi-solver"),
) -> None:
    """Solve one problem, keeping watchdog.txt and fraction_done.txt up to date."""
    from epi.output import check_writable, write_bytes
    from epi.readers.tables.text import stamp

    if boinc and source:
        raise InputError("-boinc reads problema.pro and writes problema.sol, so it takes no files")
    source, out = source or Path("problema.pro"), Path("problema.sol") if boinc else out

    def reserve(path: Path) -> Path:
        check_writable(path, inputs=[source])
        if path.suffix.lower() in (".pro", ".toml"):
            raise InputError(f"{path} is named as a problem, so it won't be replaced by a solution")
        if path.exists():
            # A slip in the first name must not cost the solution that is there.
            stamp(source)
        write_bytes(path, b"ERROR")
        return path

    out = out and reserve(out)
    with _signs_of_life() as report:
        _solve(source, lambda name: out or reserve(Path(f"{name}.sol")), jobs, report)


def _solve(
    source: Path, place_for: Callable[[str], Path], jobs: int, report: Callable[[float], None]
) -> None:
    from epi.executors.driver import drive
    from epi.executors.local import Threads
    from epi.legacy.converting import name_for, solution_of
    from epi.legacy.problems import about, problem_from
    from epi.legacy.solving import Problems, check_feasible
    from epi.output import write_bytes
    from epi.readers.tables.text import read_text
    from epi.scenario import load, naming
    from epi.studies.runs import begin_runs

    began, threads = time.monotonic(), Threads(jobs, sliced=True)
    text = read_text(source, 10_000_000).text
    # A wrapper gives every input the same name, so the content must tell.
    if source.suffix.lower() == ".toml" or re.search(r"^[ \t]*\[?disease\b", text, re.MULTILINE):
        out = place_for(name := name_for(scenario := load(source)))
        with naming(scenario):
            study = begin_runs(scenario, threads.evaluate)
        result = drive(study, threads, lambda study, done: report(done / study.total))
        if out.suffix.lower() in (".csv", ".parquet"):
            return result.save(out)
        solution = solution_of(result, name)
    else:
        problem = problem_from(text, str(source)).with_seed()
        out = place_for(problem.name)
        with about(source):
            check_feasible(problem)
            (solution,) = Problems([problem]).solve(
                threads, lambda study, done: report(done / study.total)
            )
    return write_bytes(out, solution.content(round(time.monotonic() - began)))


def main() -> None:
    run_app(app)


if __name__ == "__main__":
    main()
