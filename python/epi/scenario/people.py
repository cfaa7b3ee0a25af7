"""The people of a scenario: how many, their labels and attributes, and the files' edges among them.

With a network file, the people are all whom any file names, in the order of their labels by code
point. Without one they are numbered from 0, unless a file of people gives them other labels,
whose order is then that of its rows.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import NDArray

from epi import corrections
from epi.batch import Edges
from epi.errors import InputError, choices, first_unknown, shown, warn
from epi.readers.tables.text import stamp
from epi.scenario import Scenario, files, settings
from epi.scenario.schema.contacts import File
from epi.scenario.schema.fields import MAX_PEOPLE

if TYPE_CHECKING:
    import polars as pl

    from epi.readers.networks import LabelledNetwork

Ids = NDArray[np.uint32]
# A dealer shares out a network's pieces among several processes, and returns this one's block.
Dealer = Callable[[Iterable[Edges]], Edges]
_dealer: ContextVar[Dealer | None] = ContextVar("dealer", default=None)
# The column in which a table of people keeps what vaccines have done for each.
PROTECTION = "vaccine_protection"
_NUMBER = r"^(0|[1-9][0-9]{0,9})$"


@dataclass(frozen=True, eq=False)
class People:
    size: int
    # The labels are None where the people go by their numbers.
    labels: "pl.Series | None" = None
    # The network of each layer that has a file, by its key: as read, and in everyone's ids.
    read: Mapping[str, "LabelledNetwork"] = field(default_factory=dict)
    edges: Mapping[str, Edges] = field(default_factory=dict)
    # The attributes that files give each person, and the `state` in the file of people.
    listed: "pl.DataFrame | None" = None
    states: "pl.Series | None" = None
    # The ids of each occupation, where the contacts give people occupations.
    occupations: Mapping[str, range] = field(default_factory=dict)

    @cached_property
    def attributes(self) -> "pl.DataFrame | None":
        if not self.occupations:
            return self.listed
        import polars as pl

        kinds = np.repeat(range(len(self.occupations)), list(map(len, self.occupations.values())))
        column = pl.Series("occupation", list(self.occupations)).gather(kinds)
        others = () if self.listed is None else self.listed
        return pl.DataFrame([column, *(one for one in others if one.name.lower() != column.name)])

    def names(self, ids: "NDArray[Any] | pl.Series") -> "pl.Series":
        """Labels as text. Someone born in a run with labels is "born 1", "born 2", ..."""
        import polars as pl

        numbers = ids if isinstance(ids, pl.Series) else pl.Series(ids, dtype=pl.Int64)
        if self.labels is None:
            return numbers.cast(pl.String)
        if cast(int, numbers.max() or 0) < self.size:
            return self.labels[numbers.cast(pl.UInt32)]
        born = "born " + (numbers - self.size + 1).cast(pl.String)
        return self.labels.gather(numbers.clip(0, self.size - 1)).zip_with(
            numbers < self.size, born
        )

    def ids(self, labels: list[str], key: str) -> list[int]:
        if self.labels is None:
            for label in labels:
                if not (re.fullmatch("[0-9]{1,10}", label) and int(label) < self.size):
                    raise InputError(
                        f"{key}: nobody is {shown(label)}. Only files give labels; "
                        f"without one, people are numbered from 0 to {self.size - 1}"
                    )
            return list(map(int, labels))
        from epi.readers.networks import LabelledNetwork

        nobody = np.empty(0, np.uint32)
        everyone = LabelledNetwork(labels=self.labels, edges=Edges(self.size, nobody, nobody))
        whole = (graph for graph in self.read.values() if len(graph.labels) == self.size)
        return next(whole, everyone).ids(labels, key)

    def attribute(self, name: str, key: str) -> "pl.Series":
        """Everyone's value of an attribute, as text. `key` is the scenario key that asks."""
        from epi.readers.tables.table import fold

        if self.attributes is None:
            raise InputError(f"{key}: the people have no attributes; give population.people")
        for column in self.attributes:
            if fold(column.name) == fold(name):
                text = column.cast(str)
                return text.str.strip_suffix(".0") if column.dtype.is_float() else text
        known = choices(name, self.attributes.columns)
        raise InputError(f"{key}: the people have no attribute {shown(name)}. {known}")

    def where(self, wanted: Mapping[str, Any], key: str) -> Ids:
        matches = np.ones(self.size, bool)
        for name, values in wanted.items():
            column = self.attribute(name, f"{key}.where")
            listed = values if isinstance(values, list) else [values]
            texts = [
                str(value).lower() if isinstance(value, bool) else str(value) for value in listed
            ]
            if any(isinstance(value, bool) for value in listed):
                column = column.str.to_lowercase()
            if unknown := first_unknown(texts, column.drop_nulls().unique().sort().to_list()):
                raise InputError(f"{key}.where: nobody's {name} is {unknown}")
            matches &= column.is_in(texts).fill_null(value=False).to_numpy()
        return np.flatnonzero(matches).astype(np.uint32)

    @property
    def protection_column(self) -> str | None:
        """The file's own spelling of `PROTECTION`, which a spreadsheet's user may have changed."""
        names = () if self.listed is None else self.listed.columns
        return next((one for one in names if re.sub(r"\W+", "_", one.lower()) == PROTECTION), None)

    def protections(self) -> NDArray[np.float64] | None:
        """The share of each one's susceptibility that earlier vaccines take away, if listed."""
        name = self.protection_column
        if not (name and corrections.applies(corrections.Correction.PROTECTIONS)):
            return None
        text = self.attribute(name, "population.people").fill_null("0")
        shares = text.str.replace(",", ".", literal=True).cast(float, strict=False)
        if (wrong := shares.is_between(0, 1).fill_null(value=False).index_of(False)) is not None:
            raise InputError(
                f"population.people: {PROTECTION} must be from 0 to 1, not {shown(text[wrong])}"
            )
        return shares.to_numpy()

    def initial_states(self, names: list[str]) -> dict[str, Ids]:
        """The people whom the file of people puts in each state, except in the first."""
        if self.states is None:
            return {}
        found = set(self.states.drop_nulls().unique())
        if unknown := first_unknown(sorted(found), names):
            raise InputError(f"population.people: no state is {unknown}")
        return {
            name: (self.states == name).arg_true().to_numpy().astype(np.uint32)
            for name in names[1:]
            if name in found
        }


