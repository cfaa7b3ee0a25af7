"""A scenario as TOML."""

from typing import Any

import tomli_w

from epi.scenario import keys


def to_toml(data: keys.Data) -> str:
    """tomli_w puts tables after other values. The order of swept and fitted keys shapes the
    result, so those are written here, each on a line of its own."""
    data, ordered = keys.plain(data), []
    for name in keys.keyed_by_path():
        if table := keys.find(data, name.split(".")):
            keys.assign(data, name, None)
            lines = (f"{_inline(key)} = {_inline(value)}\n" for key, value in table.items())
            ordered.append(f"\n[{name}]\n{''.join(lines)}")
    return tomli_w.dumps(data) + "".join(ordered)


def _inline(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, dict):
        entries = (
            f"{k if k.isascii() and k.isalnum() else _inline(k)} = {_inline(v)}"
            for k, v in value.items()
        )
        return f"{{ {', '.join(entries)} }}"
    return tomli_w.dumps({"_": value}).removeprefix("_ = ").strip()
