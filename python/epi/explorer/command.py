"""The `epi run` command that a page shows. It holds no folder of this machine, and no label."""

import json
import shlex
from collections.abc import Collection, Mapping
from pathlib import PureWindowsPath
from typing import Any

from epi.errors import InputError
from epi.scenario import Scenario, changed, files, keys

# `epi run` does not read these tables.
_STUDIES = ("sweep", "design", "compare")


class Command:
    """`epi run SOURCE --set ...`, to which the controls add their own `--set` options."""

    def __init__(self, source: str, loaded: Scenario, changes: Mapping[str, Any]) -> None:
        self._source, self._loaded = PureWindowsPath(source).name, loaded
        #: The scenario with the user's changes.
        self.scenario = loaded.set(changes)
        self._changes = {k: v for k, v in changes.items() if k.split(".")[0] not in _STUDIES}
        # A file that `--set` names may be in the current folder, and not beside the scenario.
        self._located = {k: path for k, path in files(self.scenario).items() if k in changes}
        self._flags: dict[str, int] = {}

    def settle(self, controlled: Collection[str], **flags: int) -> None:
        """Add the seed and the runs, and drop the changes that those or a control replace."""
        replaced = {*controlled, *flags}
        self._changes = {k: v for k, v in self._changes.items() if k not in replaced}
        self._flags = flags
        self.scenario = changed(self.scenario, flags)

    def scenario_with(self, more: Mapping[str, Any]) -> Scenario:
        """What the command runs. It makes all its changes at once, and one may rule out another."""
        own = {key: self._located.get(key, value) for key, value in self._changes.items()}
        return changed(self._loaded, {**own, **more, **self._flags})

    def text(self, *, has_labels: bool) -> str:
        options = (option(k, v, has_labels=has_labels) for k, v in self._changes.items())
        return " ".join(["epi run", shlex.quote(self._source), *options])


def without_folders(key: str, value: Any) -> Any:
    """The value of a key, with only the bare name of any file outside the scenario's folder."""
    data: keys.Data = {}
    keys.assign(data, key, keys.plain(value))
    for _, table, place in keys.file_names(data):
        path = PureWindowsPath(table[place])
        if path.anchor or ".." in path.parts:
            table[place] = path.name
    return keys.find(data, keys.split(key))


def option(key: str, value: Any, *, has_labels: bool) -> str:
    """The `--set` that gives a key this value, or that removes the key if the value is None."""
    names = (name for name, one in keys.leaves({key: value}) if isinstance(one, list))
    if has_labels and any(name.startswith("initial.") and ".where." not in name for name in names):
        raise InputError(
            f"{key}: the page would show these people's labels in its command. List them in the "
            "scenario file's own [initial] table, and neither in [sweep] nor with --set"
        )
    text = "" if value is None else _inline(without_folders(key, value))
    return f"--set {shlex.quote(f'{key}={text}')}"


def _inline(value: Any) -> str:
    """TOML on one line. Its numbers, strings and truth values are written as in JSON."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_inline(k)} = {_inline(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return json.dumps(value, ensure_ascii=False)
