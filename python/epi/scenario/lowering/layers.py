"""From the `[contacts]` table to the kernel's layers, each with its weight and its schedule."""

import hashlib
import math

from epi.errors import InputError
from epi.scenario.keys import Data, find
from epi.scenario.lowering import town  # noqa: F401 - It registers its kinds of layer.
from epi.scenario.lowering.contacts import lower_kind
from epi.scenario.lowering.context import Context
from epi.scenario.schema import Settings
from epi.scenario.schema.clock import MINUTES_A_DAY
from epi.scenario.schema.contact_table import WEEKDAYS, Contacts
from epi.scenario.schema.fields import MAX_DAYS


def layer_names(contacts: Contacts) -> list[str]:
    """The layers' names, sorted by key, so that the order in the file can't change a run."""
    return [key.rpartition(".")[2] for key in sorted(contacts.tables())]


def salt(key: str) -> int:
    """A number that sets a named table's draws apart. Any reader of JSON keeps its 53 bits."""
    return int.from_bytes(hashlib.sha256(key.encode()).digest()[:8]) >> 11


def lower_contacts(context: Context) -> Data:
    """The layers; or just its contacts, if there is one layer and it has no schedule."""
    given, layers = context.settings, []
    shared = context.data["contacts"]
    risk = [shared.get("high_risk", 1), shared.get("low_risk_factor", 1)]
    for key, table in sorted(given.contacts.tables().items()):
        contacts = lower_kind(table, key, context)
        if table is given.contacts and not table.is_scheduled:
            return contacts
        layer = {
            "key": key,
            "salt": 0 if table is given.contacts else salt(key),
            "weight": find(context.data, key.split(".")).get("weight", 1),
            "hours": _hours(table) if given.steps_per_day == 1 else 24,
            "activity": _activity(key, table, given),
            "contacts": contacts,
        }
        layers.append(layer if risk[0] == 1 else layer | {"risk": risk})
    return {"kind": "layers", "layers": layers}


def _spans(table: Contacts) -> list[tuple[float, float]]:
    """A layer's hours, sorted and merged. A span that ends before it begins passes midnight."""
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
    """The first and last step of each span of hours, which is rounded to whole minutes."""
    spans = [[round(60 * hour) for hour in span] for span in _spans(table)]
    if minute := next((minute for span in spans for minute in span if minute % minutes), None):
        raise InputError(
            f"{key}.hours: {minute // 60}:{minute % 60:02} falls within a step of {minutes} "
            "minutes. Move it, or change step_minutes"
        )
    return [[start // minutes, end // minutes - 1] for start, end in spans if end > start]


def _activity(key: str, table: Contacts, given: Settings) -> Data | None:
    """When a layer is open, or None for always. Without a date, day 0 is a Monday."""
    day_zero, hours = given.day_zero, {}
    if given.step_minutes < MINUTES_A_DAY and table.hours is not None:
        hours = {"steps": _steps(key, table, given.step_minutes)}
    if table.weekdays is None and table.dates is None and not hours:
        return None
    first = day_zero.weekday() if day_zero else 0
    days = WEEKDAYS if table.weekdays is None else table.weekdays
    spans: list[list[int]] = []
    dates = [[0, MAX_DAYS]] if table.dates is None else table.dates
    for start, end in sorted([given.day_number(day) for day in span] for span in dates):
        if end < start:
            raise InputError(f"{key}.dates: one span ends before it begins")
        if spans and start <= spans[-1][1]:
            spans[-1][1] = max(spans[-1][1], end)
        elif end >= 0:
            spans.append([max(start, 0), end])
    week = [WEEKDAYS[(first + day) % 7] in days for day in range(7)]
    return {"week": week, "spans": spans} | hours
