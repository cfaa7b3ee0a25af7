"""From the `[disease]` table to the kernel's states. A preset is only a particular table."""

from epi.scenario import keys
from epi.scenario.schema.disease import DURATION_KEYS


def lower_states(disease: keys.Data, names: list[str]) -> list[keys.Data]:
    return [_state(state, names) for state in _table_of_states(disease)]


def branches(chances: keys.Data, names: list[str]) -> list[keys.Data]:
    """List branches in the states' order, so that their order in the file can't change a run."""
    return [
        {"state": number, "chance": None if chances[name] == "rest" else chances[name]}
        for number, name in enumerate(names)
        if name in chances
    ]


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
    if "maternal" in disease:
        stay = {"duration": disease["maternal"], "duration_key": "disease.maternal"}
        states.append({"key": "disease", "infectiousness": 0.0, "next": {"S": "rest"}} | stay)
    return states


def _state(state: keys.Data, names: list[str]) -> keys.Data:
    defaults = {"duration_key": "", "dead": False, "susceptibility": float("on_infection" in state)}
    return (
        defaults
        | state
        | {key: branches(state.get(key, {}), names) for key in ("on_infection", "next")}
    )
