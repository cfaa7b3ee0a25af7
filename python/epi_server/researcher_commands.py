"""`epi-server researchers`: making, listing and revoking researchers' tokens."""

import datetime
import enum
import json
from pathlib import Path
from typing import Annotated

import typer

from epi.errors import InputError
from epi.terminal import print_table


class TokenChange(enum.StrEnum):
    add = "add"
    revoke = "revoke"


def researchers(
    data: Annotated[
        Path, typer.Option(metavar="DIR", envvar="EPI_DATA", help="The server's folder.")
    ],
    action: Annotated[TokenChange | None, typer.Argument(help="Leave it out to list them.")] = None,
    name: Annotated[str, typer.Argument(help="The researcher's name.")] = "",
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Give researchers tokens, which open only their own projects; list or revoke them."""
    from epi_server.admin_client import call
    from epi_server.folder import Folder

    folder = Folder(data)
    if action and not (name and name.isprintable() and len(name) <= 100):
        raise InputError("give the researcher's name, of 1 to 100 printable characters")
    if action is TokenChange.add:
        made = call(folder, "researchers/add", researcher=name)
        words = f"This is the token of {name}, for EPI_TOKEN. It can't be shown again:"
        print(json.dumps(made, indent=2) if as_json else f"{words}\n{made['token']}")
        return
    if action is TokenChange.revoke:
        call(folder, "researchers/revoke", researcher=name)
    found = call(folder, "researchers/list")
    if as_json or not found:
        print(json.dumps(found, indent=2) if as_json else "There are none.")
        return
    rows = [
        [
            row["name"],
            "revoked" if row["revoked"] else "valid",
            f"{datetime.datetime.fromtimestamp(row['created']):%Y-%m-%d %H:%M:%S}",
            ", ".join(row["projects"]),
        ]
        for row in found
    ]
    print_table(["name", "token", "created", "projects"], rows, text=4)
