"""The `[disease]` table: a preset or the user's own states, which come to the same thing."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from epi.errors import choices, shown
from epi.scenario.schema.fields import (
    MAX_DAYS,
    WHOLE,
    AgeRange,
    KeyProblemError,
    NonNegative,
    Probability,
    Table,
    Where,
    expecting,
)

MAX_STATES = 60
# The key that gives each preset state its duration.
DURATION_KEYS = {"E": "latent", "I": "infectious", "R": "immune"}

Days = Annotated[float, Field(ge=0, le=MAX_DAYS)]
# The kernel holds it to at least one step.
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
    normal: Spread | None = None
    gamma: Spread | None = None
    lognormal: Spread | None = None
    uniform: Span | None = None
    table: Annotated[list[NonNegative], Field(min_length=1, max_length=MAX_DAYS)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _one_law(cls, data: Any) -> Any:
        if not isinstance(data, dict) or len(data) != 1:
            laws = ", ".join(cls.known_keys())
            raise ValueError(f"must be one law, such as {{ poisson = 5 }}. The laws are: {laws}")
        return data


# Whole days, which may be none; or a law.
Delay = Annotated[
    Annotated[int, Field(ge=0, le=MAX_DAYS), WHOLE, Tag("<days>")]
    | Annotated[Duration, Tag("<law>")],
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
    duration: Duration | None = None
    next: Branches | None = None
    dead: bool = False

    @model_validator(mode="after")
    def _holds_together(self) -> Self:
        if self.duration and not self.next:
            raise KeyProblemError("next", "missing: a state with a duration must lead somewhere")
        if self.next and not self.duration:
            raise KeyProblemError("duration", "missing: say how long people stay before `next`")
        if self.susceptibility and not self.on_infection:
            raise KeyProblemError("on_infection", "missing: name the state that infection leads to")
        if self.on_infection and self.infectiousness:
            raise KeyProblemError("infectiousness", "a state can't also be susceptible")
        if self.dead and (self.on_infection or self.infectiousness or self.duration):
            raise KeyProblemError("dead", "the dead can't infect, be infected or move on")
        return self


class Group(Table):
    """People of some ages or attributes, and how the disease differs for them."""

    ages: AgeRange | None = None
    where: Where | None = None
    susceptibility: Probability = 1.0
    infectiousness: Probability = 1.0
    # By state, in place of that state's own.
    next: dict[str, Branches] | None = None
    on_infection: dict[str, Branches] | None = None


Preset = Annotated[
    Literal["SI", "SIS", "SIR", "SIRS", "SEIR", "SEIRS"],
    BeforeValidator(lambda name: name.upper() if isinstance(name, str) else name),
]


def timed_states(preset: str) -> list[str]:
    """A preset's name spells its course, so every state but the first and last has a duration."""
    return list(preset[1:-1])


class Disease(Table):
    model: Preset | None = None
    transmission: Probability
    transmission_per: Literal["day", "stay"] = "day"
    latent: Duration | None = None
    infectious: Duration | None = None
    immune: Duration | None = None
    maternal: Duration | None = None
    groups: Annotated[dict[str, Group], Field(max_length=64)] | None = None
    states: Annotated[dict[str, State], Field(min_length=2, max_length=MAX_STATES)] | None = None

    @property
    def state_names(self) -> list[str]:
        return list(self.states or dict.fromkeys((self.model or "") + "M" * bool(self.maternal)))

    @property
    def susceptible_states(self) -> list[str]:
        return (
            [n for n, state in self.states.items() if state.on_infection] if self.states else ["S"]
        )

    @property
    def infectious_states(self) -> list[str]:
        return (
            [n for n, state in self.states.items() if state.infectiousness]
            if self.states
            else ["I"]
        )

    @property
    def active_states(self) -> list[str]:
        """Infectious, or able to become so with no new infection."""
        if not self.states:
            return [name for name in self.state_names if name in "EI"]
        active = set(self.infectious_states)
        ways = [(name, state.next or {}) for name, state in self.states.items()]
        ways += [
            way for group in (self.groups or {}).values() for way in (group.next or {}).items()
        ]
        for _ in self.states:
            for name, chances in ways:
                rest = 1 - sum(chance for chance in chances.values() if chance != "rest")
                if any(
                    rest if chances[to] == "rest" else chances[to] for to in active & set(chances)
                ):
                    active.add(name)
        return [name for name in self.states if name in active]

    @model_validator(mode="after")
    def _preset_or_states(self) -> Self:
        if (self.model is None) == (self.states is None):
            raise KeyProblemError(
                "model", 'give either a model, such as "SEIR", or [disease.states.NAME] tables'
            )
        timed = timed_states(self.model or "")
        for state, key in DURATION_KEYS.items():
            if state in timed and getattr(self, key) is None:
                fix = f"such as {key} = {{ poisson = 5 }}"
                raise KeyProblemError(key, f"missing: {self.model} needs this duration, {fix}")
            if state not in timed and getattr(self, key) is not None:
                user = self.model or "a disease with its own states"
                raise KeyProblemError(key, f"{user} doesn't use this duration; remove it")
        if self.states:
            _check_states(self.states)
            if self.maternal:
                raise KeyProblemError("maternal", "with your own states, name one in ages.newborns")
        return self

    @model_validator(mode="after")
    def _stays_end(self) -> Self:
        for name in self.infectious_states if self.transmission_per == "stay" else ():
            if not (self.states[name].duration if self.states else self.infectious):
                raise KeyProblemError("transmission_per", f"a stay in {name} has no end")
        return self

    @model_validator(mode="after")
    def _groups_name_states(self) -> Self:
        timed = [name for name, state in (self.states or {}).items() if state.next]
        timed += [*timed_states(self.model or ""), *["M"] * bool(self.maternal)]
        for name, group in (self.groups or {}).items():
            for way, valid in (("next", timed), ("on_infection", self.susceptible_states)):
                for state, branches in (getattr(group, way) or {}).items():
                    key = f"groups.{name}.{way}.{state}"
                    if state not in valid:
                        raise KeyProblemError(
                            key, f"no such state has `{way}`. {choices(state, valid)}"
                        )
                    for to in set(branches) - set(self.state_names):
                        raise KeyProblemError(
                            key, f"no state is {shown(to)}. {choices(to, self.state_names)}"
                        )
        return self


def _check_states(states: dict[str, State]) -> None:
    for name, state in states.items():
        reserved = name in ("run", "day", "infections") or name.startswith("new_")
        if reserved or not re.fullmatch(r"[^\W\d_]\w{0,39}", name):
            raise KeyProblemError(
                f"states.{name}",
                "a name is a letter and up to 39 more letters, digits or underscores; "
                "run, day, infections and new_... are taken",
            )
        for key, branches in (("next", state.next), ("on_infection", state.on_infection)):
            for target in branches or ():
                if target not in states:
                    problem = f"there is no state {shown(target)}. {choices(target, states)}"
                    raise KeyProblemError(f"states.{name}.{key}", problem)
    name, first = next(iter(states.items()))
    if first.duration or not first.on_infection:
        raise KeyProblemError(
            f"states.{name}",
            "everyone starts in the first state listed, so it needs on_infection and no duration",
        )
