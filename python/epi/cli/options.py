"""The arguments that the commands share."""

import re
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from epi.errors import InputError, shown

if TYPE_CHECKING:
    from epi.scenario import Scenario

Source = Annotated[
    str,
    typer.Argument(metavar="SCENARIO", help="A scenario or .pro file, or the name of an example."),
]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the scenario. Repeatable."),
]
Seed = Annotated[int | None, typer.Option(help="The seed, in place of the scenario's.")]
Runs = Annotated[int | None, typer.Option(help="The number of runs, in place of the scenario's.")]
Jobs = Annotated[int | None, typer.Option(help="Threads to use. By default, one for each core.")]
Cluster = Annotated[
    str | None,
    typer.Option(metavar="tcp://HOST:PORT", help="Run on the workers of this Dask scheduler."),
]
Folder = Annotated[
    Path | None,
    typer.Option(
        "--out",
        metavar="DIR",
        help="The folder for results and saved progress. By default, named after the scenario.",
    ),
]


def loaded(source: str) -> "Scenario":
    from epi.scenario import load

    if Path(source).suffix.lower() != ".pro":
        return load(source)
    from epi.legacy.problems import read_problem

    return read_problem(Path(source)).scenario()


def scenario_from(
    source: "str | Scenario", changes: list[str] | None, **flags: int | None
) -> "Scenario":
    given = changes_from(changes)
    given |= {key: value for key, value in flags.items() if value is not None}
    scenario = loaded(source) if isinstance(source, str) else source
    return scenario.set(given) if given else scenario


def changes_from(changes: list[str] | None) -> dict[str, object]:
    """The value that the `--set` options give each key."""
    return dict(map(_change, changes or ()))


def folder_for(scenario: "Scenario", out: Path | None, study: str) -> Path:
    from epi.scenario import title

    return out or Path(f"{title(scenario)}-{study}")


def _change(text: str) -> tuple[str, object]:
    """Split KEY=VALUE. The value is TOML or else text. An empty one removes the key."""
    from epi.scenario.schema import Key, properties

    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise InputError(f"--set {shown(text)}: write KEY=VALUE, as in disease.transmission=0.02")
    if not value:
        return key, None
    try:
        # TOML has no ".5".
        parsed = tomllib.loads("value = " + re.sub(r"^\.(?=\d)", "0.", value))["value"]
    except (ValueError, RecursionError):
        return key, value
    is_text = Key.TEXT in properties(key) and not isinstance(parsed, str | list)
    return key, value if is_text else parsed
