"""From the `[contacts]` table to the kernel's layers."""

import datetime
import hashlib
from dataclasses import dataclass, field

import numpy as np

from epi.batch import Edges, Inputs
from epi.errors import InputError
from epi.scenario import Scenario, files, settings
from epi.scenario.community import Community, Ids
from epi.scenario.contacts import WEEKDAYS, AgeMatrix, Contacts, Degrees, File, Lattice, Layers
from epi.scenario.fields import MAX_DAYS, in_days
from epi.scenario.keys import Data, find


@dataclass
class Gathering:
    """A spec's inputs in the making. Each method gives the number that refers to one."""

    networks: list[Edges] = field(default_factory=list)
    arrays: list[Ids] = field(default_factory=list)

    def network(self, edges: Edges) -> int:
        self.networks.append(edges)
        return len(self.networks) - 1

    def array(self, numbers: Ids) -> int:
        self.arrays.append(numbers)
        return len(self.arrays) - 1

    def gathered(self) -> Inputs | None:
        if len(self.networks) == 1 and not self.arrays:
            return self.networks[0].alone
        return (
            Inputs(tuple(self.networks), tuple(self.arrays))
            if self.networks or self.arrays
            else None
        )


def layer_names(contacts: Contacts) -> list[str]:
    """In the kernel's order, by name: the order in which they were written can't matter."""
    return sorted(contacts.layers) if isinstance(contacts, Layers) else ["contacts"]


def salt(key: str) -> int:
    """Sets the draws of a named table apart. It has 53 bits, which any reader of JSON keeps."""
    return int.from_bytes(hashlib.sha256(key.encode()).digest()[:8]) >> 11


def lower_contacts(scenario: Scenario, data: Data, people: Community, inputs: Gathering) -> Data:
    """`data` is the table in full, with its varied numbers referring to columns."""
    given = settings(scenario)
    layers, top = [], given.contacts
    for key, table in sorted(top.tables().items()):
        own = find(data, key.split(".")[1:])
        shared = "runs_per_network" not in table.model_fields_set
        own["runs_per_network"] = (top if shared else table).runs_per_network
        own["storage"] = top.storage if table.storage == "auto" else table.storage
        if isinstance(table, AgeMatrix):
            if own["runs_per_network"] != top.runs_per_network:
                raise InputError(
                    f"{key}.runs_per_network: it follows the ages; set it in [contacts]"
                )
            own = {k: v for k, v in own.items() if k != "groups"} | _matrix(scenario, key, table)
        contacts = _kind(key, table, own, people, inputs)
        if table is top and not table.is_scheduled:
            return contacts
        layers.append(
            {
                "key": key,
                "salt": 0 if table is top else salt(key),
                "weight": own.get("weight", 1),
                "hours": _hours(table),
            }
            | {"activity": _activity(key, table, given.day_zero), "contacts": contacts}
        )
    return {"kind": "layers", "layers": layers}


def _kind(key: str, table: Contacts, own: Data, people: Community, inputs: Gathering) -> Data:
    if isinstance(table, File):
        optional = {"network": inputs.network(people.edges[key]), "repeat": table.repeat}
        return {"kind": "file"} | {name: value for name, value in optional.items() if value}
    if table.kind == "complete":
        return {"kind": "complete"}
    if table.kind == "random":
        return {name: own[name] for name in ("kind", "mean_degree", "storage", "runs_per_network")}
    generator = {name: value for name, value in own.items() if name not in Contacts.model_fields}
    if isinstance(table, Lattice):
        generator["shape"] = [1, *table.shape][-3:]
    if isinstance(table, Degrees) and not table.law:
        generator = {"sequence": inputs.array(_degrees(key, table, people))}
    generator["kind"] = table.kind
    return {
        "kind": "generated",
        "generator": generator,
        "runs_per_network": own["runs_per_network"],
    }


def _matrix(scenario: Scenario, key: str, table: AgeMatrix) -> Data:
    from epi.readers.demography import read_matrix

    found, rows = None, table.matrix
    if isinstance(rows, str):
        found, rows = read_matrix(files(scenario)[f"{key}.matrix"])
    if (starts := table.groups or found) is None:
        raise InputError(f"{key}.groups: missing. Give the first age of each row of the matrix")
    if {len(rows), *map(len, rows)} != {len(starts)}:
        raise InputError(
            f"{key}.matrix: it needs a row and a column for each of {len(starts)} groups"
        )
    return {"starts": list(map(in_days, starts)), "matrix": rows}


def _degrees(key: str, table: Degrees, people: Community) -> Ids:
    degrees = np.array(table.sequence or [], dtype=np.int64)
    if table.attribute:
        column = people.attribute(table.attribute, f"{key}.attribute").cast(int, strict=False)
        if column.has_nulls() or (column < 0).any():
            raise InputError(f"{key}.attribute: everyone needs a whole number of 0 or more in it")
        degrees = column.to_numpy()
    # The condition of Erdős and Gallai: the k with most contacts must be able to find them.
    rising = np.sort(np.minimum(degrees, len(degrees)))
    tops, below = np.arange(1, len(rising) + 1), np.append(0, np.cumsum(rising))
    small = np.minimum(np.searchsorted(rising, tops), len(rising) - tops)
    room = tops * (tops - 1) + below[small] + tops * (len(rising) - tops - small)
    if rising.sum() % 2 or (np.cumsum(rising[::-1]) > room).any():
        why = "they add up to an odd number" if rising.sum() % 2 else "the largest are too large"
        raise InputError(f"{key}: no network has these degrees, because {why}")
    return degrees.astype(np.uint32)


def _hours(table: Contacts) -> float:
    """Of each day. A span that ends before it begins runs through midnight."""
    spans: list[tuple[float, float]] = []
    for start, end in [[0, 24]] if table.hours is None else table.hours:
        spans += [(start, end)] if start <= end else [(start, 24), (0, end)]
    total = reached = 0.0
    for start, end in sorted(spans):
        total, reached = total + max(end - max(start, reached), 0), max(end, reached)
    return min(total, 24)


def day_number(day: int | datetime.date, day_zero: datetime.date | None) -> int:
    if isinstance(day, int):
        return day
    assert day_zero is not None
    return (day - day_zero).days


def _activity(key: str, table: Contacts, day_zero: datetime.date | None) -> Data | None:
    """Without a date, day 0 is a Monday."""
    if table.weekdays is None and table.dates is None:
        return None
    first = day_zero.weekday() if day_zero else 0
    days = WEEKDAYS if table.weekdays is None else table.weekdays
    spans: list[list[int]] = []
    given = [[0, MAX_DAYS]] if table.dates is None else table.dates
    for start, end in sorted([day_number(day, day_zero) for day in span] for span in given):
        if end < start:
            raise InputError(f"{key}.dates: one span ends before it begins")
        if spans and start <= spans[-1][1]:
            spans[-1][1] = max(spans[-1][1], end)
        elif end >= 0:
            spans.append([max(start, 0), end])
    return {"week": [WEEKDAYS[(first + step) % 7] in days for step in range(7)], "spans": spans}
