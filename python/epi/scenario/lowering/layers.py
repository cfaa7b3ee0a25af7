"""From the `[contacts]` table to the kernel's layers."""

import datetime
import hashlib
import math

import numpy as np

from epi.errors import InputError
from epi.scenario import Scenario, files, settings
from epi.scenario.community import Community, Ids
from epi.scenario.keys import Data, find
from epi.scenario.lowering.inputs import Gathering
from epi.scenario.lowering.places import space_layer, town_layer
from epi.scenario.schema import Settings
from epi.scenario.schema.clock import MINUTES_A_DAY
from epi.scenario.schema.contact_table import WEEKDAYS, Contacts
from epi.scenario.schema.contacts import AgeMatrix, Degrees, File, Lattice, Space
from epi.scenario.schema.fields import MAX_DAYS, in_days
from epi.scenario.schema.town import Town


def layer_names(contacts: Contacts) -> list[str]:
    """In the kernel's order, by key: the order in which they were written can't matter."""
    return [key.rpartition(".")[2] for key in sorted(contacts.tables())]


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
        more = {}
        if isinstance(top, Town):
            contacts = town_layer(scenario, top, data, key, people.size, inputs)
            if data["high_risk"] != 1:
                more = {"risk": [data["high_risk"], data["low_risk_factor"]]}
        else:
            contacts = _kind(key, table, own, people, inputs)
        if table is top and not table.is_scheduled:
            return contacts
        layers.append(
            {
                "key": key,
                "salt": 0 if table is top else salt(key),
                "weight": own.get("weight", 1),
                "hours": _hours(table) if given.steps_per_day == 1 else 24,
            }
            | {"activity": _activity(key, table, given), "contacts": contacts}
            | more
        )
    return {"kind": "layers", "layers": layers}


def _kind(key: str, table: Contacts, own: Data, people: Community, inputs: Gathering) -> Data:
    if isinstance(table, File):
        optional = {"network": inputs.network(people.edges[key]), "repeat": table.repeat}
        return {"kind": "file"} | {name: value for name, value in optional.items() if value}
    if isinstance(table, Space):
        return space_layer(table, own, key, people, inputs)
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


def _spans(table: Contacts) -> list[tuple[float, float]]:
    """Its hours, in order and apart. A span that ends before it begins runs through midnight."""
    spans: list[tuple[float, float]] = []
    for start, end in [[0, 24]] if table.hours is None else table.hours:
        spans += [(start, end)] if start <= end else [(start, 24), (0, end)]
    apart, reached = [], 0.0
    for start, end in sorted(spans):
        if end > max(start, reached):
            apart.append((max(start, reached), reached := end))
    return apart


def _hours(table: Contacts) -> float:
    return min(math.fsum(end - start for start, end in _spans(table)), 24)


def _steps(key: str, table: Contacts, minutes: int) -> list[list[int]]:
    """The first and last of each span. An hour is taken to its nearest minute."""
    spans = [[round(60 * hour) for hour in span] for span in _spans(table)]
    for minute in (minute for span in spans for minute in span if minute % minutes):
        raise InputError(
            f"{key}.hours: {minute // 60}:{minute % 60:02} falls within a step of {minutes} "
            "minutes. Move it, or change step_minutes"
        )
    return [[start // minutes, end // minutes - 1] for start, end in spans if end > start]


def day_number(day: int | datetime.date, day_zero: datetime.date | None) -> int:
    if isinstance(day, int):
        return day
    assert day_zero is not None
    return (day - day_zero).days


def _activity(key: str, table: Contacts, given: Settings) -> Data | None:
    """Without a date, day 0 is a Monday."""
    day_zero, hours = given.day_zero, {}
    if given.step_minutes < MINUTES_A_DAY and table.hours is not None:
        hours = {"steps": _steps(key, table, given.step_minutes)}
    if table.weekdays is None and table.dates is None and not hours:
        return None
    first = day_zero.weekday() if day_zero else 0
    days = WEEKDAYS if table.weekdays is None else table.weekdays
    spans: list[list[int]] = []
    dates = [[0, MAX_DAYS]] if table.dates is None else table.dates
    for start, end in sorted([day_number(day, day_zero) for day in span] for span in dates):
        if end < start:
            raise InputError(f"{key}.dates: one span ends before it begins")
        if spans and start <= spans[-1][1]:
            spans[-1][1] = max(spans[-1][1], end)
        elif end >= 0:
            spans.append([max(start, 0), end])
    week = [WEEKDAYS[(first + day) % 7] in days for day in range(7)]
    return {"week": week, "spans": spans} | hours
