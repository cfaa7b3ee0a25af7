"""What every report shares: one HTML file with its images inside, and what made the result."""

import base64
from collections.abc import Mapping
from pathlib import PureWindowsPath
from typing import TYPE_CHECKING, Any

from epi.reports.pages import templates
from epi.scenario import keys, shareable, title

if TYPE_CHECKING:
    from epi.results import Recorded


def number(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"
    return f"{value:,}" if type(value) is int else "" if value is None else str(value)


def span(low: float, high: float) -> str:
    return f"{number(low)} to {number(high)}"


def _image(content: bytes) -> str:
    kind = "png" if content.startswith(b"\x89PNG") else "svg+xml"
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


_TEMPLATES = templates("epi.reports")
_TEMPLATES.filters |= {"number": number, "image": _image}


def render(template: str, result: "Recorded", facts: Mapping[str, Any], /, **more: Any) -> str:
    scenario = result.scenario
    checksums = scenario["provenance.sha256"]
    named = keys.file_names(scenario.to_dict())
    return _TEMPLATES.get_template(template).render(
        facts,
        title=title(scenario),
        seed=result.seed,
        versions=result.versions,
        scenario=shareable(scenario),
        checksums={PureWindowsPath(table[at]).name: checksums[key] for key, table, at in named},
        **more,
    )
