"""The `epi-server` command."""

import datetime
import enum
import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from epi.errors import InputError
from epi.program import new_app, run_app, start_log
from epi.protocol import JoinLink, server_url
from epi.terminal import print_table
from epi_server.policy import Policy
from epi_server.researcher_commands import researchers

if TYPE_CHECKING:
    from epi_server.folder import Folder
    from epi_server.messages import Message
app = new_app("epi-server", "Run a project server, which hands studies out to volunteers.")

Data = Annotated[Path, typer.Option(metavar="DIR", envvar="EPI_DATA", help="The server's folder.")]
Url = Annotated[str | None, typer.Option(help="The address at which volunteers reach the server.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="0 takes any that is free.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Latest = Annotated[int, typer.Option(min=1, max=100_000, help="How many.")]
HostId = Annotated[str, typer.Argument(metavar="ID", help="A volunteer's id.")]


def _folder(data: Path) -> "Folder":
    from epi_server.folder import Folder

    return Folder(data)


def _call(data: Path, route: str, /, **arguments: Any) -> Any:
    from epi_server.admin_client import call

    return call(_folder(data), route, **arguments)


def _print_rows(rows: list[dict[str, Any]], as_json: bool, text_columns: int) -> None:
    def cell(key: str, value: Any) -> str:
        if key in ("time", "created", "last_contact"):
            return f"{datetime.datetime.fromtimestamp(value):%Y-%m-%d %H:%M:%S}"
        if key == "seconds" and value is not None:
            return f"{value:,.3f}"
        if key in ("trusted", "revoked"):
            return "yes" if value else "no"
        return "" if value is None else value if isinstance(value, str) else f"{value:,.0f}"

    if as_json or not rows:
        print(json.dumps(rows, indent=2) if as_json else "There are none.")
        return
    header = [key.replace("_", " ") for key in rows[0]]
    print_table(header, [[cell(*item) for item in row.items()] for row in rows], text=text_columns)


@app.command()
def serve(
    data: Data,
    port: Port = 8642,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    url: Url = None,
    open_joining: Annotated[bool, typer.Option("--open", help="Let anyone join.")] = False,
    tls_certificate: Annotated[Path | None, typer.Option(help="A PEM certificate chain.")] = None,
    tls_key: Annotated[Path | None, typer.Option(help="Its private key.")] = None,
    proxy: Annotated[
        list[str] | None, typer.Option(help="A reverse proxy's address. Repeatable.")
    ] = None,
    unit_seconds: Annotated[
        float, typer.Option(min=1e-6, max=86_400, help="The computing time of a unit.")
    ] = Policy.unit_seconds,
    lease_seconds: Annotated[
        float, typer.Option(min=1, max=1e7, help="The least time before a silent lease lapses.")
    ] = Policy.lease_seconds,
    spot_check: Annotated[
        float, typer.Option(min=0, max=1, help="The share of proven hosts' units computed twice.")
    ] = Policy.spot_check,
    sample: Annotated[
        float | None,
        typer.Option(
            min=0,
            max=1,
            help="The share of runs that the server recomputes, even if work must wait for it. "
            f"The default is {Policy.sample}, as far as it keeps up.",
        ),
    ] = None,
    new_token: Annotated[
        bool, typer.Option("--new-token", help="Replace the admin token.")
    ] = False,
) -> None:
    """Serve until stopped. The first start makes the keys and DIR/admin.token."""
    from epi_server import serving

    always_samples, sample = sample is not None, Policy.sample if sample is None else sample
    if not all(number >= 0 for number in (unit_seconds, lease_seconds, spot_check, sample)):
        raise InputError("nan is not a number of seconds or a share")
    policy = Policy(open_joining, unit_seconds, lease_seconds, spot_check, sample, always_samples)
    listener = serving.Listener(
        host, port, url and server_url(url), tls_certificate, tls_key, proxy or []
    )
    start_log()
    serving.serve(_folder(data), policy, listener, new_token=new_token)


@app.command()
def invite(
    data: Data,
    trusted: Annotated[
        bool, typer.Option("--trusted", help="Its results count unchecked.")
    ] = False,
    uses: Annotated[int | None, typer.Option(min=1, help="How many computers may join.")] = None,
    url: Url = None,
) -> None:
    """Make an invitation, and print its join link as the last line."""
    _folder(data).require_started()
    address = server_url(url or _folder(data).address().get("url", ""))
    made = _call(data, "invitations/create", trusted=trusted, uses=uses)
    print(f"Invitation {made['id']}. Volunteers open this link, or give it to `epi-volunteer run`:")
    print(JoinLink(address, made["server_key"], made["code"]))


app.command()(researchers)


@app.command()
def invitations(data: Data, as_json: AsJson = False) -> None:
    """List the invitations."""
    _print_rows(_call(data, "invitations/list"), as_json, text_columns=5)


@app.command()
def revoke(number: Annotated[int, typer.Argument(help="The invitation's id.")], data: Data) -> None:
    """Revoke an invitation. Those who joined by it get no more work; their results stand."""
    _call(data, "invitations/revoke", subject=str(number))
    print(f"Revoked invitation {number}.")


@app.command()
def volunteers(
    data: Data,
    as_json: AsJson = False,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write them to a .csv.")] = None,
) -> None:
    """List the volunteers, with their counts, credit and last contact."""
    rows = _call(data, "volunteers/list")
    if out is None:
        if not as_json:
            shown = ["id", "standing", "name", "team", "version", "sent", "solved", "expired"]
            shown += ["corrupt", "credit", "last_contact"]
            rows = [{key: row.get(key) for key in shown} for row in rows]
        return _print_rows(rows, as_json, text_columns=5)
    import polars as pl

    from epi.output import check_writable
    from epi.results.tables import write_csv

    check_writable(out, [".csv"])
    write_csv(pl.DataFrame(rows), out)
    return print(f"Wrote {out}")


@app.command()
def distrust(identity: HostId, data: Data) -> None:
    """Treat a volunteer as caught: shut it out, and redo all that rested on its word."""
    _call(data, "volunteers/distrust", subject=identity)
    print(f"{identity} is shut out, and its work is being redone.")


@app.command()
def pardon(identity: HostId, data: Data) -> None:
    """Let a caught volunteer start again, as a new one."""
    _call(data, "volunteers/pardon", subject=identity)
    print(f"{identity} may work again.")


class Action(enum.StrEnum):
    allow = "allow"
    deny = "deny"
    clear = "clear"


@app.command()
def rules(
    data: Data,
    action: Annotated[Action | None, typer.Argument(help="Leave it out to list the rules.")] = None,
    subject: Annotated[str, typer.Argument(help="A volunteer's id, an address or a network.")] = "",
) -> None:
    """Allow or deny volunteers. A deny rule wins; if any allow, only those allowed may work."""
    if action:
        _call(data, "rules/set", action=str(action), subject=subject)
    _print_rows(_call(data, "rules/list"), False, text_columns=2)


@app.command()
def events(data: Data, count: Latest = 50, as_json: AsJson = False) -> None:
    """Show the latest events."""
    _print_rows(_call(data, "events/list", count=count), as_json, text_columns=3)


@app.command()
def tasks(data: Data, count: Latest = 50, as_json: AsJson = False) -> None:
    """Show the latest leases: who had which unit, what came of it, and the time that it took."""
    _print_rows(_call(data, "tasks/list", count=count), as_json, text_columns=5)


def _checked(kind: "type[Message]", **fields: Any) -> dict[str, Any]:
    """A message's fields. They are checked here, so that a refusal can name the option."""
    from pydantic import ValidationError

    try:
        return kind(**fields).model_dump()
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{str(first['loc'][0]).replace('_', '-')}: {first['msg']}") from None


@app.command()
def about(
    data: Data,
    title: Annotated[str | None, typer.Option(help="The name at the top of every page.")] = None,
    description: Annotated[str | None, typer.Option(help="What the work is for.")] = None,
    run_by: Annotated[str | None, typer.Option(help="Who runs the server.")] = None,
    contact: Annotated[str | None, typer.Option(help="How to reach them.")] = None,
) -> None:
    """Show or change what the public pages say of the server. Give "" to clear an option."""
    from epi_server.about import Changes

    changes = _checked(
        Changes, title=title, description=description, run_by=run_by, contact=contact
    )
    for field, text in _call(data, "about/set", **changes).items():
        print(f"{field.replace('_', ' ').capitalize()}: {text or '(not set)'}")


@app.command()
def describe(
    project: Annotated[str, typer.Argument(help="The project's name.")],
    text: Annotated[str, typer.Argument(help='What it is for, or "" for nothing.')],
    data: Data,
) -> None:
    """Set the description that the dashboard shows for a project."""
    from epi_server.about import ProjectDescription

    message = _checked(ProjectDescription, name=project, description=text)
    is_public = _call(data, "projects/describe", **message)["public"]
    print(f"Described {project}.{'' if is_public else ' It is private, so only /admin shows it.'}")


class Change(enum.StrEnum):
    add = "add"
    remove = "remove"


ChangeOrList = Annotated[Change | None, typer.Argument(help="Leave it out to list them.")]


@app.command()
def notices(
    data: Data,
    action: ChangeOrList = None,
    notice: Annotated[str, typer.Argument(help="The text to add, or the id to remove.")] = "",
    as_json: AsJson = False,
) -> None:
    """Add, remove or list the notices on the public pages."""
    from epi_server.about import NewNotice

    if action is Change.add:
        _call(data, "notices/add", **_checked(NewNotice, text=notice))
    elif action is Change.remove:
        if not re.fullmatch("[0-9]{1,18}", notice):
            raise InputError("give the id of the notice to remove; see `epi-server notices`")
        _call(data, "notices/remove", id=int(notice))
    _print_rows(_call(data, "notices/list"), as_json, text_columns=3)


@app.command()
def wheels(
    data: Data,
    action: ChangeOrList = None,
    files: Annotated[list[Path] | None, typer.Argument(help="Wheels of epi.")] = None,
) -> None:
    """Add, remove or list the wheels that the public pages offer to volunteers."""
    from epi_server import wheels

    (folder := _folder(data)).require_started()
    if action and not files:
        raise InputError(f"name the wheels to {action}")
    if action is Change.add:
        wheels.add(folder.wheels, files or [])
    elif action is Change.remove:
        for file in files or []:
            wheels.remove(folder.wheels, file.name)
    offered = wheels.offered(folder.wheels)
    rows = [
        {
            "wheel": wheel.name,
            "for": wheel.system,
            "offered": "yes" if wheel in offered else "no: it is not the server's version",
        }
        for wheel in wheels.stored(folder.wheels)
    ]
    _print_rows(rows, False, text_columns=3)


@app.command()
def backup(
    data: Data, out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder.")]
) -> None:
    """Copy the server, running or not, to a folder that `restore` can bring back."""
    _folder(data).back_up(out)
    print(f"Wrote {out}. It holds the server's key and token, so keep it private.")


@app.command()
def restore(
    backup: Annotated[Path, typer.Argument(help="The folder that `backup` wrote.")],
    data: Data,
    old: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="What is left of the server's folder, if not in --data."),
    ] = None,
) -> None:
    """Bring a backup back, keep the later decisions that are known, and say what is lost."""
    from epi_server import restoring

    lines = restoring.restore(_folder(backup), _folder(data), _folder(old) if old else None)
    print(*lines, sep="\n")


