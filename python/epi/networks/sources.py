"""What a `Network` is given: names of files, scenarios, and options."""

import os
import re
import secrets
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from epi import examples
from epi.errors import InputError, choices, shown
from epi.readers.networks import LabelledNetwork, Options
from epi.readers.tables.text import HEAD_BYTES, ascii_head, file_errors, stamp
from epi.scenario import Scenario, keys, load, naming, settings
from epi.scenario.schema.fields import MAX_INTEGER
from epi.scenario.schema.network_file import NetworkFile

# Every scenario matches both of these patterns, and no list of edges does.
_SCENARIO_SIGNS = (
    r"(?m)^[ \t]*(days|until)[ \t]*=",
    r"(?m)^[ \t]*(\[ *contacts[ .\]]|contacts *[.=])",
)


def scenario_or_file(source: str | os.PathLike[str]) -> Scenario | Path:
    path = Path(source)
    if not os.path.lexists(path) and os.fspath(source) not in examples.paths():
        raise InputError(f"{path}: no such file or bundled example")
    if path.suffix.lower() == ".toml" or (
        not path.is_file() and os.fspath(source) in examples.paths()
    ):
        return load(source)
    stamp(path)
    with file_errors(path), path.open("rb") as file:
        head = ascii_head(file.read(HEAD_BYTES))
    return load(path) if all(re.search(sign, head) for sign in _SCENARIO_SIGNS) else path


def options_from(given: Mapping[str, Any]) -> Options:
    known = [key for key in NetworkFile.model_fields if key != "path"]
    for key in given:
        if key not in known:
            scope = "is only for a scenario" if key in ("run", "layer") else "is unknown"
            raise InputError(f"the option {key} {scope}. {choices(key, known)}")
    try:
        return NetworkFile.model_validate({"path": "-", **keys.plain(given)}).options()
    except ValidationError as error:
        details = error.errors()[0]
        key, rule = str(details["loc"][0]), details["msg"].removeprefix("Value error, ")
        rule = rule.replace("Input should", "must")
        raise InputError(f"{key} = {shown(given[key])}: {rule}") from None


def scenario_network(scenario: Scenario, options: Mapping[str, Any]) -> LabelledNetwork:
    from epi.scenario.contact_network import network_of

    for key in options:
        if key not in ("run", "layer"):
            raise InputError(
                f"a scenario's network takes the options run and layer, not {key}; "
                "its other settings are in [contacts]"
            )
    given = settings(scenario)
    run = keys.plain(options.get("run", given.first_run))
    if type(run) is not int or not 0 <= run <= MAX_INTEGER:
        raise InputError(f"run = {shown(run)}: must be a whole number, from 0")
    notes = []
    if given.seed is None:
        scenario = scenario.set({"seed": (seed := secrets.randbits(32))})
        if getattr(given.contacts, "kind", None) != "file":
            notes.append(f"The scenario has no seed, so {seed} was drawn.")
    with naming(scenario):
        graph = network_of(scenario, run, options.get("layer"))
    return replace(graph, notes=(*graph.notes, *notes))
