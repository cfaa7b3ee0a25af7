"""From a scenario to the kernel's spec: presets expanded, files read, and names made numbers."""

import json
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from epi.batch import Plan
from epi.errors import InputError, shown, warn
from epi.scenario import Scenario, files, in_full, keys, settings
from epi.scenario.disease import DURATION_KEYS
from epi.scenario.schema import FileContacts, share

if TYPE_CHECKING:
    from epi.readers.edges import LabelledNetwork

# The numbers that the kernel can take from a point, so that one batch covers many of their values.
_VARIABLE = re.compile(
    r"(population|disease|initial)\..*|contacts\.mean_degree|fit\.offset"
    r"|fit\.(series\.[^.]+\.)?(scale|dispersion|delay(\..*)?)"
)


def can_vary(key: str) -> bool:
    return bool(_VARIABLE.fullmatch(key))


def with_columns(scenario: Scenario, varied: Sequence[str]) -> keys.Data:
    """The scenario in full, in which each key of `varied` refers to that column of the points."""
    data = in_full(scenario)
    for column, key in enumerate(varied):
        keys.assign(data, key, {"column": column})
    return data


def network(scenario: Scenario) -> "LabelledNetwork | None":
    contacts = settings(scenario).contacts
    if not isinstance(contacts, FileContacts):
        return None
    from epi.readers.edges import read_edges

    return read_edges(files(scenario)["contacts.path"], contacts.header, contacts.columns)


def lower(scenario: Scenario, varied: Sequence[str] = ()) -> Plan:
    """Each key in `varied` takes its value from that column of a batch's points."""
    data, graph, given = with_columns(scenario, varied), network(scenario), settings(scenario)
    if graph:
        size = given.population.size or graph.edges.nodes
        data["population"].setdefault("size", size)
        if size != graph.edges.nodes:
            raise InputError(
                f"population.size = {size}: the network file has {graph.edges.nodes:,} people; "
                "leave the size out"
            )
        data["contacts"] = {"kind": "file"}
    elif data["contacts"]["kind"] == "complete":
        del data["contacts"]["storage"]
    for state, people in given.initial.items():
        size = given.population.size or data["population"]["size"]
        if isinstance(people, str) and 0 < share(people) * size < 0.5:
            warn(f"initial.{state} = {shown(people)} is less than half a person")
    names = given.disease.state_names
    spec = {
        "days": data["days"],
        "population": data["population"],
        "contacts": data["contacts"],
        "transmission": data["disease"]["transmission"],
        "states": [_state(state, names) for state in _table_of_states(data["disease"])],
        "initial": _initial(data["initial"], names, graph),
    }
    return Plan(json.dumps(spec), graph.edges if graph else None)


def _table_of_states(disease: keys.Data) -> list[keys.Data]:
    if "states" in disease:
        return [
            state
            | {"key": f"disease.states.{name}", "duration_key": f"disease.states.{name}.duration"}
            for name, state in disease["states"].items()
        ]
    course, states = disease["model"], []
    for name in dict.fromkeys(course):
        following = dict.fromkeys(course[course.index(name) + 1 :][:1], "rest")
        state = {"key": "disease", "infectiousness": float(name == "I")}
        if name == "S":
            state |= {"on_infection": following}
        elif following:
            key = DURATION_KEYS[name]
            state |= {"duration": disease[key], "duration_key": f"disease.{key}", "next": following}
        states.append(state)
    return states


def _state(state: keys.Data, names: list[str]) -> keys.Data:
    def branches(key: str) -> list[keys.Data]:
        # In the order of the states, so that the order in which they were written can't matter.
        chances = state.get(key, {})
        return [
            {"state": number, "chance": None if chances[name] == "rest" else chances[name]}
            for number, name in enumerate(names)
            if name in chances
        ]

    defaults = {"duration_key": "", "dead": False, "susceptibility": float("on_infection" in state)}
    return defaults | state | {key: branches(key) for key in ("on_infection", "next")}


def _initial(
    initial: keys.Data, names: list[str], graph: "LabelledNetwork | None"
) -> list[keys.Data]:
    placed: set[str] = set()

    def people(key: str, value: Any) -> keys.Data:
        if isinstance(value, str):
            return {"share": share(value)}
        if not isinstance(value, list) or graph is None:
            return {"count": value}
        labels = [str(label) for label in value]
        for label in labels:
            if label in placed:
                raise InputError(f"{key}: {shown(label)} is placed twice")
            placed.add(label)
        return {"ids": graph.ids(labels, key)}

    return [
        {"key": (key := f"initial.{name}"), "state": number, "people": people(key, initial[name])}
        for number, name in enumerate(names)
        if name in initial
    ]
