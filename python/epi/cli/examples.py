"""`epi examples`."""

from pathlib import Path
from typing import Annotated

import typer

from epi import examples as bundled
from epi.errors import InputError, choices, shown
from epi.terminal import print_table


def examples(
    name: Annotated[str | None, typer.Argument(help="The example to copy.")] = None,
    out: Annotated[
        Path, typer.Option(metavar="PATH", help="A folder for the copy, or its name, in .toml.")
    ] = Path(),
) -> None:
    """List the bundled scenarios, or copy one out to edit."""
    from epi.output import check_writable, write_bytes

    paths = bundled.paths()
    if name is None:
        print_table(["", ""], [[name, bundled.description(name)] for name in paths], text=2)
        print("\nRun one with `epi run NAME`, or copy it here with `epi examples NAME`.")
        return
    if name not in paths:
        raise InputError(f"there is no example {shown(name)}. {choices(name, paths)}")
    scenario = out if out.suffix == ".toml" else out / paths[name].name
    copies = {scenario: paths[name]} | {
        scenario.parent / p.name: p for p in bundled.data_files(name)
    }
    for copy, original in copies.items():
        check_writable(copy)
        if copy.exists() and copy.read_bytes() != original.read_bytes():
            raise InputError(f"{copy} already exists; move it, or choose another place with --out")
    for copy, original in copies.items():
        write_bytes(copy, original.read_bytes())
        print(f"Wrote {copy}")
