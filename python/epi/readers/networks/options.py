"""What the user has said about a network, and how messages ask for more."""

from dataclasses import dataclass

from epi.errors import shown


@dataclass(frozen=True)
class Options:
    """The options of `epi.scenario.schema.network_file.NetworkFile`."""

    format: str | None = None
    sheet: str | None = None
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
    flag = key.replace("_", "-")
    if isinstance(value, bool):
        flag += " true" if key == "weights" else ""
    else:
        flag += f" {','.join(map(str, value)) if isinstance(value, list) else value}"
    return f"--{flag} (in a scenario, contacts.{key} = {shown(value)})"
