"""`epi sisifo`, and what the other commands do with the old files."""

import enum
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from epi.cli import options
from epi.errors import InputError, warn
from epi.legacy import listed
from epi.terminal import plural, print_table, progress

if TYPE_CHECKING:
    from epi.executors import Executor

app = typer.Typer(no_args_is_help=True, help="Work with the files of the Sísifo tools.")
_TABLES = (".csv", ".parquet")


class Spelling(enum.StrEnum):
    assignments = "assignments"
    lines = "lines"


def _solutions_in(path: Path) -> list[Path]:
    if not (paths := listed(path, ".sol") if path.is_dir() else [path]):
        raise InputError(f"{path} has no .sol files")
    return paths


@app.command()
def watch(
    problems: Annotated[Path, typer.Argument(help="The folder where .pro files arrive.")],
    solutions: Annotated[Path, typer.Argument(help="The folder for the .sol files.")],
    once: Annotated[bool, typer.Option("--once", help="Stop when no problem waits.")] = False,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
) -> None:
    """Solve the problems that appear in a folder."""
    from epi.executors import executing
    from epi.legacy import watching
    from epi.program import start_log

    start_log()
    with progress(), executing(jobs, cluster) as executor:
        refused = watching.watch(problems, solutions, executor, once=once)
    if refused:
        raise InputError(f"{plural(refused, 'problem')} could not be solved")


@app.command()
def convert(
    source: Annotated[Path, typer.Argument(help="A problem, settings, or a folder of solutions.")],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A .toml; for solutions, .csv or .parquet. By default, named after the source.",
        ),
    ] = None,
) -> None:
    """Make a scenario of a .pro file, or one table of solutions."""
    from epi.legacy import converting
    from epi.output import check_writable
    from epi.results.tables import write_table

    is_table = source.is_dir() or source.suffix.lower() == ".sol"
    path = out or Path(source.resolve().stem + (".csv" if is_table else ".toml"))
    check_writable(path, _TABLES if is_table else [".toml"], [source])
    if path.exists() and not out:
        raise InputError(f"{path} is already there. To replace it, name it with --out")
    if is_table:
        write_table(converting.tables_in(paths := _solutions_in(source)), path)
        print(f"Wrote {plural(len(paths), 'solution')} to {path}")
    else:
        print(f"Wrote {' and '.join(map(str, _write_scenario(source, path)))}")


def _write_scenario(source: Path, path: Path) -> list[Path]:
    from epi.legacy.converting import counts_in, fit_scenario
    from epi.legacy.numbers import written
    from epi.legacy.problems import MAX_FILE_BYTES, is_settings, read_problem
    from epi.legacy.studies import read_fit
    from epi.output import write_text
    from epi.readers.tables.text import read_text
    from epi.scenario import shareable

    if not is_settings(read_text(source, MAX_FILE_BYTES).text):
        write_text(path, shareable(read_problem(source).scenario()))
        return [path]
    (settings, script), data = read_fit(source), path.with_name(f"{path.stem}-cases.csv")
    counts = counts_in(script) or []
    write_text(path, shareable(fit_scenario(settings, data.name, len(counts))))
    if data.exists():
        warn(f"{data} is already there, and is left as it is")
    elif counts:
        write_text(data, "cases\n" + "".join(f"{written(count)}\n" for count in counts))
        return [path, data]
    else:
        warn(f"the script has no one list of counts. Put them in {data}, under the heading cases")
    return [path]


