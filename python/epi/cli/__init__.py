"""The `epi` command. Commands import what they need when they run, so that --help is quick."""

import sys
import warnings
from typing import Annotated

import typer

from epi._kernel import KERNEL_VERSION, VERSION
from epi.cli import check, examples, fit, run, sweep
from epi.errors import InputError, InputWarning

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (run.run, sweep.sweep, fit.fit, check.check, examples.examples, check.schema):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"epi {VERSION} (kernel {KERNEL_VERSION})")
        raise typer.Exit


@app.callback()
def _epi(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Simulate epidemics person by person on contact networks, and fit them to reported cases."""


def main() -> None:
    """Exits with 2 for bad input, 1 where the machine fails us, and 130 after Ctrl-C."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    show_others = warnings.showwarning

    def show(message: Warning | str, *details: object, **more: object) -> None:
        if isinstance(message, InputWarning):
            print(f"warning: {message}", file=sys.stderr)
        else:
            show_others(message, *details, **more)  # type: ignore[arg-type]

    warnings.showwarning = show
    try:
        app(prog_name="epi")
    except (InputError, OSError, MemoryError) as error:
        print(f"error: {error or 'out of memory'}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