@app.command()
def readmit(
    data: Data,
    numbers: Annotated[
        list[int] | None, typer.Argument(metavar="[ID]...", help="Leave them out to list them.")
    ] = None,
) -> None:
    """List the invitations that a restore lost and that volunteers still try, or admit some."""
    for number in numbers or []:
        made = _call(data, "invitations/readmit", subject=str(number))
        print(f"Admitted {number} as invitation {made['id']}.")
    if not numbers:
        _print_rows(_call(data, "invitations/lost"), False, text_columns=4)


@app.command()
def check(
    data: Data,
    spares: Annotated[
        Path | None,
        typer.Option("--from", metavar="DIR", help="A backup, or any folder with studies' files."),
    ] = None,
) -> None:
    """Read all that the server has stored, mend what can be mended, and say what was found."""
    from epi.terminal import plural
    from epi_server import folder_check

    if spares and not spares.is_dir():
        raise InputError(f"--from: {spares} is not a folder")
    found = folder_check.check(_folder(data), spares)
    counts = [plural(found.checked[kind], kind) for kind in ("outcome", "snapshot", "file")]
    print(f"Checked {', '.join(counts)} and {plural(found.checked['network'], 'network')}.")
    for line in found.mended:
        print(f"Mended: {line}.")
    for line in found.not_mended:
        print(f"Not mended: {line}.")
    if found.not_mended:
        raise typer.Exit(1)
    if not found.mended:
        print("Nothing is damaged.")


@app.command(context_settings={"ignore_unknown_options": True})
def systemd(
    context: typer.Context,
    data: Data,
    options: Annotated[list[str] | None, typer.Argument(help="Options for `serve`.")] = None,
) -> None:
    """Print a systemd unit that keeps this server running, as the user who asks."""
    from epi_server.service import systemd_unit

    arguments = ["--data", str(data.absolute()), *(options or [])]
    # A mistake is refused now, and not at the service's first start.
    group: Any = context.find_root().command
    given = group.commands["serve"].make_context("serve", [*arguments], context.parent).params
    if given["new_token"]:
        raise InputError("with --new-token, a service would replace the token at every start")
    print(systemd_unit(arguments), end="")


@app.command()
def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the fit's files.")] = Path(
        "demo-project"
    ),
    port: Port = 0,
    evaluations: Annotated[int, typer.Option(min=1, help="The fit's budget.")] = 1_000_000,
) -> None:
    """Run a server and two volunteers on this machine, through the Nueva Esparta fit."""
    from epi_server.demo import run_demo

    run_demo(out, port, evaluations)


def main() -> None:
    run_app(app)
