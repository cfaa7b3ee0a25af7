"""Making an admin call from the command line: over HTTP if the server is running, and otherwise
directly on its database."""

import contextlib
import os
import sqlite3
import ssl
import time
from pathlib import Path
from typing import Any

from epi.errors import InputError
from epi.output import InUseError
from epi.projects import Server, ServerDownError
from epi.protocol.transport import trust
from epi_server.errors import RefusedError
from epi_server.folder import Folder
from epi_server.policy import Policy

_STARTING_SECONDS = 20


def call(folder: Folder, route: str, /, **arguments: Any) -> Any:
    deadline = time.monotonic() + _STARTING_SECONDS
    folder.require_started()
    while True:
        with contextlib.suppress(InUseError), folder.locked(0):
            return _on_the_database(folder, route, arguments)
        try:
            return _on_the_server(folder, route, arguments)
        except ServerDownError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.2)


def _on_the_server(folder: Folder, route: str, arguments: dict[str, Any]) -> Any:
    address = folder.address()
    token = folder.token.read_text() if folder.token.exists() else os.environ.get("EPI_TOKEN")
    if not address or not token:
        raise ServerDownError(f"the server is running, and {folder.token} is gone: set EPI_TOKEN")
    verify = trust(address["certificate"] and Path(address["certificate"]))
    if isinstance(verify, ssl.SSLContext):
        # The certificate is issued for the public name, and this call goes to the local address. So
        # it is enough that the certificate is the server's own.
        verify.check_hostname = False
    with contextlib.closing(Server(address["local_url"], token, verify, direct=True)) as server:
        return server.call(route, **arguments)


def _on_the_database(folder: Folder, route: str, arguments: dict[str, Any]) -> Any:
    from pydantic import ValidationError

    from epi_server import admin
    from epi_server.core import Core

    core = Core(folder, Policy())
    kind, job = admin.calls(core)[route]
    try:
        with contextlib.closing(core.db), core.db:
            core.db.execute("BEGIN IMMEDIATE")
            answer = job(kind(**arguments))
            core.save()
    except RefusedError as refusal:
        raise InputError(str(refusal)) from None
    except ValidationError as error:
        raise InputError(error.errors()[0]["msg"]) from None
    except sqlite3.Error as error:
        raise OSError(f"{folder.database}: {error}") from None
    return answer
