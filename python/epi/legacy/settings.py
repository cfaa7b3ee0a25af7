"""The settings of a fit, `ficha.pro`: labels and values on alternate lines, in a fixed order."""

import re
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

from epi.errors import InputError, shown
from epi.legacy.numbers import Number, read_number, within
from epi.legacy.problems import (
    KEYS,
    VARIED,
    Entry,
    Problem,
    Spelling,
    about,
    check_together,
    file_name,
    is_settings,
    known,
    number_for,
    once_each,
)
from epi.scenario.schema.fit import MAX_PARTICLES, Swarm

# A label and a value for each of the eight settings that follow the parameters.
_LAST_LINES = 16


class Range(NamedTuple):
    low: float
    high: float
    slowest: float
    fastest: float


@dataclass(frozen=True)
class Settings:
    text: str
    source: str
    swarm: Swarm
    iterations: int
    # Each problem is named by this and its number.
    name: str
    # For epi's own model these are numbers. Another solver may have any keys and values.
    fixed: dict[str, Number | str]
    fitted: dict[str, Range]
    # The paths are as written, but with forward slashes. The solver may be empty.
    problems: str
    solutions: str
    solver: str
    script: str
    is_local: bool
    processes: int
    spelling: Spelling

    def is_whole(self, key: str) -> bool:
        """Another program's keys may mean anything, unless they are those of epi's model."""
        given = {"I_phi" if name == "l_phi" else name for name in (*self.fixed, *self.fitted)}
        counts = key == "l_phi" or (key in KEYS and KEYS[key].whole)
        return counts and given >= set(KEYS) and not any(end % 1 for end in self.fitted[key][:2])

    def problem(self, point: dict[str, Number]) -> Problem:
        numbers = {key: value for key, value in self.fixed.items() if not isinstance(value, str)}
        return Problem(self.name, numbers | point)


class _Lines:
    """Blank lines are passed over, so only the count of the others shows an empty solver."""

    def __init__(self, text: str, source: str) -> None:
        lines = [(at, line.strip()) for at, line in enumerate(text.split("\n"), 1)]
        self.left, self.source, self.at = [line for line in lines if line[1]][::-1], source, 0

    def take(self, what: str) -> str:
        if not self.left:
            raise InputError(f"{self.source}: it ends after line {self.at}, before {what}")
        self.at, line = self.left.pop()
        return line

    def value(self, what: str) -> str:
        self.take(what)
        return self.take(what)

    def path(self, what: str) -> str:
        return self.value(what).strip('"').replace("\\", "/")

    def number(self, what: str, low: int, high: int, *, whole: bool = False) -> float:
        text = self.value(what)
        with about(f"{self.source}, line {self.at}: {what} = {shown(text)}"):
            return within(read_number(text, whole=whole), low, high)

    def count(self, what: str, low: int, high: int) -> int:
        return int(self.number(what, low, high, whole=True))

    def parameter(self) -> Entry:
        key, _, rest = (line := self.take("the last parameter")).partition(";")
        if (
            not re.fullmatch(r"\w+", key.strip())
            or rest.rstrip("; \t").count(";") not in (0, 3)
            or not rest.strip("; \t")
        ):
            rule = "a parameter is name;value or name;min;max;vmin;vmax. Is their number right?"
            raise InputError(f"{self.source}, line {self.at}: {shown(line)}: {rule}")
        return Entry(self.at, key.strip(), rest.rstrip("; \t").strip())


def settings_from(text: str, source: str) -> Settings:
    if not is_settings(text):
        raise InputError(f"{source} has no lines of name;value, so it is not the settings of a fit")
    lines = _Lines(text, source)
    particles = lines.count("the particles", 1, MAX_PARTICLES)
    rates = {
        rate: float(lines.number(rate, 0, 100))
        for rate in ("exploitation", "exploration", "randomness")
    }
    iterations = lines.count("the iterations", 1, 10**9)
    patience = lines.count("the iterations without improvement", 1, 10**9)
    count = lines.count("the number of parameters", 1, 64)
    lines.take("the parameters")
    entries = [lines.parameter() for _ in range(count)]
    if (left := len(lines.left)) not in (_LAST_LINES - 1, _LAST_LINES):
        raise InputError(
            f"{source}, line {lines.at}: {left} lines follow these {count} parameters. There "
            "must be a label and a value for each of the problems, solutions, solver, script, "
            "mode, processes, spelling and α; only the solver may be empty"
        )
    folders = lines.path("the problems"), lines.path("the solutions")
    solver = lines.path("the solver") if left == _LAST_LINES else lines.take("the solver")[:0]
    script, mode = lines.path("the script"), lines.count("the mode", 1, 2)
    processes = lines.count("the processes", 0, 1024)
    spelling: Spelling = "lines" if lines.count("the spelling", 1, 2) == 1 else "assignments"
    alpha = float(lines.number("α", 0, 10**6))
    swarm = Swarm(particles=particles, patience=patience, alpha=alpha, **rates)
    parameters = _parameters(entries, source, is_own=not solver)
    return Settings(
        text,
        source,
        swarm,
        iterations,
        *parameters,
        *folders,
        solver,
        script,
        mode == 2,
        max(processes, 1),
        spelling,
    )


def _parameters(
    listed: list[Entry], source: str, *, is_own: bool
) -> tuple[str, dict[str, Number | str], dict[str, Range]]:
    entries = (known if is_own else once_each)(listed, source)
    name, fitted = "problema", {}
    fixed: dict[str, Number | str] = {}
    for key, entry in entries.items():
        parts = [part.strip() for part in entry.value.split(";")]
        with about(f"{source}, line {entry.line}: {key} = {shown(entry.value)}"):
            if key == "nombre":
                name = file_name(entry.value)
            elif len(parts) > 1:
                fitted[key] = _range(key, parts, is_own=is_own)
            elif is_own and key in KEYS:
                fixed[key] = number_for(key, parts[0])
            else:
                fixed[key] = re.sub(r"^([+-]?\d*),(\d+([eE][+-]?\d+)?)$", r"\1.\2", parts[0])
    if not fitted:
        raise InputError(f"{source}: no parameter is fitted. Give one as name;min;max;vmin;vmax")
    numbers = {key: value for key, value in fixed.items() if not isinstance(value, str)}
    for corner in product(*(ends[:2] for ends in fitted.values())) if is_own else ():
        check_together(numbers | dict(zip(fitted, corner, strict=True)), entries, source)
    return name, fixed, fitted


def _range(key: str, parts: list[str], *, is_own: bool) -> Range:
    if is_own and key not in VARIED:
        raise InputError("this one can't be fitted")
    ends = [number_for(key, end) if is_own else read_number(end) for end in parts[:2]]
    numbers = [*ends, *map(read_number, parts[2:])]
    found = Range(*(float(within(number, -(10**15), 10**15)) for number in numbers))
    if found.low > found.high or found.slowest > found.fastest:
        raise InputError("each min must be at most its max")
    return found
