"""Scenarios: validated, immutable descriptions of a population, its contacts and a disease."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING, Any

from epi import corrections, examples
from epi.errors import InputError, choices, warn
from epi.readers.tables.text import read_text, sha256
from epi.scenario import keys, writing
from epi.scenario.python_values import with_files
from epi.scenario.schema import Key, Settings, properties
from epi.scenario.validation import validate

if TYPE_CHECKING:
    from epi.delays import Completeness

_MAX_FILE_BYTES = 10_000_000


class Scenario:
    """A scenario. Make one with `epi.load`, or from a mapping shaped like the scenario file.

    The names of files in the mapping are relative to `folder`.
    """

    def __init__(self, data: Mapping[str, Any], folder: str | os.PathLike[str] = ".") -> None:
        self._folder = Path(folder).absolute()
        # The file that it was loaded from, and what messages call it.
        self._path: Path | None = None
        self._name, self._title = "", "scenario"
        # For a scenario that has travelled: where its files are here. It may read no others.
        self._located: Mapping[str, Path] | None = None
        # For one location on one date: the counts that stand in for the file of `[fit]`.
        self._counts: Completeness | None = None
        self._data: keys.Data = keys.plain(with_files(data))
        keys.join_paths(self._data)
        self._settings = validate(self._data)

    def set(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with some keys changed, as in `{"disease.transmission": 0.02}`.

        None removes a key. A file is looked for in the current folder, then beside the scenario.
        """
        located = with_files(changes)
        for key in (key for key in changes if Key.FILE in properties(key)):
            if isinstance(name := located.get(key), str | os.PathLike) and os.path.isfile(name):  # noqa: PTH113
                located[key] = Path(name).absolute()
        with naming(self):
            return changed(self, located)

    def __getitem__(self, key: str) -> Any:
        """The value of a dotted key, or its default."""
        path = keys.split(key)
        value = keys.find(self._data, path)
        if value is None:
            value = keys.find(in_full(self), path)
        if value is None:
            raise KeyError(key)
        return keys.plain(value)

    def to_dict(self) -> dict[str, Any]:
        """The keys that were given, with the names of files made absolute."""
        data: keys.Data = keys.plain(self._data)
        for _, table, place in keys.file_names(data):
            table[place] = str(_locate(self, table[place]))
        return data

    def to_toml(self) -> str:
        return writing.to_toml(self.to_dict())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        return f"Scenario({self._data!r})"


def load(source: str | os.PathLike[str]) -> Scenario:
    """Read a scenario file, or the bundled example of that name."""
    name, bundled = os.fspath(source), examples.paths()
    path = Path(name)
    if name in bundled and not path.is_file():
        path = bundled[name]
    elif not os.path.lexists(path):
        raise InputError(f"{name}: no such file or bundled example. {choices(name, bundled)}")
    text = read_text(path, limit=_MAX_FILE_BYTES).text
    try:
        scenario = Scenario(tomllib.loads(text), path.parent)
    except tomllib.TOMLDecodeError as error:
        at = re.search(r"at line (\d+)", str(error))
        line = f"\n  {text.split(chr(10))[int(at[1]) - 1].strip()[:100]}" if at else ""
        raise InputError(f"{name}: not valid TOML: {error}{line}") from None
    except RecursionError:
        raise InputError(f"{name}: tables or lists are nested too deep") from None
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    scenario._path, scenario._name, scenario._title = path.absolute(), name, path.stem
    return scenario


# What follows is for the rest of epi. They are functions so that they stay out of the public class.


def settings(scenario: Scenario) -> Settings:
    return scenario._settings


def in_full(scenario: Scenario) -> keys.Data:
    """The scenario with its defaults filled in, and each value in its one canonical form."""
    return scenario._settings.model_dump(mode="json", by_alias=True, exclude_none=True)


def title(scenario: Scenario) -> str:
    return scenario._title


def retitled(scenario: Scenario, title: str) -> Scenario:
    copy = changed(scenario, {})
    copy._title = title
    return copy


def with_counts(scenario: Scenario, counts: "Completeness", changes: Mapping[str, Any]) -> Scenario:
    """A changed copy whose `[fit]` has these counts, and does not read its file."""
    copy = changed(scenario, changes)
    copy._counts = counts
    return copy


def given_counts(scenario: Scenario) -> "Completeness | None":
    return scenario._counts


def shareable(scenario: Scenario) -> str:
    """As TOML, with the bare names of its files: it shows nothing of this machine."""
    data = keys.plain(scenario._data)
    for _, table, place in keys.file_names(data):
        table[place] = PureWindowsPath(table[place]).name
    return writing.to_toml(data)


def files(scenario: Scenario) -> dict[str, Path]:
    """The files that the scenario names, by key."""
    named = keys.file_names(scenario._data)
    return {key: _locate(scenario, table[place]) for key, table, place in named}


def _locate(scenario: Scenario, name: str) -> Path:
    if scenario._located is None:
        return scenario._folder / name
    if name not in scenario._located:
        raise InputError(f"{name} did not come with the scenario")
    return scenario._located[name]


def portable(scenario: Scenario) -> tuple[dict[str, Any], dict[str, Path]]:
    """The scenario as written, for another machine; and its files, by their checksums."""
    paths = {
        table[at]: _locate(scenario, table[at]) for _, table, at in keys.file_names(scenario._data)
    }
    checksums = {name: sha256(path) for name, path in paths.items()}
    parcel = {"title": scenario._title, "scenario": scenario._data, "files": checksums}
    return parcel, {checksums[name]: path for name, path in paths.items()}


def from_portable(title: str, data: Mapping[str, Any], located: Mapping[str, Path]) -> Scenario:
    scenario = Scenario(data)
    scenario._title, scenario._located = title, located
    return scenario


def inputs(scenario: Scenario) -> list[Path]:
    """The files that no output may replace."""
    return [*files(scenario).values(), *([scenario._path] if scenario._path else [])]


def changed(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """As `Scenario.set`, with the names of files read as the scenario file's own would be."""
    data = keys.plain(scenario._data)
    # A change of model or kind drops the keys that it rules out, and must not drop new ones.
    for key in sorted(changes, key=lambda key: not key.endswith((".kind", "disease.model"))):
        keys.assign(data, key, keys.plain(changes[key]))
    copy = Scenario(data, scenario._folder)
    copy._path, copy._name, copy._title = scenario._path, scenario._name, scenario._title
    copy._located, copy._counts = scenario._located, scenario._counts
    return copy


@contextmanager
def naming(scenario: Scenario) -> Iterator[None]:
    """Put the scenario's file at the head of any refusal. If the scenario is the record of an
    earlier result, warn of the corrections that now make the work come out otherwise."""
    try:
        with corrections.following(rules := corrections.rules_in_force()) as met:
            yield
    except InputError as error:
        if not scenario._name or str(error).startswith(f"{scenario._name}: "):
            raise
        raise InputError(f"{scenario._name}: {error}") from None
    if rules > recorded_rules(scenario) and (
        news := corrections.since(recorded_rules(scenario), met)
    ):
        warn(f"this will differ from the result that the scenario was recorded with: {news}")


def recorded_rules(scenario: Scenario) -> int:
    """The rules of the result that a scenario records, or today's if it records none."""
    provenance = scenario._settings.provenance
    return provenance.rules if provenance else corrections.RULES
