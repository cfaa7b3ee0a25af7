"""Problem files, `.pro`, and the scenario that each stands for."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

from epi.errors import InputError, choices, shown, warn
from epi.legacy.numbers import Number, read_number, within, written
from epi.readers.tables.text import read_text
from epi.scenario import Scenario, retitled
from epi.scenario.keys import assign
from epi.scenario.provenance import draw_seed
from epi.scenario.schema.fields import MAX_DAYS, MAX_INTEGER, MAX_PEOPLE

Spelling: TypeAlias = Literal["lines", "assignments"]
MAX_FILE_BYTES = 1_000_000
# A `generador` is the seed, plus this many times the number of the first run.
SEEDS = 2**32


class Key(NamedTuple):
    in_scenario: str
    low: int
    high: int
    whole: bool = False


# The keys are in the order of a solution's `problema`.
KEYS = {
    "nodos": Key("population.size", 1, MAX_PEOPLE, whole=True),
    "k": Key("contacts.mean_degree", 0, 1_000_000),
    "nu": Key("population.birth_rate", 0, 365_000),
    "d": Key("population.death_rate", 0, 365_000),
    "phi": Key("initial.R", 0, MAX_PEOPLE, whole=True),
    "L_phi": Key("initial.E", 0, MAX_PEOPLE, whole=True),
    "I_phi": Key("initial.I", 0, MAX_PEOPLE, whole=True),
    "beta": Key("disease.transmission", 0, 1),
    "om": Key("disease.latent.poisson_hazard", 0, MAX_DAYS),
    "ro": Key("disease.infectious.poisson_hazard", 0, MAX_DAYS),
    "generador": Key("seed", 0, MAX_INTEGER, whole=True),
    "realizaciones": Key("runs", 1, 1_000_000, whole=True),
    "t": Key("days", 1, MAX_DAYS, whole=True),
}
# These keys can differ between the runs of one batch.
VARIED = list(KEYS)[:-3]
_ABOUT_THE_TASK = ("identificador_de_prueba", "consumo_de_RAM")
_ALL = ("nombre", *KEYS, *_ABOUT_THE_TASK)


class Entry(NamedTuple):
    line: int
    key: str
    value: str


@dataclass(frozen=True)
class Problem:
    name: str
    numbers: Mapping[str, Number]

    @property
    def runs(self) -> int:
        return int(self.numbers["realizaciones"])

    @property
    def days(self) -> int:
        return int(self.numbers["t"])

    @property
    def draws(self) -> tuple[int, int]:
        """The number of the first run, and the seed."""
        return divmod(int(self.numbers["generador"]), SEEDS)

    def with_seed(self, seed: int | None = None, runs: int | None = None) -> "Problem":
        """Return the problem with this seed and these runs. It draws a seed if it has none."""
        numbers = dict(self.numbers)
        if seed is not None:
            with about(f"seed = {seed}, in a problem"):
                numbers["generador"] = within(seed, 1, SEEDS - 1) + SEEDS * self.draws[0]
        if runs is not None:
            with about(f"runs = {runs}"):
                numbers["realizaciones"] = within(runs, 1, KEYS["realizaciones"].high)
        numbers["generador"] = numbers["generador"] or draw_seed() % (2**31 - 1) + 1
        return replace(self, numbers=numbers)

    def scenario(self) -> Scenario:
        first, seed = self.draws
        data: dict[str, Any] = {"days": self.days, "runs": self.runs, "population": {}}
        data |= {"contacts": {"kind": "random"}, "disease": {"model": "SEIR"}}
        given: dict[str, Number | None] = {
            KEYS[key].in_scenario: self.numbers[key] for key in VARIED
        }
        given |= {"seed": seed if first or seed else None, "first_run": first or None}
        for key, number in given.items():
            assign(data, key, number)
        return retitled(Scenario(data), self.name)

    def text(self, spelling: Spelling) -> str:
        # The memory is in kB, and allows for the program and a stored network.
        memory = 100_000 + int(self.numbers["nodos"] * (40 + 4 * self.numbers["k"])) // 1000
        return problem_text(
            self.name, {key: written(self.numbers[key]) for key in KEYS}, spelling, memory
        )


def problem_text(name: str, values: Mapping[str, str], spelling: Spelling, memory: int) -> str:
    entries = {"nombre": name, **values}
    if spelling == "assignments":
        return "".join(f"{key}={value};\r\n" for key, value in entries.items())
    entries = dict(zip(_ABOUT_THE_TASK, (name, str(memory)), strict=True)) | entries
    return "".join(f"{key}\r\n{value}\r\n" for key, value in entries.items())


def encoded(text: str) -> bytes:
    """Encode the text in Windows-1252, which the old tools read, or failing that in UTF-8."""
    try:
        return text.encode("cp1252")
    except UnicodeEncodeError:
        return text.encode()


@contextmanager
def about(subject: object) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None


def file_name(name: str) -> str:
    """Check that the name suits a file on any system, both spellings, and a solution."""
    name = name.removeprefix('"').removesuffix('"')
    device = re.fullmatch(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", name, re.IGNORECASE)
    sound = re.fullmatch(r'[^.\s/\\:*?"<>|;=][^/\\:*?"<>|;=]*', name) and name.isprintable()
    if device or not sound or len(name.encode()) > 200 or name != name.strip():
        raise InputError(
            'must be a short name for a file, without a first dot or / \\ : * ? " < > | ; ='
        )
    return name


def is_settings(text: str) -> bool:
    """Only the settings of a fit have lines of a name and a value with a semicolon between."""
    return bool(re.search(r"^[ \t]*\w+[ \t]*;[ \t]*[^\s=/;][^=\n]*$", text, re.MULTILINE))


def read_problem(path: Path) -> Problem:
    return problem_from(read_text(path, MAX_FILE_BYTES).text, str(path))


def problem_from(text: str, source: str) -> Problem:
    if is_settings(text):
        raise InputError(f"{source} has the settings of a fit, not a problem: give it to `epi fit`")
    lines = [(at, line.partition("//")[0].strip()) for at, line in enumerate(text.split("\n"), 1)]
    lines = [(at, line) for at, line in lines if line]
    is_assigned = any("=" in line for _, line in lines)
    entries = known((_assignments if is_assigned else _pairs)(lines, source), source)
    numbers = {}
    for key, entry in entries.items():
        with about(f"{source}, line {entry.line}: {key} = {shown(entry.value)}"):
            if key == "nombre":
                name = file_name(entry.value)
            elif key in KEYS:
                numbers[key] = number_for(key, entry.value)
    check_together(numbers, entries, source)
    return Problem(name, numbers)


def number_for(key: str, text: str) -> Number:
    return within(read_number(text, whole=KEYS[key].whole), KEYS[key].low, KEYS[key].high)


def _assignments(lines: list[tuple[int, str]], source: str) -> Iterator[Entry]:
    for at, line in lines:
        for statement in filter(str.strip, line.split(";")):
            key, equals, value = (part.strip() for part in statement.partition("="))
            if not equals:
                raise InputError(f"{source}, line {at}: {shown(key)} is not of the form key=value;")
            yield Entry(at, key, value)


def _pairs(lines: list[tuple[int, str]], source: str) -> Iterator[Entry]:
    left = lines[::-1]
    while left:
        at, key = left.pop()
        # A name can be anything, so only the count of the lines shows that one is missing.
        is_text = key in ("nombre", _ABOUT_THE_TASK[0]) and len(left) % 2 == 1
        if left and (is_text or left[-1][1] not in _ALL):
            yield Entry(at, key, left.pop()[1])
        elif key not in _ABOUT_THE_TASK:
            raise InputError(f"{source}, line {at}: {shown(key)} has no value on the next line")


def once_each(entries: Iterable[Entry], source: str) -> dict[str, Entry]:
    found: dict[str, Entry] = {}
    for entry in entries:
        if (first := found.setdefault(entry.key, entry)) is not entry:
            raise InputError(
                f"{source}, line {entry.line}: {entry.key} is also given on line {first.line}"
            )
    return found


def known(entries: Iterable[Entry], source: str) -> dict[str, Entry]:
    """Check that the entries have every key of the model once, and no other key."""
    found = once_each(entries, source)
    if "l_phi" in found and "L_phi" in found and "I_phi" not in found:
        found["I_phi"] = found.pop("l_phi")
        warn(f"{source}, line {found['I_phi'].line}: l_phi is read as I_phi")
    for key, entry in found.items():
        if key not in _ALL:
            raise InputError(
                f"{source}, line {entry.line}: unknown key {shown(key)}. {choices(key, _ALL)}"
            )
    if missing := [key for key in ("nombre", *KEYS) if key not in found]:
        last = max((entry.line for entry in found.values()), default=1)
        raise InputError(
            f"{source}: no {', '.join(missing)} among its keys, which end on line {last}"
        )
    return found


def check_together(
    numbers: Mapping[str, Number], entries: Mapping[str, Entry], source: str
) -> None:
    people = int(numbers["nodos"])
    if numbers["k"] > people - 1:
        rule = f"k = {written(numbers['k'])}: must be at most nodos - 1, which is {people - 1:,}"
        raise InputError(f"{source}, line {entries['k'].line}: {rule}")
    counts = ("phi", "L_phi", "I_phi")
    if (placed := sum(numbers[key] for key in counts)) > people:
        line = entries[max(counts, key=numbers.__getitem__)].line
        rule = f"phi, L_phi and I_phi make {placed:,.0f} people, and nodos is {people:,}"
        raise InputError(f"{source}, line {line}: {rule}")
