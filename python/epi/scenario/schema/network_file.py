"""The keys that name a network file and say how to read it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from epi.scenario.schema.fields import PAIR, FileName, Positive, Table, Text, expecting
from epi.scenario.schema.markers import Key

if TYPE_CHECKING:
    from epi.readers.networks import LabelledNetwork, Options

_Columns = Annotated[
    list[Positive | str],
    PAIR,
    expecting('two column numbers or names, such as [1, 2] or ["from", "to"]'),
]
_Name = Annotated[str, Field(min_length=1)]
_Weights = Annotated[
    bool | Positive | _Name, expecting("true, false, a column's number, or a name in quotes")
]
_Column = Annotated[Positive | _Name, expecting("a column's number or name")]


class NetworkFile(Table):
    path: Annotated[FileName, Key.TEXT]
    # Each option defaults to None, which leaves it out of a saved study's identity.
    header: bool | None = None
    columns: _Columns | None = None
    format: Literal["edges", "adjacency", "matrix"] | None = None
    sheet: Text | None = None
    encoding: Text | None = None
    labels: Annotated[_Name | None, Key.TEXT] = None
    weights: _Weights | None = None
    directed: bool | None = None
    time: _Column | None = None
    time_unit: Literal["seconds", "minutes", "hours", "days"] | None = None
    replay: bool | None = None

    def options(self) -> "Options":
        from epi.readers.networks import Options

        given = {key: getattr(self, key) for key in NetworkFile.model_fields if key != "path"}
        given["columns"] = tuple(self.columns or ())
        return Options(**given)

    def read(self, path: Path, *, in_pieces: bool = False) -> "LabelledNetwork":
        """Read the network from `path`, which is where the file is on this machine."""
        from epi.readers.networks import read_network

        return read_network(path, self.options(), in_pieces=in_pieces)
