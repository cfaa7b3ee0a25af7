"""A table of locations, with the population of each."""

from dataclasses import dataclass
from pathlib import Path

from epi.errors import shown
from epi.readers.tables.numbers import read_amounts
from epi.readers.tables.selection import find_column, refuse_long_rows, with_row_numbers
from epi.readers.tables.table import Table, fold, read_table

_MOST_BYTES = 20_000_000
_HEADER_ROWS = 50


@dataclass(frozen=True)
class Location:
    name: str
    population: float


def below_heading(table: Table, heading: str) -> Table:
    """Return the rows below the first one that has this heading among others, or the very first."""
    rows = table[:_HEADER_ROWS].cells.to_list()
    holding = (at for at, row in enumerate(rows) if row[1:] and fold(heading) in map(fold, row))
    return with_row_numbers(table.below(next(holding, 0)))


def read_locations(path: Path, by: str) -> dict[str, Location]:
    """Return the locations by their codes, which are the text in the column `by`."""
    table = read_table(path, _MOST_BYTES, holding="population", expected=[by])
    table.warn_of_guesses()
    table = below_heading(table, by)
    codes = table.column(find_column(table, by, "forecast.by")).to_list()
    cells = table.column(find_column(table, "population", "forecast.locations")).to_list()
    if not codes:
        raise table.error("the file has a header and no locations")
    refuse_long_rows(table, fix="")
    named = table.places_matching(r"(location)?name")
    names = table.column(named[0]).to_list() if named else codes
    amounts = [
        (line, cell, f"the population of {shown(code)}")
        for line, cell, code in zip(table.lines, cells, codes, strict=True)
    ]
    populations = read_amounts(table, amounts, cells, ())
    found: dict[str, Location] = {}
    for row, (code, name, people) in enumerate(zip(codes, names, populations, strict=True)):
        if not code or code in found:
            problem = f"{shown(code)} is listed twice" if code else f"the {by} is empty"
            raise table.row_problem(row, problem)
        if people < 1 or people % 1:
            rule = f"must be a whole number of people, from 1, and not {shown(cells[row])}"
            raise table.row_problem(row, f"the population of {shown(code)} {rule}")
        found[code] = Location(name or code, people)
    return found
