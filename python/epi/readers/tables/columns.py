"""The named columns of a table, and the choice of its rows."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Self

import polars as pl

from epi.errors import InputError, choices, shown
from epi.readers.tables.reading import option
from epi.readers.tables.table import Table, fold

_SAMPLE = 200


@dataclass(frozen=True)
class Columns:
    """The rows below a header. `rows` is shaped like a `Table`'s."""

    table: Table
    header: list[str]
    rows: pl.DataFrame
    # How messages name an option.
    option: Callable[[str], str] = option

    def __getitem__(self, place: int) -> pl.Series:
        return self.rows["cells"].list.get(place, null_on_oob=True).fill_null("")

    def place(self, name: str, key: str) -> int:
        """`key` is the option that gave the name."""
        places = [at for at, cell in enumerate(self.header) if fold(cell) == fold(name)]
        if not places:
            hint = choices(name, filter(None, self.header))
            raise InputError(
                f"{self.table.path}: no column {shown(name)} for {self.option(key)}. {hint}"
            )
        places = [at for at in places if self.header[at] == name.strip()] or places
        if len(places) > 1 and key != "time":
            raise InputError(f"{self.table.path}: more than one column is called {shown(name)}")
        return places[0]

    def called(self, pattern: str) -> list[int]:
        return [at for at, name in enumerate(self.header) if re.fullmatch(pattern, fold(name))]

    def first_lines(self, place: int) -> dict[str, int]:
        """Each different cell of a column, with the first line that has it."""
        cells = self.rows.select(cell=self[place], line="line")
        return dict(cells.unique("cell", keep="first", maintain_order=True).iter_rows())

    def distinct(self, place: int) -> Iterator[str]:
        """Costs nothing until it is asked for a cell."""
        yield from self[place].unique(maintain_order=True)

    def sample(self) -> list[list[str]]:
        rows: list[list[str]] = (
            self.rows["cells"].gather_every(max(1, len(self.rows) // _SAMPLE)).to_list()
        )
        return rows

    def only(self, kept: pl.Series) -> Self:
        return replace(self, rows=self.rows.filter(kept))

    def matching(self, where: Mapping[str, object]) -> Self:
        """The rows that have, in each of these columns, the value or one of the values."""
        chosen = self
        applied: list[str] = []
        for name, wanted in where.items():
            place = self.place(name, "where")
            cells: list[str] = list(chosen.distinct(place))
            kept = []
            for value in wanted if isinstance(wanted, list) else [wanted]:
                if not (found := spellings(value, cells)):
                    among = f" and {' and '.join(applied)}" if applied else ""
                    raise InputError(
                        f"{self.table.path}: no row has {name} = {shown(value)}{among}, as "
                        f"{self.option('where')} asks. {choices(str(value), cells[:10_000])}"
                    )
                kept += found
            chosen = chosen.only(chosen[place].is_in(kept))
            applied.append(f"{name} = {shown(wanted)}")
        return chosen


def spellings(value: object, cells: list[str]) -> list[str]:
    """The cells that are this value, but for case and spaces. Text is never taken for a number."""

    def plain(text: str) -> str:
        return " ".join(unicodedata.normalize("NFC", text).casefold().split())

    if isinstance(value, int | float):
        number = re.compile(r"[+-]?[0-9]{1,30}(\.[0-9]*)?")
        return [cell for cell in cells if number.fullmatch(cell) and float(cell) == value]
    wanted = plain(str(value))
    return [cell for cell in cells if plain(cell) == wanted]
