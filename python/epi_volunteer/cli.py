"""The `epi-volunteer` command."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from epi.errors import InputError
from epi.program import new_app, run_app, start_log
from epi.protocol import MAX_LEASES, JoinLink

app = new_app("epi-volunteer", "Lend this computer to an epi project.")

StateOption = Annotated[
    Path | None,
    typer.Option("--state", metavar="DIR", help="Where it keeps its identity and results."),
]


@app.command()
def run(
    link: Annotated[
        str | None, typer.Argument(help="The join link. Needed the first time.")
    ] = None,
    cores: Annotated[
        int | None, typer.Option(min=1, max=MAX_LEASES, help="By default, all but one.")
    ] = None,
    memory: Annotated[
        str | None,
        typer.Option(help="The most to use, as in 2GB. By default, half of what is free."),
    ] = None,
    hours: Annotated[
        str | None, typer.Option(help="Work only then, as in 22:00-07:30; or always.")
    ] = None,
    on_battery: Annotated[
        bool | None, typer.Option("--on-battery/--no-on-battery", help="Work on battery too.")
    ] = None,
    busy_above: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=100,
            help="Pause while other programs take more than this percentage of the cores. "
            "By default, 60.",
        ),
    ] = None,
    name: Annotated[str | None, typer.Option(help="Your name on the project's pages.")] = None,
    team: Annotated[str | None, typer.Option(help="A team that shares your credit.")] = None,
    ca_file: Annotated[
        Path | None, typer.Option(help="The certificate of a private authority.")
    ] = None,
    reset: Annotated[bool, typer.Option("--reset", help="Forget the saved options.")] = False,
    folder: StateOption = None,
) -> None:
    """Compute units for a server, at the lowest priority, until stopped. The options are saved, and
    hold for later starts too."""
    import asyncio
    from dataclasses import replace

    from epi.protocol.transport import trust
    from epi_volunteer.connection import Connection, RefusedError
    from epi_volunteer.lifetime import until_stopped
    from epi_volunteer.settings import Settings
    from epi_volunteer.state import StateFolder
    from epi_volunteer.volunteer import Volunteer

    given: dict[str, Any] = {"name": name, "team": team, "cores": cores, "memory": memory}
    given |= {"hours": hours, "on_battery": on_battery, "busy_above": busy_above}
    given |= {"ca_file": ca_file and str(ca_file.absolute())}
    joining, state = JoinLink.parse(link) if link else None, StateFolder(folder)
    saved = Settings(name="", team="") if reset else state.settings()
    settings = replace(saved, **{key: value for key, value in given.items() if value is not None})
    try:
        authorities = trust(Path(settings.ca_file) if settings.ca_file else None)
    except InputError as error:
        advice = "" if ca_file else ". It is the saved --ca-file: give another, or --reset"
        raise InputError(f"{error}{advice}") from None
    start_log()
    with state.locked():
        connection = Connection(state.identity(joining), authorities)
        state.save_settings(settings)
        # Earlier releases did not save the name, and joining without it would erase it.
        has_name = settings.name is not None or settings.team is not None
        must_join = bool(joining) or has_name or not state.has_joined()
        volunteer = Volunteer(state, connection, settings, must_join=must_join)
        try:
            asyncio.run(until_stopped(volunteer, settings.conditions()))
        except RefusedError as refusal:
            # A service has no terminal, so `status` must be able to tell why it stopped.
            state.write_status(state.status() | {"refusal": str(refusal)})
            raise InputError(str(refusal)) from None


@app.command()
def status(
    folder: StateOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show what this volunteer is doing, and what it has done."""
    from epi_volunteer.state import StateFolder

    state = StateFolder(folder)
    identity, saved = state.saved_identity(), state.status()
    if not state.is_running():
        doing = f"not running: {saved['refusal']}" if saved.get("refusal") else "not running"
    elif saved.get("paused"):
        doing = f"paused: {saved['paused']}"
    elif saved.get("trouble") or saved.get("units"):
        doing = saved.get("trouble") or "working"
    else:
        doing = "waiting for work" + (f": {saved['obstacle']}" if saved.get("obstacle") else "")
    facts = {
        "server": identity.link.url,
        "id": identity.id,
        "state": doing,
        "solved": int(saved.get("solved", 0)),
        "credit": round(saved.get("credit", 0), 1),
        "unsent": len(state.outbox()),
        "options": state.settings().in_words(),
    }
    table = "\n".join(f"{key:8}{value}" for key, value in facts.items())
    print(json.dumps(facts, indent=2) if as_json else table)


@app.command(context_settings={"ignore_unknown_options": True})
def systemd(
    options: Annotated[list[str] | None, typer.Argument(help="Options for `run`.")] = None,
    folder: StateOption = None,
) -> None:
    """Print a systemd user unit that keeps this volunteer running."""
    from epi_volunteer.autostart import command_for, systemd_unit
    from epi_volunteer.state import StateFolder

    print(
        "# Save as ~/.config/systemd/user/epi-volunteer.service, then:\n"
        "#   loginctl enable-linger\n"
        "#   systemctl --user enable --now epi-volunteer\n"
        "# Without the first command, it runs only while you are logged in.\n"
        + systemd_unit(command_for(StateFolder(folder).folder, options or [])),
        end="",
    )


@app.command()
def autostart(folder: StateOption = None) -> None:
    """Write what starts this volunteer with the system, and show the commands that install it."""
    from epi.output import write_bytes
    from epi_volunteer.autostart import service_for
    from epi_volunteer.state import StateFolder

    state = StateFolder(folder)
    if not state.has_joined():
        raise InputError(f"{state.folder} has not joined a server: run `epi-volunteer run LINK`")
    service = service_for(sys.platform, state.folder)
    write_bytes(service.path, service.content)
    print(f"Wrote {service.path}")
    print(f"Stop the volunteer if it is running. Then, in {service.shell}:")
    print(*(f"    {command}" for command in service.turn_on), sep="\n")
    print("To undo that:", *(f"    {command}" for command in service.turn_off), sep="\n")


def main() -> None:
    run_app(app)
