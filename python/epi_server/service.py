"""The unit with which systemd keeps a server running."""

import getpass
import sys
from pathlib import Path

from epi.errors import InputError
from epi.systemd import exec_start

_UNIT = """\
# Save as /etc/systemd/system/epi-server.service, then:
#   sudo systemctl enable --now epi-server
[Unit]
Description=epi project server
Wants=network-online.target
After=network-online.target

[Service]
User={user}
WorkingDirectory={here}/
{start}
Restart=on-failure
RestartSec=10
# The server stops its own workers, and outlives one that runs out of memory.
KillMode=mixed
OOMPolicy=continue
NoNewPrivileges=yes

[Install]
WantedBy=multi-user.target
"""


def systemd_unit(arguments: list[str]) -> str:
    """The unit runs in the present folder, so that relative paths among the arguments hold."""
    command, here = [sys.executable, "-m", "epi_server", "serve", *arguments], str(Path.cwd())
    if not "".join([here, *command]).replace("\xa0", " ").isprintable():
        raise InputError("a service can't have control characters in its paths or options")
    here = here.rstrip("/").replace("%", "%%")
    return _UNIT.format(user=getpass.getuser(), here=here, start=exec_start(command))
