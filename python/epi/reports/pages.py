"""HTML templates, in which users' text is always escaped."""

import jinja2


def templates(package: str) -> jinja2.Environment:
    """Those in the package's `templates` folder."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(package),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["count"] = "{:,.0f}".format
    return environment
