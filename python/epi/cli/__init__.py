"""The `epi` command. Commands import what they need when they run, so that --help is quick."""

import sys
from collections.abc import Iterable
from importlib import import_module
from typing import TYPE_CHECKING

from epi.program import new_app, prepare_for_imports, run_app

if TYPE_CHECKING:
    import typer

# In the order of --help. Each has a module here, with a function of its name or a group's `app`.
_COMMANDS = (
    *("run", "sweep", "fit", "filter"),
    *("forecast", "backtest", "nowcast", "compare", "explore", "trace", "network"),
    *("cases", "check", "examples", "schema", "project", "sisifo"),
)
_SHARED_MODULES = {"schema": "check"}


def app_with(commands: Iterable[str] = _COMMANDS) -> "typer.Typer":
    app = new_app(
        "epi",
        "Simulate epidemics person by person on contact networks, and fit them to reported cases.",
    )
    for name in commands:
        module = import_module(f"epi.cli.{_SHARED_MODULES.get(name, name)}")
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name)
        else:
            app.command()(getattr(module, name))
    return app


def main() -> None:
    """Load only the command that is called, or all of them for help and for a mistaken name."""
    prepare_for_imports()
    called = [name for name in sys.argv[1:2] if name in _COMMANDS]
    run_app(app_with(called or _COMMANDS))
