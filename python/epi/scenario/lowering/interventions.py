"""From the `[interventions]` tables to the kernel's."""

import datetime
from collections.abc import Iterable
from typing import Any

from epi.corrections import Correction, applies
from epi.errors import InputError, first_unknown, warn
from epi.scenario.keys import Data
from epi.scenario.lowering.context import Context
from epi.scenario.lowering.curves import lower_curve
from epi.scenario.lowering.layers import layer_names, salt
from epi.scenario.schema import Settings
from epi.scenario.schema.curve import Curve
from epi.scenario.schema.fields import MAX_DAYS, day_range
from epi.scenario.schema.interventions import (
    Imports,
    Intervention,
    Seasonal,
    Testing,
    Transmission,
    Vaccination,
)


def lower_interventions(context: Context) -> list[Data]:
    given, lowered = context.settings, []
    for name, table in given.enabled_interventions.items():
        key, own = f"interventions.{name}", context.data["interventions"][name]
        action = {k: v for k, v in own.items() if k == "kind" or k not in Intervention.model_fields}
        if isinstance(table, Transmission | Seasonal):
            action["layers"] = _layers(given, table.layers, f"{key}.layers")
        if isinstance(table, Transmission) and isinstance(table.factor, Curve):
            curve = lower_curve(context.scenario, f"{key}.factor", table.factor, own["factor"])
            action |= {"kind": "curve", "factor": curve}
        if isinstance(table, Seasonal) and isinstance(table.peak, datetime.date):
            action["peak"] = given.day_number(table.peak)
        if isinstance(table, Vaccination):
            action = _vaccination(given, key, table, action)
            if table.where:
                action["among"] = context.add_array(context.people.where(table.where, key))
        if isinstance(table, Testing):
            action = _testing(given, key, table, action)
        timing = _timing(given, key, table, own)
        lowered.append({"key": key, "salt": salt(key), "timing": timing, "action": action})
    return lowered


def _known(names: Iterable[str], valid: list[str], what: str, key: str) -> None:
    if unknown := first_unknown(names, valid):
        raise InputError(f"{key}: there is no {what} {unknown}")


def _layers(given: Settings, chosen: list[str] | None, key: str) -> int:
    """A mask with a bit for each chosen layer. None stands for all the layers."""
    names = layer_names(given.contacts)
    _known(chosen or (), names, "layer", key)
    return sum(1 << bit for bit, name in enumerate(names) if chosen is None or name in chosen)


def _timing(given: Settings, key: str, table: Intervention, own: Data) -> Data:
    timing: dict[str, Any] = {name: own[name] for name in ("start", "end", "days") if name in own}
    for name in ("start", "end"):
        if isinstance(day := getattr(table, name), datetime.date):
            timing[name] = min(max(given.day_number(day), -MAX_DAYS), MAX_DAYS)
    start, end = timing["start"], timing.get("end")
    if type(start) is type(end) is int and end < start:
        raise InputError(f"{key}: it ends before it starts")
    if isinstance(table, Imports) and type(end) is int and end <= 0:
        raise InputError(f"{key}.end: the first imports come on day 1; for day 0, use [initial]")
    if type(start) is int and start < 0:
        if isinstance(table, Imports) and table.count:
            warn(f"{key} starts before day 0, and its count comes on day 1 at the earliest")
        # Only doses leave a trace of the days before day 0, and a level is passed only after it.
        has_past = isinstance(table, Vaccination) and not table.when
        if not (table.days is not None or (has_past and applies(Correction.EARLY_DOSES))):
            timing["start"] = 0
    for name in ("when", "until"):
        if threshold := own.get(name):
            _known([threshold["count"]], given.columns, "count", f"{key}.{name}.count")
            if threshold["cumulative"] and threshold["count"] in given.disease.state_names:
                count = threshold["count"]
                warn(f"{key}.{name}: {count} adds up to person-days; new_{count} counts people")
            timing[name] = {
                "column": given.columns.index(threshold["count"]),
                "cumulative": threshold["cumulative"],
                "above": "above" in threshold,
                "level": threshold.get("above", threshold.get("below")),
            }
    return timing


def _vaccination(given: Settings, key: str, table: Vaccination, action: Data) -> Data:
    disease, efficacy = given.disease, action["efficacy"]
    names = disease.state_names
    if isinstance(table.efficacy, dict):
        _known(efficacy, names, "state", f"{key}.efficacy")
    else:
        # A dose moves someone out of an infection only if `efficacy` names that state.
        efficacy = dict.fromkeys(disease.susceptible_states if table.moves_to else names, efficacy)
    if table.moves_to:
        _known([table.moves_to], names, "state", f"{key}.moves_to")
        if table.moves_to in disease.active_states:
            raise InputError(f"{key}.moves_to: {table.moves_to} is a state of the infected")
    same = {
        name: value for name, value in action.items() if name not in ("mode", "where", "moves_to")
    }
    return same | {
        "ages": day_range(table.ages),
        "leaky": table.mode == "leaky",
        "efficacy": [efficacy.get(name, 0) for name in names],
        "to": names.index(table.moves_to) if table.moves_to else None,
    }


def _testing(given: Settings, key: str, table: Testing, action: Data) -> Data:
    names = given.disease.state_names
    watched = given.disease.infectious_states if table.states is None else table.states
    _known(watched, names, "state", f"{key}.states")
    layers = zip(layer_names(given.contacts), sorted(given.contacts.tables().items()), strict=True)
    traceable = [name for name, (_, layer) in layers if layer.is_traceable]
    traced = traceable if table.traced_layers is None else table.traced_layers
    bits = _layers(given, traced, f"{key}.traced_layers")
    may_trace = table.tracing or isinstance(action["tracing"], dict)
    if may_trace and not set(traced or [""]) <= set(traceable):
        raise InputError(f"{key}.tracing: complete, moving and replayed contacts can't be traced")
    same = {name: value for name, value in action.items() if not name.endswith("_layers")}
    spared = _layers(given, table.except_layers or [], f"{key}.except_layers")
    return same | {"states": [name in watched for name in names], "spared": spared, "traced": bits}
