"""The settings of a fit, `ficha.pro`: labels and values on alternate lines, in a fixed order."""

import re
from collections.abc import Callable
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

_MOST_LABEL_LINES = 6
_NUMBER = re.compile(r"[-+]?[\d.,]+([eE][-+]?\d+)?;?")
_PARAMETER = re.compile(r"\w+\s*;[^;()]*(;\s*[-+\d.,eE]*\s*)*")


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
    """The lines that are not blank. A label may be wrapped over several of them."""

    def __init__(self, text: str, source: str) -> None:
        lines = [(at, line.strip()) for at, line in enumerate(text.split("\n"), 1)]
        self.left, self.source, self.at = [line for line in lines if line[1]][::-1], source, 0

    def take(self, what: str) -> str:
        if not self.left:
            raise InputError(f"{self.source}: it ends after line {self.at}, before {what}")
        self.at, line = self.left.pop()
        return line

    def pass_label(self, what: str, value: re.Pattern[str]) -> None:
        """Pass over a label, with any further lines of words before one that is like a `value`."""
        self.take(what)
        following = [line for _, line in self.left[: -_MOST_LABEL_LINES - 1 : -1]]
        rest = next((at for at, line in enumerate(following) if value.fullmatch(line)), 0)
        if all(re.search(r"[^\W\d]{2}", line) for line in following[:rest]):
            del self.left[len(self.left) - rest :]

    def value(self, what: str) -> str:
        self.pass_label(what, _NUMBER)
        return self.take(what)

    def paths(self, count: int) -> list[str]:
        """Take the problems, solutions, solver and script, of which the solver may be empty.

        Their lines follow the `count` parameters and end at the mode's label, which with its value
        is the last pair but three.
        """
        numbers = [at for at, (_, line) in enumerate(self.left) if _NUMBER.fullmatch(line)]
        first = len(self.left) - 1 - (6 if len(numbers) < 4 else numbers[3])
        lines = [line for _, line in self.left[::-1][: max(first, 0)]]
        places = [at for at, line in enumerate(lines) if at and _is_path(line)]
        # Where no label is wrapped, the values may be anything.
        if usual := {8: [1, 3, 6], 9: [1, 3, 5, 7]}.get(len(lines)):
            are_values = all(at in places or " " not in lines[at] for at in usual)
            if are_values or set(places) < set(usual) or len(places) not in (3, 4):
                places = usual
        elif lines and _PARAMETER.fullmatch(lines[0]):
            places = []
        if len(places) not in (3, 4):
            raise InputError(
                f"{self.source}, line {self.at}: {len(self.left)} lines follow these {count} "
                "parameters. There must be a label and a value for each of the problems, "
                "solutions, solver, script, mode, processes, spelling and α; only the solver may "
                "be empty"
            )
        del self.left[len(self.left) - places[-1] - 1 :]
        paths = [lines[at].strip('"').replace("\\", "/") for at in places]
        return paths if len(paths) == 4 else [*paths[:2], "", paths[2]]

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


def _is_path(line: str) -> bool:
    """Whether a line is a path, and not a label: it starts as one does, or is a word with a dot."""
    return bool(re.fullmatch(r'"?([A-Za-z]:|\.{0,2}|~)[/\\].*|\S+[./\\]\w\S*|\S+[/\\]|\.', line))


def settings_from(
    text: str, source: str, is_solver: Callable[[str], object] = lambda _: False
) -> Settings:
    """`is_solver` says whether a path is that of a program which can be run here."""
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
    lines.pass_label("the parameters", _PARAMETER)
    entries = [lines.parameter() for _ in range(count)]
    *folders, solver, script = lines.paths(count)
    mode = lines.count("the mode", 1, 2)
    processes = lines.count("the processes", 0, 1024)
    spelling: Spelling = "lines" if lines.count("the spelling", 1, 2) == 1 else "assignments"
    alpha = float(lines.number("α", 0, 10**6))
    swarm = Swarm(particles=particles, patience=patience, alpha=alpha, **rates)
    # Mode 1 leaves the solving to a server, and reads the solver's line only to pass over it.
    keys = {"I_phi" if entry.key == "l_phi" else entry.key for entry in entries}
    if mode == 1 and keys >= set(KEYS) and not is_solver(solver):
        solver = ""
    parameters = _parameters(entries, source, is_own=not solver)
    return Settings(
        text,
        source,
        swarm,
        iterations,
        *parameters,
        folders[0],
        folders[1],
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
