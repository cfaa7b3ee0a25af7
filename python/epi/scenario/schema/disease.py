"""The `[disease]` table: a preset such as SEIR, or the user's own states."""

import re
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from epi.errors import choices, first_unknown
from epi.scenario.schema.fields import (
    MAX_DAYS,
    WHOLE,
    AgeRange,
    NonNegative,
    Probability,
    Problems,
    Table,
    Where,
    WholeDays,
    expecting,
)
from epi.scenario.schema.markers import Key, RulesOut

MAX_STATES = 60
# The key that gives each preset state its duration.
DURATION_KEYS = {"E": "latent", "I": "infectious", "R": "immune"}

Days = Annotated[float, Field(ge=0, le=MAX_DAYS)]
# The kernel checks that a mean is at least one step.
MeanDays = Annotated[float, Field(gt=0, le=MAX_DAYS)]


class Spread(Table):
    mean: MeanDays
    sd: Days


class Span(Table):
    min: Days
    max: Days


class Duration(Table):
    """The days spent in a state, by exactly one law."""

    fixed: Annotated[int, Field(ge=1, le=MAX_DAYS), WHOLE] | None = None
    geometric: MeanDays | None = None
    poisson: Annotated[float, Field(ge=1, le=MAX_DAYS)] | None = None
    poisson_hazard: Days | None = None
    normal: Annotated[Spread | None, Key.LAW_PARAMETERS] = None
    gamma: Annotated[Spread | None, Key.LAW_PARAMETERS] = None
    lognormal: Annotated[Spread | None, Key.LAW_PARAMETERS] = None
    uniform: Annotated[Span | None, Key.LAW_PARAMETERS] = None
    table: Annotated[list[NonNegative], Field(min_length=1, max_length=MAX_DAYS)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _one_law(cls, data: Any) -> Any:
        if not isinstance(data, dict) or len(data) != 1:
            laws = ", ".join(cls.known_keys())
            raise ValueError(f"must be one law, such as {{ poisson = 5 }}. The laws are: {laws}")
        return data


Law = Annotated[Duration, Key.LAW]
# A delay is a number of whole days, which may be 0, or a law.
Delay = Annotated[
    Annotated[WholeDays, Tag("<days>")] | Annotated[Law, Tag("<law>")],
    Discriminator(lambda delay: "<law>" if isinstance(delay, dict | Duration) else "<days>"),
]
_Chances = dict[str, Probability | Literal["rest"]]
Branches = Annotated[
    _Chances,
    Field(min_length=1),
    BeforeValidator(
        lambda to: {to: "rest"} if isinstance(to, str) else to,
        json_schema_input_type=str | _Chances,
    ),
    expecting('a state, or states with chances from 0 to 1, such as { H = 0.1, R = "rest" }'),
]


class State(Table):
    infectiousness: NonNegative = 0.0
    susceptibility: Probability | None = None
    on_infection: Branches | None = None
    duration: Law | None = None
    next: Branches | None = None
    dead: bool = False

    def problems(self) -> Problems:
        if self.duration and not self.next:
            yield "next", "missing: a state with a duration must lead somewhere"
        if self.next and not self.duration:
            yield "duration", "missing: say how long people stay before `next`"
        if self.susceptibility and not self.on_infection:
            yield "on_infection", "missing: name the state that infection leads to"
        if self.on_infection and self.infectiousness:
            yield "infectiousness", "a state can't also be susceptible"
        if self.dead and (self.on_infection or self.infectiousness or self.duration):
            yield "dead", "the dead can't infect, be infected or move on"


class Group(Table):
    """People of some ages or attributes, and how the disease differs for them."""

    ages: AgeRange | None = None
    where: Where | None = None
    susceptibility: Probability = 1.0
    infectiousness: Probability = 1.0
    # For the group's people, these replace the branches of the states that they name.
    next: dict[str, Branches] | None = None
    on_infection: dict[str, Branches] | None = None


class Drift(Table):
    """A random walk of the logarithm of transmission, which is pulled back towards 0."""

    sd: Annotated[float, Field(ge=0, le=10)]
    half_life: Annotated[float, Field(ge=0.1, le=MAX_DAYS)] = 90.0


Preset = Annotated[
    Literal["SI", "SIS", "SIR", "SIRS", "SEIR", "SEIRS"],
    BeforeValidator(lambda name: name.upper() if isinstance(name, str) else name),
]


def timed_states(preset: str) -> list[str]:
    """A preset's name spells its course, so every state but the first and last has a duration."""
    return list(preset[1:-1])


def _unused_durations(preset: object, _table: object) -> list[str]:
    timed = timed_states(str(preset).upper())
    return [key for state, key in DURATION_KEYS.items() if state not in timed]


class Disease(Table):
    model: Annotated[Preset | None, RulesOut(_unused_durations)] = None
    transmission: Probability
    transmission_per: Literal["day", "stay"] = "day"
    drift: Drift | None = None
    latent: Law | None = None
    infectious: Law | None = None
    immune: Law | None = None
    maternal: Law | None = None
    groups: Annotated[dict[str, Group], Field(max_length=64)] | None = None
    states: Annotated[dict[str, State], Field(min_length=2, max_length=MAX_STATES)] | None = None

    @property
    def state_names(self) -> list[str]:
        return list(self.states or dict.fromkeys((self.model or "") + "M" * bool(self.maternal)))

    @property
    def susceptible_states(self) -> list[str]:
        return self._states_with("on_infection") if self.states else ["S"]

    @property
    def infectious_states(self) -> list[str]:
        return self._states_with("infectiousness") if self.states else ["I"]

    def _states_with(self, key: str) -> list[str]:
        return [name for name, state in (self.states or {}).items() if getattr(state, key)]

    @property
    def active_states(self) -> list[str]:
        """The states whose people are infectious, or can become so without a new infection."""
        if not self.states:
            return [name for name in self.state_names if name in "EI"]
        active = set(self.infectious_states)
        exits = [(name, state.next or {}) for name, state in self.states.items()]
        for group in (self.groups or {}).values():
            exits += (group.next or {}).items()
        # No path to an infectious state is longer than the number of states.
        for _ in self.states:
            active |= {name for name, branches in exits if active & _reachable(branches)}
        return [name for name in self.states if name in active]

    def problems(self) -> Problems:
        if (self.model is None) == (self.states is None):
            yield "model", 'give either a model, such as "SEIR", or [disease.states.NAME] tables'
        timed = timed_states(self.model or "")
        for state, key in DURATION_KEYS.items():
            if state in timed and getattr(self, key) is None:
                fix = f"such as {key} = {{ poisson = 5 }}"
                yield key, f"missing: {self.model} needs this duration, {fix}"
            if state not in timed and getattr(self, key) is not None:
                user = self.model or "a disease with its own states"
                yield key, f"{user} doesn't use this duration; remove it"
        if self.states:
            yield from _problems_with_states(self.states)
            if self.maternal:
                yield "maternal", "with your own states, name one in ages.newborns"
        if self.drift and self.transmission_per == "stay":
            yield "drift", 'it does not go with transmission_per = "stay"; leave out one of them'
        for name in self.infectious_states if self.transmission_per == "stay" else ():
            if not (self.states[name].duration if self.states else self.infectious):
                yield "transmission_per", f"a stay in {name} has no end"
        timed += self._states_with("next") + ["M"] * bool(self.maternal)
        for name, group in (self.groups or {}).items():
            for way, valid in (("next", timed), ("on_infection", self.susceptible_states)):
                for state, branches in (getattr(group, way) or {}).items():
                    key = f"groups.{name}.{way}.{state}"
                    if state not in valid:
                        yield key, f"no such state has `{way}`. {choices(state, valid)}"
                    if unknown := first_unknown(branches, self.state_names):
                        yield key, f"no state is {unknown}"


def _reachable(branches: _Chances) -> set[str]:
    """The states that the branches lead to with a chance above 0."""
    rest = 1 - sum(chance for chance in branches.values() if chance != "rest")
    return {state for state, chance in branches.items() if (rest if chance == "rest" else chance)}


def _problems_with_states(states: dict[str, State]) -> Problems:
    for name, state in states.items():
        is_reserved = name in ("run", "day", "infections") or name.startswith("new_")
        if is_reserved or not re.fullmatch(r"[^\W\d_]\w{0,39}", name):
            rule = "a name is a letter and up to 39 more letters, digits or underscores"
            yield f"states.{name}", f"{rule}; run, day, infections and new_... are taken"
        for way in ("next", "on_infection"):
            if unknown := first_unknown(getattr(state, way) or (), states):
                yield f"states.{name}.{way}", f"there is no state {unknown}"
    name, first = next(iter(states.items()))
    if first.duration or not first.on_infection:
        rule = "everyone starts in the first state listed, so it needs on_infection and no duration"
        yield f"states.{name}", rule
