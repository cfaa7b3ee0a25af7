"""`epi project`: running studies on a project server."""

import enum
import json
import sys
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from epi.cli import options, sisifo
from epi.errors import InputError
from epi.legacy import is_legacy
from epi.terminal import plural, print_table, progress, time_in_words

if TYPE_CHECKING:
    from epi.projects import Server

app = typer.Typer(no_args_is_help=True, help="Run studies on a project server's volunteers.")

Name = Annotated[str, typer.Argument(help="The project's name.")]
Url = Annotated[str, typer.Option("--server", envvar="EPI_SERVER", help="The server's address.")]
Token = Annotated[str, typer.Option(envvar="EPI_TOKEN", help="The content of its admin.token.")]
CaFile = Annotated[
    Path | None, typer.Option(envvar="EPI_CA_FILE", help="The certificate of a private authority.")
]
Number = Annotated[int | None, typer.Option(help="Which of its studies. By default, the latest.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


class Kind(enum.StrEnum):
    run = "run"
    sweep = "sweep"
    fit = "fit"
    compare = "compare"


def _connect(url: str, token: str, ca_file: Path | None) -> "closing[Server]":
    from epi.projects import Server
    from epi.protocol.transport import trust

    return closing(Server(url, token, trust(ca_file)))


def _call(url: str, token: str, ca_file: Path | None, route: str, **arguments: Any) -> Any:
    with _connect(url, token, ca_file) as server:
        return server.call(route, **arguments)


@app.command()
def create(
    name: Name,
    url: Url,
    token: Token,
    public: Annotated[
        bool, typer.Option("--public", help="Show it on the open dashboard.")
    ] = False,
    replicate: Annotated[
        bool, typer.Option("--replicate", help="Compute everything twice, whoever returns it.")
    ] = False,
    ca_file: CaFile = None,
) -> None:
    """Make a project, which holds studies."""
    _call(url, token, ca_file, "projects/create", name=name, public=public, replicate=replicate)
    print(f"Made the {'public' if public else 'private'} project {name}.")


@app.command()
def submit(
    name: Name,
    source: options.Source,
    url: Url,
    token: Token,
    study: Annotated[Kind | None, typer.Option(help="Needed if it has more than one.")] = None,
    changes: options.Changes = None,
    seed: options.Seed = None,
    runs: options.Runs = None,
    ca_file: CaFile = None,
) -> None:
    """Send a scenario's sweep, fit, comparison or runs. The server sees them through."""
    if is_legacy(source):
        from epi.legacy.studies import submission

        sisifo.refuse_options({"--set": changes}, "Sísifo files")
        kind, parts = submission(Path(source), seed, runs)
        if study not in (None, kind):
            raise InputError(f"--study {study}: {source} is a {kind}")
        with _connect(url, token, ca_file) as server:
            sent = server.send(name, kind, parts, {})
    else:
        scenario = options.scenario_from(source, changes, seed=seed, runs=runs)
        given = scenario.to_dict()
        tables = [kind for kind in (Kind.sweep, Kind.fit, Kind.compare) if kind in given]
        if study is None and len(tables) > 1:
            raise InputError(f"{source} has [{'] and ['.join(tables)}]: choose with --study")
        with _connect(url, token, ca_file) as server:
            sent = server.submit(name, scenario, str(study or next(iter(tables), Kind.run)))
    print(
        f"Study {sent['number']} of {name}: {sent['kind']}, "
        f"{plural(sent['total'], 'run')}, seed {sent['seed']}."
    )


@app.command("list")
def list_projects(url: Url, token: Token, as_json: AsJson = False, ca_file: CaFile = None) -> None:
    """List the projects, with their studies' progress."""
    projects = _call(url, token, ca_file, "projects/list")
    print(json.dumps(projects, indent=2)) if as_json else _print_studies(projects)


@app.command()
def status(
    name: Name, url: Url, token: Token, as_json: AsJson = False, ca_file: CaFile = None
) -> None:
    """Show a project's progress and time left."""
    project = _call(url, token, ca_file, "projects/status", name=name)
    if as_json:
        print(json.dumps(project, indent=2))
        return
    _print_studies([project])
    for study in project["studies"]:
        figures = ", ".join(f"{key} {value}" for key, value in study["figures"].items())
        for note in filter(None, [figures, *study["notes"]]):
            print(f"Study {study['number']}: {note}")


def _print_studies(projects: list[dict[str, Any]]) -> None:
    rows = []
    for project in projects:
        for study in project["studies"]:
            what = f"{study['number']}: {study['kind']} of {study['title']}"
            left = "" if study["seconds_left"] is None else time_in_words(study["seconds_left"])
            runs = f"{study['done']:,} of {study['total']:,}"
            rows.append([project["name"], what, study["state"], runs, left])
        if not project["studies"]:
            rows.append([project["name"], "none yet", "", "", ""])
    print_table(["project", "study", "state", "runs", "left"], rows, text=3)


@app.command()
def results(
    name: Name,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the files.")],
    url: Url,
    token: Token,
    wait: Annotated[bool, typer.Option("--wait", help="Wait until the study is complete.")] = False,
    number: Number = None,
    ca_file: CaFile = None,
) -> None:
    """Write the files that the local command would. Before the end, they hold what is done."""
    from epi.output import check_writable
    from epi.projects import PARTIAL_NOTE, retry_while_down, save_results

    check_writable(out / PARTIAL_NOTE)
    with _connect(url, token, ca_file) as server:
        if not wait:
            done, total = save_results(server, name, number, out)
        while wait:
            with progress() as meter:
                study = server.wait(name, number, meter.show)
            number = study["number"]
            done, total = retry_while_down(partial(save_results, server, name, number, out))
            # The server reopens a complete study if it catches a false result in it.
            if done == total or study["state"] != "complete":
                break
    print(f"Wrote {'all' if done == total else f'{done:,} of'} {total:,} runs to {out}")
    if wait and done < total:
        print(f"error: the study is {study['state']}", *study["notes"], sep="\n", file=sys.stderr)
        raise typer.Exit(1)


@app.command()
def pause(name: Name, url: Url, token: Token, ca_file: CaFile = None) -> None:
    """Hand out no more of a project's work. What is under way is still taken in."""
    _print_studies([_call(url, token, ca_file, "projects/pause", name=name)])


@app.command()
def resume(name: Name, url: Url, token: Token, ca_file: CaFile = None) -> None:
    """Hand out a project's work again, and retry any that was set aside."""
    _print_studies([_call(url, token, ca_file, "projects/resume", name=name)])


@app.command()
def cancel(
    name: Name,
    url: Url,
    token: Token,
    number: Annotated[int | None, typer.Option(help="Only this study.")] = None,
    ca_file: CaFile = None,
) -> None:
    """End a project's unfinished studies for good. Their results so far stay."""
    _print_studies([_call(url, token, ca_file, "projects/cancel", name=name, number=number)])
