"""What epi's programs share: --version, the log, and how errors and warnings reach the user."""

import gc
import os
import sys
import warnings
from typing import TYPE_CHECKING, Any

from epi._kernel import KERNEL_VERSION, VERSION
from epi.errors import InputError, InputWarning

if TYPE_CHECKING:
    import typer


def prepare_for_imports() -> None:
    """Spare a program the needless work that its libraries would do as they load."""
    # Collecting garbage among the objects that imports make would take a fifth of a short command.
    gc.set_threshold(200_000)
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    # numpy would start a thread for each core, which spins while it waits for work that epi
    # doesn't have.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def version_option(name: str) -> Any:
    import typer

    def show(asked: bool) -> None:
        if asked:
            print(f"{name} {VERSION} (kernel {KERNEL_VERSION})")
            raise typer.Exit

    return typer.Option(False, "--version", callback=show, is_eager=True, help="Show the version.")


def new_app(name: str, summary: str | None) -> "typer.Typer":
    """A program's Typer app. Give no summary for a program that has only one command."""
    import typer

    # Plain help appears in half the time that rich's takes.
    app = typer.Typer(
        name=name, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    if summary:

        @app.callback(help=summary, no_args_is_help=True)
        def _options(version: bool = version_option(name)) -> None: ...

    return app


def run_app(app: "typer.Typer") -> None:
    """Run a program. It exits with 2 for bad input, 1 for a system error, and 130 after Ctrl-C."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace", line_buffering=True)
    show_others = warnings.showwarning

    def show(message: Warning | str, *details: object, **more: object) -> None:
        if isinstance(message, InputWarning):
            print(f"warning: {message}", file=sys.stderr)
        else:
            show_others(message, *details, **more)  # type: ignore[arg-type]

    warnings.showwarning = show
    prepare_for_imports()
    try:
        app(prog_name=app.info.name)
    except (InputError, OSError, MemoryError) as error:
        print(f"error: {str(error) or 'out of memory'}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        gc.freeze()


def start_log() -> None:
    """Log to standard error with the time on each line, for the programs that run for days."""
    import logging

    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    logging.getLogger("epi").setLevel(logging.INFO)
