"""`epi project`: running studies on a project server."""

import datetime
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
Token = Annotated[
    str,
    typer.Option(envvar="EPI_TOKEN", help="A researcher's token, or the content of admin.token."),
]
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
    filter = "filter"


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
    trusted_only: Annotated[
        bool, typer.Option("--trusted-only", help="Keep its work and data to trusted volunteers.")
    ] = False,
    ca_file: CaFile = None,
) -> None:
    """Make a project, which holds studies."""
    given = {"public": public, "replicate": replicate, "trusted_only": trusted_only}
    made = _call(url, token, ca_file, "projects/create", name=name, **given)
    if trusted_only and not made.get("trusted_only"):
        raise InputError(
            f"{name} was made, but this server's epi is too early to keep it to trusted "
            "volunteers. Submit nothing confidential until it is updated"
        )
    print(f"Made the {'public' if public else 'private'} project {name}.")


@app.command()
def submit(
    name: Name,
    source: options.Source,
    url: Url,
    token: Token,
    study: Annotated[
        Kind | None, typer.Option(help="Needed for a filter, or among several.")
    ] = None,
    changes: options.Changes = None,
    seed: options.Seed = None,
    runs: options.Runs = None,
    ca_file: CaFile = None,
) -> None:
    """Send a scenario's sweep, fit, filter, comparison or runs. The server sees them through."""
    announce = partial(_announce, name)
    if is_legacy(source):
        from epi.legacy.studies import submission, without_drawn_seeds

        sisifo.refuse_options({"--set": changes}, "Sísifo files")
        kind, parts = submission(Path(source), seed, runs)
        if study not in (None, kind):
            raise InputError(f"--study {study}: {source} is a {kind}")
        undrawn = without_drawn_seeds(Path(source), runs, parts) if seed is None else None
        with _connect(url, token, ca_file) as server:
            server.send(name, kind, parts, {}, announce, undrawn)
    else:
        count = {"fit.filter.runs" if study == Kind.filter else "runs": runs}
        scenario = options.scenario_from(source, changes, seed=seed, **count)
        given = scenario.to_dict()
        tables = [kind for kind in (Kind.sweep, Kind.fit, Kind.compare) if kind in given]
        if study is None and len(tables) > 1:
            raise InputError(f"{source} has [{'] and ['.join(tables)}]: choose with --study")
        with _connect(url, token, ca_file) as server:
            server.submit(name, scenario, str(study or next(iter(tables), Kind.run)), announce)


def _announce(name: str, project: dict[str, Any], sent: dict[str, Any]) -> None:
    print(
        f"Study {sent['number']} of {name}: {sent['kind']}, "
        f"{plural(sent['total'], 'run')}, seed {sent['seed']}."
    )
    if sent.get("repeated"):
        print("An interrupted command had submitted it. Submit it once more for a second study.")
    print(*_who_sees_what(project), sep="\n", flush=True)


def _who_sees_what(project: dict[str, Any]) -> list[str]:
    volunteers = "Every invited volunteer"
    if project.get("trusted_only"):
        volunteers = "Only trusted volunteers"
    elif project.get("open_joining"):
        volunteers = "Anyone, as joining is open,"
    elif "open_joining" not in project:
        volunteers = "Every volunteer"
    page = "The project is private, so the public page shows nothing of it."
    if project["public"]:
        page = (
            "The public page shows anyone the project's name and description, each study's title "
            "and progress, and a fit's observed counts, best run and loss."
        )
    return [
        f"{volunteers} can see the model, a fit's counts, a network's edges without their labels, "
        "and the runs that they make.",
        page,
        "The project's owner and the server's operator can see everything, the files included.",
    ]


@app.command("list")
def list_projects(url: Url, token: Token, as_json: AsJson = False, ca_file: CaFile = None) -> None:
    """List the projects, with their studies' progress."""
    projects = _call(url, token, ca_file, "projects/list")
    print(json.dumps(projects, indent=2)) if as_json else _print_studies(projects)


@app.command()
def status(
    name: Name, url: Url, token: Token, as_json: AsJson = False, ca_file: CaFile = None
) -> None:
    """Show a project's progress and time left, and how its results were checked."""
    from epi.reports import checks

    project = _call(url, token, ca_file, "projects/status", name=name)
    if as_json:
        print(json.dumps(project, indent=2))
        return
    _print_studies([project])
    if "owner" in project:
        print(_settings_in_words(project))
    trouble = project.get("trouble")
    if trouble and not any(trouble in study["notes"] for study in project["studies"]):
        print(f"Note: {trouble}")
    for study in project["studies"]:
        for done in study.get("history", ()):
            when = f"{datetime.datetime.fromtimestamp(done['time']):%Y-%m-%d %H:%M}"
            detail = f": {done['detail']}" if done["action"] == "steered" else ""
            print(f"Study {study['number']}: {done['action']} by {done['who']}, {when}{detail}")
        figures = ", ".join(f"{key} {value}" for key, value in study["figures"].items())
        for note in filter(None, [figures, *study["notes"], *checks.in_words(study)]):
            print(f"Study {study['number']}: {note}")