@app.command()
def export(
    source: options.Source,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the problems.")],
    spelling: Annotated[
        Spelling, typer.Option(help="How the files are written.")
    ] = Spelling.assignments,
    changes: options.Changes = None,
    seed: options.Seed = None,
    runs: options.Runs = None,
) -> None:
    """Write a .pro file for each point of a scenario's sweep."""
    from epi.legacy.converting import problems_of
    from epi.legacy.problems import encoded
    from epi.output import check_writable, write_bytes
    from epi.scenario import naming

    scenario, count = options.scenario_from(source, changes, seed=seed, runs=runs), 0
    check_writable(out / "any.pro")
    if out.is_dir() and listed(out, ".pro"):
        raise InputError(f"{out} already has problems; use another folder")
    with naming(scenario):
        for problem in problems_of(scenario):
            text = problem.text("lines" if spelling == Spelling.lines else "assignments")
            write_bytes(out / f"{problem.name}.pro", encoded(text))
            count += 1
    print(f"Wrote {plural(count, 'problem')} to {out}")


@app.command()
def verify(
    sources: Annotated[list[Path], typer.Argument(help="Solutions, or folders of them.")],
) -> None:
    """Check the checksums of solutions."""
    from epi.legacy.solutions import read_solution

    counts = dict.fromkeys(["right", "without a checksum", "damaged or unfinished"], 0)
    for path in [path for source in sources for path in _solutions_in(source)]:
        try:
            has_checksum = read_solution(path)[1]
        except InputError as error:
            print(f"error: {error}", file=sys.stderr)
            counts["damaged or unfinished"] += 1
        else:
            counts["right" if has_checksum else "without a checksum"] += 1
            if not has_checksum:
                warn(f"{path} has no checksum")
    print(", ".join(f"{count:,} {what}" for what, count in counts.items()))
    if counts["damaged or unfinished"]:
        raise typer.Exit(2)


@app.command()
def score(
    script: Annotated[Path, typer.Argument(help="A loss script.")],
    solution: Annotated[Path | None, typer.Argument(help="The .sol file that it reads.")] = None,
) -> None:
    """Run a loss script, and print the loss as the last line."""
    from epi.legacy.script import Script
    from epi.legacy.script.values import as_text
    from epi.legacy.solutions import read_solution

    compiled = Script.read(script)
    print(as_text(compiled.loss(read_solution(solution)[0] if solution else {}, print)))


def refuse_options(given: Mapping[str, object], what: str) -> None:
    if option := next((option for option, value in given.items() if value), None):
        raise InputError(
            f"{option} is for a scenario, not for {what}. `epi sisifo convert` makes one"
        )


def run_folder(source: Path, out: Path | None, executor: "Executor", **flags: int | None) -> None:
    from epi.legacy.converting import table_of
    from epi.legacy.solving import Problems, Solutions, read_problems
    from epi.output import check_writable
    from epi.results.tables import write_table

    out = out or Path(f"{source.resolve().name}-solutions")
    if out.suffix.lower() == ".sol":
        raise InputError(f"{out}: give a folder for the solutions, or a .csv or .parquet")
    is_table = out.suffix.lower() in _TABLES
    check_writable(out if is_table else out / "any.sol")
    study = Problems(read_problems(source, **flags))
    with progress() as meter:
        solutions = study.solve(executor, meter)
        if is_table:
            write_table(
                (table_of(s.assignments(), f"{s.problem.name}.sol") for s in solutions), out
            )
        else:
            Solutions(solutions).save(out)
    print(
        f"Wrote {plural(len(study.problems), 'solution')} of {plural(study.total, 'run')} to {out}"
    )


def fit_settings(source: Path, out: Path | None, **given: Any) -> None:
    from epi.legacy import studies
    from epi.legacy.fitting import BEST_LIST

    folder = out or Path(f"{source.stem}-fit")
    with progress(resumable=True) as meter:
        result = studies.fit(source, folder, progress=meter, **given)
    best = result.kept[0]
    print(
        f"Best loss {best.loss:.7g}: {best.name}, of {result.evaluations:,} problems; "
        f"seed {result.seed}\n"
    )
    print_table(["", ""], [[key, f"{value:.7g}"] for key, value in best.parameters.items()])
    print(f"\n{folder / BEST_LIST} lists the {plural(len(result.kept), 'problem')} kept")