@contextmanager
def dealing(dealer: Dealer | None) -> Iterator[None]:
    """Hand large network files to a dealer as they are read. `People.edges` has what it returns."""
    token = _dealer.set(dealer)
    try:
        yield
    finally:
        _dealer.reset(token)


def people_of(scenario: Scenario) -> People:
    given, paths = settings(scenario), files(scenario)
    tables = given.contacts.tables()
    sizes = {f"the size of {key}": table.own_size for key, table in tables.items()}
    sizes |= {"contacts.size": given.contacts.size, "population.size": given.population.size}
    sizes = {key: size for key, size in sizes.items() if size is not None}
    dealer = _dealer.get()
    read = {
        key: table.read(paths[f"{key}.path"], in_pieces=dealer is not None)
        for key, table in tables.items()
        if isinstance(table, File)
    }
    size, path = next(iter(sizes.values()), None), paths.get("population.people")
    if size and size > MAX_PEOPLE:
        raise InputError(f"{next(iter(sizes))} passes the limit of {MAX_PEOPLE:,} people")
    found = People(size or 0)
    if read or path:
        options = given.population.id_column, given.population.header
        listed = (path, stamp(path), *options) if path else None
        found = _from_files(tuple(read.items()), listed, size, dealer)
    for key, stated in sizes.items():
        if stated != found.size:
            source = "the network file has" if read else f"{next(iter(sizes))} is"
            source = "the files have" if path and found.labels is not None else source
            raise InputError(
                f"{key} = {stated}: {source} {found.size:,} people; leave the size out"
            )
    columns = () if found.listed is None else found.listed.columns
    for name in sorted(set(given.contacts.gives_attributes) & set(map(str.lower, columns))):
        kind = given.contacts.kind
        warn(f"population.people: a {kind} gives each their {name}, so that column is not used")
    occupations = given.contacts.occupations(found.size)
    return replace(found, occupations=occupations) if occupations else found


@corrections.cached(8)
def _from_files(
    networks: tuple[tuple[str, "LabelledNetwork"], ...],
    listed: tuple[Path, object, str | None, bool | None] | None,
    size: int | None,
    dealer: Dealer | None,
) -> People:
    import polars as pl

    from epi.readers.people import read_people
    from epi.readers.tables.labels import spelt_alike
    from epi.readers.tables.table import fold

    read, table = dict(networks), listed and read_people(listed[0], *listed[2:])
    named = [graph.labels for graph in read.values()] + ([] if table is None else [table["id"]])
    if len(named) > 1 and (alike := spelt_alike(*named)):
        named = alike
        read = {key: replace(read[key], labels=own) for key, own in zip(read, named, strict=False)}
        table = None if table is None else table.with_columns(id=named[-1])
    labels: pl.Series | None = named[0] if len(named) == 1 else pl.concat(named).unique().sort()
    assert labels is not None
    if (
        not read
        and labels.str.contains(_NUMBER).all()
        and max(labels.cast(int)) < (size or len(labels))
    ):
        size, labels = size or len(labels), None
    else:
        size = len(labels)
    if read and listed and (alone := size - pl.concat(named[:-1]).n_unique()):
        warn(f"{alone:,} of the people in {listed[0]} are in no network file, and were added")

    def ids(some: pl.Series) -> Ids:
        numbers = (
            some.cast(pl.UInt32) if labels is None else some.cast(pl.Enum(labels)).to_physical()
        )
        return numbers.to_numpy().astype(np.uint32)

    def by_person(some: pl.Series, columns: pl.DataFrame) -> dict[str, pl.Series]:
        rows = pl.repeat(None, size, dtype=pl.UInt32, eager=True).scatter(
            ids(some), np.arange(len(some))
        )
        return {column.name: column.gather(rows) for column in columns}

    columns: dict[str, pl.Series] = {}
    edges, states = {}, None
    for key, graph in read.items():
        moved = ids(graph.labels) if len(graph.labels) < size else None
        renumbered = partial(_renumbered, moved, size)
        if dealer and graph.pieces:
            edges[key] = dealer(map(renumbered, graph.pieces()))
        else:
            edges[key] = renumbered(graph.edges)
        if graph.attributes is not None:
            for name, column in by_person(graph.labels, graph.attributes).items():
                earlier = columns.get(name)
                same = earlier is not None and earlier.dtype == column.dtype
                columns[name] = column.fill_null(columns[name]) if same else column
    if table is not None:
        for name, column in by_person(table["id"], table.drop("id")).items():
            if fold(name) == "state":
                states = column
            else:
                columns[name] = column
    return People(size, labels, read, edges, pl.DataFrame(columns) if columns else None, states)


def _renumbered(moved: Ids | None, size: int, edges: Edges) -> Edges:
    """A file's edges among everyone. `moved` has its people's new ids, if they have any."""
    if moved is None:
        return edges
    return replace(edges, nodes=size, sources=moved[edges.sources], targets=moved[edges.targets])
