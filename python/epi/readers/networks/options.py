"""What the user has said about a network, and how messages ask for more."""

from collections.abc import Iterable
from dataclasses import dataclass

from epi.errors import InputError, shown
from epi.readers.tables.options import option

# These options apply only to edge lists, and only to tables of any layout.
FOR_EDGE_LISTS = ("columns", "time", "time_unit")
FOR_TABLES = ("sheet", "header", *FOR_EDGE_LISTS)


@dataclass(frozen=True)
class Options:
    """The options of `epi.scenario.schema.network_file.NetworkFile`."""

    format: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    header: bool | None = None
    columns: tuple[int | str, ...] = ()
    labels: str | None = None
    weights: bool | int | str | None = None
    directed: bool | None = None
    time: int | str | None = None
    time_unit: str | None = None
    replay: bool | None = None


def setting(key: str, value: object = True) -> str:
    """An option with a value, in words that serve both `epi network` and a scenario."""
    if isinstance(value, bool):
        words = ["true"] if key == "weights" else []
    else:
        words = [",".join(map(str, value)) if isinstance(value, list) else str(value)]
    return option(key, *words, in_scenario=f"contacts.{key} = {shown(value)}")


def refuse_options(name: object, kind: str, options: Options, keys: Iterable[str]) -> None:
    """Refuse any of these options that the user has set, as they don't apply to a `kind`."""
    if given := [key for key in keys if getattr(options, key) not in (None, ())]:
        raise InputError(f"{name}: the option {given[0]} is not for {kind}; leave it out")
