"""`epi run`."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from epi.cli import options, sisifo
from epi.errors import InputError
from epi.legacy import is_legacy
from epi.terminal import plural, print_table, progress, time_in_words

if TYPE_CHECKING:
    from epi.executors import Executor
    from epi.results.runs import Result
    from epi.scenario import Scenario


@dataclass(frozen=True)
class _Outputs:
    table: Path | None
    plot: Path | None
    report: Path | None

    def check(self, scenario: "Scenario") -> None:
        from epi.output import check_writable
        from epi.results import runs
        from epi.scenario import inputs

        places = [
            (self.table, (*runs.TABLE_SUFFIXES, ".sol")),
            (self.plot, runs.PLOT_SUFFIXES),
            (self.report, runs.REPORT_SUFFIXES),
        ]
        for path, suffixes in places:
            if path:
                check_writable(path, suffixes, inputs(scenario))
        if self.table:
            for beside in (runs.provenance_beside(self.table), runs.ages_beside(self.table)):
                check_writable(beside, inputs=inputs(scenario))

    def write(self, result: "Result") -> list[str]:
        writers: list[tuple[Path | None, Callable[[Path], object]]] = [
            (self.table, partial(_save, result)),
            (self.plot, result.plot),
            (self.report, result.report),
        ]
        for path, write in writers:
            if path:
                write(path)
        return [str(path) for path, _ in writers if path]


def _save(result: "Result", path: Path) -> None:
    if path.suffix.lower() != ".sol":
        return result.save(path)
    from epi.legacy.converting import name_for, solution_of
    from epi.output import write_bytes

    return write_bytes(path, solution_of(result, name_for(result.scenario)).content())


def run(
    source: options.Source,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Write every day to a .csv or .parquet, or the mean to a .sol."
        ),
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the runs in a .png, .svg or .pdf.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a page about the runs, in .html.")
    ] = None,
    changes: options.Changes = None,
    seed: options.Seed = None,
    runs: options.Runs = None,
    jobs: options.Jobs = None,
    cluster: options.Cluster = None,
    mpi: Annotated[
        bool, typer.Option("--mpi", help="Under mpiexec: split each run among the ranks.")
    ] = False,
) -> None:
    """Simulate a scenario, and summarise its runs.

    For a folder of .pro files, --out is a folder for their solutions, or one table.
    """
    from epi.executors import executing

    def work(executor: "Executor", ranks: int = 1) -> None:
        if is_legacy(source) and Path(source).is_dir():
            given = {"--plot": plot, "--report": report, "--set": changes, "--mpi": mpi}
            sisifo.refuse_options(given, "a folder of problems")
            return sisifo.run_folder(Path(source), out, executor, seed=seed, runs=runs)
        scenario = options.scenario_from(source, changes, seed=seed, runs=runs)
        return _simulate(scenario, _Outputs(out, plot, report), executor, ranks)

    if not mpi:
        with executing(jobs, cluster, sliced=False) as executor:
            return work(executor)
    if jobs is not None or cluster is not None:
        raise InputError("--mpi goes without --jobs and --cluster: each rank is one thread")
    from epi.executors.ranks import lead

    return lead(lambda ranks: work(ranks, ranks.count))


def _simulate(scenario: "Scenario", outputs: _Outputs, executor: "Executor", ranks: int) -> None:
    from epi.executors.driver import drive
    from epi.reports.text import variance_table
    from epi.results.runs import summary_of
    from epi.scenario import naming
    from epi.scenario.people import people_of
    from epi.studies.runs import begin_runs

    outputs.check(scenario)
    began = time.perf_counter()
    with progress() as meter:
        with naming(scenario):
            study = begin_runs(scenario, executor.evaluate, ranks)
        result = drive(study, executor, meter)
    seconds, given = time.perf_counter() - began, people_of(scenario).edges.values()
    # A replay has an edge for each day of a pair's contact, which is not a count to show.
    edges = sum(one.count for one in given if one.days is None)
    written = outputs.write(result)
    network = f" with {plural(edges, 'edge')}" if edges else ""
    print(
        f"{plural(study.total, 'run')} of {plural(result.days, 'day')} among "
        f"{study.estimate.people:,} people{network}, seed {result.seed}, "
        f"in {time_in_words(seconds)}{f' on {ranks} ranks' if ranks > 1 else ''}\n"
    )
    print_table(*summary_of(result))
    if result.variance is not None:
        print()
        print_table(*variance_table(result.variance))
    if written:
        print(f"\nWrote {' and '.join(written)}")
