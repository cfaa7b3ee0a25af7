"""The `epi-volunteer` command."""

import json
import re
import sys
from pathlib import Path
from typing import Annotated

import typer

from epi.errors import InputError
from epi.program import new_app, run_app, start_log
from epi.protocol import MAX_LEASES, NAME, JoinLink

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
    hours: Annotated[str | None, typer.Option(help="Work only then, as in 22:00-07:30.")] = None,
    on_battery: Annotated[bool, typer.Option("--on-battery", help="Work on battery too.")] = False,
    busy_above: Annotated[
        int,
        typer.Option(
            min=1,
            max=100,
            help="Pause while other programs take more than this percentage of the cores.",
        ),
    ] = 60,
    name: Annotated[str, typer.Option(help="Your name on the project's dashboard.")] = "",
    ca_file: Annotated[
        Path | None, typer.Option(help="The certificate of a private authority.")
    ] = None,
    folder: StateOption = None,
) -> None:
    """Compute units for a server, at the lowest priority, until stopped."""
    import asyncio

    from epi import machine
    from epi.protocol.transport import trust
    from epi_volunteer.conditions import Conditions, Hours
    from epi_volunteer.connection import Connection, RefusedError
    from epi_volunteer.lifetime import until_stopped
    from epi_volunteer.state import StateFolder
    from epi_volunteer.volunteer import Volunteer

    if name and not re.fullmatch(NAME, name):
        raise InputError("--name: use up to 100 printable characters")
    joining, verify = JoinLink.parse(link) if link else None, trust(ca_file)
    conditions = Conditions(Hours.parse(hours) if hours else None, on_battery, busy_above)
    cores = cores or min(max(machine.cores() - 1, 1), MAX_LEASES)
    limit = _bytes(memory) if memory else machine.free_memory() // 2
    state = StateFolder(folder)
    start_log()
    with state.locked():
        connection = Connection(state.identity(joining), verify)
        volunteer = Volunteer(state, connection, name, cores, limit)
        try:
            asyncio.run(until_stopped(volunteer, conditions))
        except RefusedError as refusal:
            raise InputError(str(refusal)) from None


def _bytes(text: str) -> int:
    """The number of bytes in a `--memory` option such as 500MB or 1.5GB."""
    amount = re.fullmatch(r"(\d{1,9}(?:[.,]\d{1,2})?)\s*([MG])i?B?", text.strip(), re.IGNORECASE)
    size = float(amount[1].replace(",", ".")) * (1e6 if amount[2] in "Mm" else 1e9) if amount else 0
    if size < 1e8:
        raise InputError(f"--memory {text}: write a size of at least 100MB, as in 500MB or 2GB")
    return int(size)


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
        doing = "not running"
    elif saved.get("paused"):
        doing = f"paused: {saved['paused']}"
    else:
        doing = saved.get("trouble") or ("working" if saved.get("units") else "waiting for work")
    facts = {
        "server": identity.link.url,
        "id": identity.id,
        "state": doing,
        "solved": int(saved.get("solved", 0)),
        "credit": round(saved.get("credit", 0), 1),
        "unsent": len(state.outbox()),
    }
    table = "\n".join(f"{key:8}{value}" for key, value in facts.items())
    print(json.dumps(facts, indent=2) if as_json else table)


@app.command(context_settings={"ignore_unknown_options": True})
def systemd(
    options: Annotated[list[str] | None, typer.Argument(help="Options for `run`.")] = None,
    folder: StateOption = None,
) -> None:
    """Print a systemd user unit that keeps this volunteer running."""
    from epi_volunteer.state import StateFolder

    words = [sys.executable, "-m", "epi_volunteer", "run", *(options or ())]
    words += ["--state", str(StateFolder(folder).folder)]
    # systemd reads C escapes within quotes, and expands % and $.
    quoted = (
        json.dumps(w, ensure_ascii=False).replace("%", "%%").replace("$", "$$") for w in words
    )
    print(
        "# Save as ~/.config/systemd/user/epi-volunteer.service, then:\n"
        "#   systemctl --user enable --now epi-volunteer\n"
        "[Unit]\nDescription=epi volunteer\n\n"
        f"[Service]\nExecStart={' '.join(quoted)}\n"
        "Restart=on-failure\nRestartSec=60\nRestartPreventExitStatus=2\nKillMode=mixed\n"
        "Nice=19\nNoNewPrivileges=yes\n\n"
        "[Install]\nWantedBy=default.target"
    )


def main() -> None:
    run_app(app)
