"""HTML pages from templates. A report is one file, with its images inside it."""

import base64
from collections.abc import Mapping
from pathlib import PureWindowsPath
from typing import Any

import jinja2

from epi._kernel import KERNEL_VERSION, VERSION
from epi.reports import checks
from epi.reports.text import number
from epi.scenario import Scenario, keys, shareable, title


def templates(package: str) -> jinja2.Environment:
    """Load the package's `templates` folder, so that users' text is always escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(package),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["count"] = "{:,.0f}".format
    return environment


def _data_url(image: bytes) -> str:
    kind = "png" if image.startswith(b"\x89PNG") else "svg+xml"
    return f"data:image/{kind};base64,{base64.b64encode(image).decode()}"


_TEMPLATES = templates("epi.reports")
_TEMPLATES.filters |= {"number": number, "image": _data_url}


def render(template: str, scenario: Scenario, facts: Mapping[str, Any], /, **more: Any) -> str:
    """Fill in a report's template. Every report ends with what is needed to reproduce it."""
    checksums = scenario["provenance.sha256"]
    files = keys.file_names(scenario.to_dict())
    return _TEMPLATES.get_template(template).render(
        facts,
        title=title(scenario),
        seed=scenario["seed"],
        versions={"epi": VERSION, "kernel": KERNEL_VERSION},
        scenario=shareable(scenario),
        checksums={PureWindowsPath(table[at]).name: checksums[key] for key, table, at in files},
        checks=checks.stated(),
        **more,
    )
