"""From a scenario to the kernel's spec: presets expanded, files read, and names made numbers."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

from epi.batch import Inputs, Plan
from epi.errors import InputError, shown, warn
from epi.scenario import Scenario, in_full, keys, settings
from epi.scenario.lowering.context import Context
from epi.scenario.lowering.demography import lower_ages, lower_groups
from epi.scenario.lowering.dialects import lowest_dialect
from epi.scenario.lowering.interventions import lower_interventions
from epi.scenario.lowering.layers import lower_contacts
from epi.scenario.lowering.states import lower_states
from epi.scenario.people import people_of
from epi.scenario.schema import Key, properties
from epi.scenario.schema.initial import Choice, share


def can_vary(scenario: Scenario, key: str) -> bool:
    """Whether the kernel can take a key's value from a point, so that one plan serves for all."""
    declared = properties(key)
    is_settled = Key.SETS_OCCUPATIONS in declared and settings(scenario).contacts.occupations(0)
    return Key.VARIABLE in declared and Key.TEXT not in declared and not is_settled


def with_columns(scenario: Scenario, varied: Iterable[str]) -> keys.Data:
    """The scenario in full, in which each key of `varied` refers to that column of the points."""
    data = in_full(scenario)
    for column, key in enumerate(varied):
        keys.assign(data, key, {"column": column})
    return data


def lower(
    scenario: Scenario,
    varied: Mapping[str, tuple[float, float]] | None = None,
    rows_per_day: int = 1,
) -> Plan:
    """Make the kernel's plan. The keys in `varied` take their values from the columns of the
    points, in order, and each has the least and the most that its value can be."""
    varied = varied or {}
    data, given, people = with_columns(scenario, varied), settings(scenario), people_of(scenario)
    context, population = Context(scenario, given, data, people), data["population"]
    names = given.disease.state_names
    spec = {
        "days": data["days"],
        "population": {
            "size": population["size"] if "population.size" in varied else people.size,
            **{key: population[key] for key in ("birth_rate", "death_rate")},
            **({"revealed": True} if given.population.revealed else {}),
            **({"counted": True} if given.is_counted else {}),
        },
        "contacts": lower_contacts(context),
        "transmission": data["disease"]["transmission"],
        "states": lower_states(data["disease"], names),
        "initial": _initial(context),
    }
    more = {
        "steps_per_day": given.steps_per_day > 1 and given.steps_per_day,
        "rows_per_day": rows_per_day > 1 and rows_per_day,
        "per_stay": given.disease.transmission_per == "stay",
        "drift": data["disease"].get("drift"),
        "ages": lower_ages(context),
        "groups": lower_groups(context),
        "interventions": lower_interventions(context),
    }
    spec |= {key: value for key, value in more.items() if value}
    inputs = context.inputs()
    dialect = lowest_dialect(spec, inputs or Inputs(), list(varied.values()))
    return Plan(json.dumps(spec if dialect == 1 else {"dialect": dialect} | spec), inputs)


def _initial(context: Context) -> list[keys.Data]:
    given, people, initial = context.settings, context.people, context.data["initial"]
    names, listed = given.disease.state_names, people.initial_states(given.disease.state_names)
    placed: set[int] = set()
    if any(isinstance(value, list) for value in initial.values()):
        placed.update(*(ids.tolist() for ids in listed.values()))

    def amount(key: str, value: Any) -> keys.Data:
        if isinstance(value, str):
            if 0 < share(value) * people.size < 0.5:
                warn(f"{key} = {shown(value)} is less than half a person")
            return {"share": share(value)}
        if not isinstance(value, list):
            return {"count": value}
        ids = people.ids([str(label) for label in value], key)
        for label, person in zip(value, ids, strict=True):
            if person in placed:
                raise InputError(f"{key}: {shown(str(label))} is placed twice")
            placed.add(person)
        return {"ids": ids}

    def selection(key: str, name: str) -> keys.Data:
        if not isinstance(choice := given.initial[name], Choice):
            return {"people": amount(key, initial[name])}
        among = (
            {"among": context.add_array(people.where(choice.where, key))} if choice.where else {}
        )
        return {"people": amount(key, initial[name]["count"]), "by": choice.by} | among

    from_file = [
        {
            "key": "population.people",
            "state": names.index(name),
            "people": {"array": context.add_array(ids)},
        }
        for name, ids in listed.items()
    ]
    return from_file + [
        {"key": (key := f"initial.{name}"), "state": number} | selection(key, name)
        for number, name in enumerate(names)
        if name in initial
    ]
