"""The files with which Linux, macOS and Windows start a volunteer with the system."""

import getpass
import hashlib
import os
import plistlib
import shlex
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from xml.sax.saxutils import escape

from epi.errors import InputError
from epi.systemd import exec_start
from epi_volunteer.state import StateFolder


@dataclass(frozen=True)
class Service:
    path: Path
    content: bytes
    # Where to type the commands, and the commands that turn the service on and off.
    shell: str
    turn_on: list[str]
    turn_off: list[str]


def command_for(folder: Path, options: list[str]) -> list[str]:
    return [sys.executable, "-m", "epi_volunteer", "run", *options, "--state", str(folder)]


def service_for(system: str, folder: Path) -> Service:
    """`system` is a value of `sys.platform`."""
    makers = {"linux": _systemd, "darwin": _launchd, "win32": _scheduled_task}
    if system not in makers:
        raise InputError(f"on {system}, have your own start-up script call `epi-volunteer run`")
    command, name = command_for(folder, []), "epi-volunteer"
    if not "".join(command).replace("\xa0", " ").isprintable():
        raise InputError(f"{folder}: a service can't have control characters in its paths")
    # Each folder has a service of its own, so that one computer can help several servers.
    if folder != StateFolder(None).folder:
        name += "-" + hashlib.sha256(os.fsencode(folder)).hexdigest()[:8]
    return makers[system](name, folder, command)


def systemd_unit(command: list[str]) -> str:
    return (
        "[Unit]\nDescription=epi volunteer\n\n"
        f"[Service]\n{exec_start(command)}\n"
        "Restart=on-failure\nRestartSec=60\nRestartPreventExitStatus=2\nKillMode=mixed\n"
        "Nice=19\nNoNewPrivileges=yes\n\n"
        "[Install]\nWantedBy=default.target\n"
    )


def _systemd(name: str, folder: Path, command: list[str]) -> Service:
    path = folder / f"{name}.service"
    return Service(
        path,
        systemd_unit(command).encode(),
        "a terminal",
        # Without lingering, a user's units start at a login and end with the last logout.
        ["loginctl enable-linger", f"systemctl --user enable --now {shlex.quote(str(path))}"],
        [f"systemctl --user disable --now {name}"],
    )


def _launchd(name: str, folder: Path, command: list[str]) -> Service:
    """An agent would wait for a login, so this is a daemon that runs as the user."""
    path, installed = folder / f"{name}.plist", f"/Library/LaunchDaemons/{name}.plist"
    job = {
        "Label": name,
        "ProgramArguments": command,
        "UserName": getpass.getuser(),
        "RunAtLoad": True,
        # launchd can't tell a refusal from a crash by its exit code, so it tries again but seldom.
        "KeepAlive": {"SuccessfulExit": False},
        "ThrottleInterval": 600,
        "Nice": 19,
    }
    return Service(
        path,
        plistlib.dumps(job),
        "a terminal",
        [
            f"sudo install -m 644 {shlex.quote(str(path))} {installed}",
            f"sudo launchctl bootstrap system {installed}",
        ],
        [f"sudo launchctl bootout system/{name}", f"sudo rm {installed}"],
    )


# S4U runs the task as the user, with no window and no stored password. By default Windows would end
# it after three days, and would stop it on battery, which the volunteer decides for itself.
_TASK = """<?xml version="1.0" encoding="UTF-16"?>
<Task version="1.2" xmlns="http://schemas.microsoft.com/windows/2004/02/mit/task">
  <Triggers><BootTrigger/></Triggers>
  <Principals>
    <Principal id="user"><UserId>{user}</UserId><LogonType>S4U</LogonType></Principal>
  </Principals>
  <Settings>
    <DisallowStartIfOnBatteries>false</DisallowStartIfOnBatteries>
    <StopIfGoingOnBatteries>false</StopIfGoingOnBatteries>
    <ExecutionTimeLimit>PT0S</ExecutionTimeLimit>
    <RestartOnFailure><Interval>PT10M</Interval><Count>3</Count></RestartOnFailure>
  </Settings>
  <Actions Context="user">
    <Exec><Command>"{program}"</Command><Arguments>{arguments}</Arguments></Exec>
  </Actions>
</Task>
"""


def _scheduled_task(name: str, folder: Path, command: list[str]) -> Service:
    if any("%" in word for word in command):
        raise InputError(
            "Windows would read the % in a path as a variable: move epi and its --state folder "
            "to paths without one"
        )
    path, domain = folder / f"{name}.xml", os.environ.get("USERDOMAIN")
    task = _TASK.format(
        user=escape(f"{domain}\\{getpass.getuser()}" if domain else getpass.getuser()),
        program=escape(command[0]),
        arguments=escape(subprocess.list2cmdline(command[1:])),
    )
    return Service(
        path,
        task.encode("utf-16"),
        "a Command Prompt that runs as administrator",
        [f'schtasks /Create /F /TN {name} /XML "{path}"', f"schtasks /Run /TN {name}"],
        [f"schtasks /End /TN {name}", f"schtasks /Delete /F /TN {name}"],
    )