def _settings_in_words(project: dict[str, Any]) -> str:
    words = ["public" if project["public"] else "private", f"share {project['share']:g}"]
    words += ["trusted volunteers only"] * project["trusted_only"]
    words += ["everything computed twice"] * project["replicate"]
    return f"{project['name']} belongs to {project['owner']}: {', '.join(words)}."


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
    from epi.projects import PARTIAL_NOTE, check_folder, retry_while_down, save_results

    check_writable(out / PARTIAL_NOTE)
    with _connect(url, token, ca_file) as server:
        if not wait:
            done, total = save_results(server, name, number, out)
        else:
            number = retry_while_down(partial(check_folder, server, name, number, out))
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
def recheck(
    name: Name,
    url: Url,
    token: Token,
    number: Number = None,
    share: Annotated[float, typer.Option(help="The share of its runs, from 0 to 1.")] = 0.1,
    jobs: options.Jobs = None,
    ca_file: CaFile = None,
) -> None:
    """Recompute a random share of a complete study here, and have what differs repaired."""
    from epi import rechecking

    with _connect(url, token, ca_file) as server, progress() as meter:
        findings = rechecking.recheck(server, name, number, share, jobs, meter.show)
    print(*findings.in_words(), sep="\n", file=sys.stderr if findings.differed else sys.stdout)
    if findings.differed:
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


@app.command("set")
def set_settings(
    name: Name,
    url: Url,
    token: Token,
    public: Annotated[
        bool | None, typer.Option("--public/--private", help="Show it on the open dashboard.")
    ] = None,
    replicate: Annotated[
        bool | None, typer.Option("--replicate/--no-replicate", help="Compute everything twice.")
    ] = None,
    trusted_only: Annotated[
        bool | None, typer.Option("--trusted-only/--any-volunteer", help="Who gets its work.")
    ] = None,
    description: Annotated[str | None, typer.Option(help="What it is for.")] = None,
    share: Annotated[
        float | None, typer.Option(help="Its weight among the projects. Needs the admin token.")
    ] = None,
    owner: Annotated[
        str | None, typer.Option(help="The researcher who gets it. Needs the admin token.")
    ] = None,
    ca_file: CaFile = None,
) -> None:
    """Change those of a project's settings that are given, and print them all."""
    if share is not None and not 0.001 <= share <= 1000:
        raise InputError(f"--share {share:g}: must be from 0.001 to 1000")
    given = {"public": public, "replicate": replicate, "trusted_only": trusted_only}
    others = {"description": description, "share": share, "owner": owner}
    project = _call(url, token, ca_file, "projects/set", name=name, **given, **others)
    print(_settings_in_words(project))
    if public is not None or trusted_only is not None:
        print(*_who_sees_what(project), sep="\n")
    if trusted_only and project["studies"]:
        print("Other volunteers keep whatever they have already been sent.")


@app.command()
def steer(
    name: Name,
    url: Url,
    token: Token,
    changes: options.Changes = None,
    settings: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A Sísifo fit's settings, as changed.")
    ] = None,
    number: Number = None,
    ca_file: CaFile = None,
) -> None:
    """Change a fit's budget, even after its end; or a swarm's rates, patience, speeds or bounds."""
    if settings:
        from epi.legacy.studies import steering

        if changes:
            raise InputError("give --settings for a Sísifo fit or --set for any other, not both")
        given = steering(settings)
    elif not (given := options.changes_from(changes)):
        raise InputError("say what to change, as in --set fit.evaluations=2e6")
    for key, value in given.items():
        try:
            json.dumps(value, allow_nan=False)
        except (TypeError, ValueError):
            raise InputError(f"--set {key}: only finite numbers can be steered") from None
    study = _call(url, token, ca_file, "projects/steer", name=name, number=number, changes=given)
    print(f"Study {study['number']} of {name} changes after {study['steered_after']:,} runs.")


@app.command()
def archive(
    name: Name,
    out: Annotated[Path, typer.Option(metavar="DIR", help="It gets a folder for each study.")],
    url: Url,
    token: Token,
    number: Annotated[int | None, typer.Option(help="Only this study.")] = None,
    ca_file: CaFile = None,
) -> None:
    """Fetch the studies that have ended, and then free the space that they take on the server."""
    from epi.projects import save_results

    with _connect(url, token, ca_file) as server:
        if "owner" not in (project := server.call("projects/status", name=name)):
            raise InputError("this server's epi is too early to archive studies; update it")
        studies = project["studies"]
        if number is not None:
            studies = [server.call("projects/study", name=name, number=number)]
        if not (ended := [one for one in studies if one["state"] in ("complete", "cancelled")]):
            states = "".join(f"; study {one['number']} is {one['state']}" for one in studies[-5:])
            raise InputError(f"only complete and cancelled studies can be archived{states}")
        for study in ended:
            folder = out / str(study["number"])
            held, _ = save_results(server, name, study["number"], folder)
            # The server keeps a study whose results are not the ones that were just written.
            done = held if study["state"] == "complete" else study["done"]
            fetched = {"number": study["number"], "revision": study["revision"], "done": done}
            server.call("projects/archive", name=name, **fetched)
            print(f"Archived study {study['number']}. Its results are now only in {folder}")


@app.command()
def delete(
    name: Name,
    url: Url,
    token: Token,
    yes: Annotated[bool, typer.Option("--yes", help="Confirm that it is to go for good.")] = False,
    ca_file: CaFile = None,
) -> None:
    """Remove a project from the server, with all its studies, results and files."""
    if not yes:
        count = len(_call(url, token, ca_file, "projects/status", name=name)["studies"])
        studies = f"{count:,} {'study' if count == 1 else 'studies'}"
        raise InputError(f"this would remove {name} and its {studies} for good; add --yes")
    _call(url, token, ca_file, "projects/delete", name=name)
    print(f"Deleted the project {name}.")
