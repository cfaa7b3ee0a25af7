"""Checks plain data against the schema, with errors that name the key, the value and the fix."""

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from epi.errors import InputError, shown
from epi.scenario.keys import Data, find
from epi.scenario.schema.fields import KeyProblemError
from epi.scenario.schema.lookup import declaration
from epi.scenario.schema.markers import Key
from epi.scenario.schema.settings import FORMAT, Settings

_MOST_PROBLEMS = 8
_RULES = {
    "missing": "missing",
    "greater_than_equal": "must be at least {ge:,.15g}",
    "greater_than": "must be above {gt:,.15g}",
    "less_than_equal": "must be at most {le:,.19g}",
    "finite_number": "must be a finite number",
    "float_type": "must be a number, without quotes",
    "int_type": "must be a whole number, without quotes",
    "bool_type": "must be true or false",
    "string_type": "must be text, in quotes",
    "list_type": "must be a list, in [ ]",
    "dict_type": "must be a table",
    "model_type": "must be a table",
    "model_attributes_type": "must be a table",
    "literal_error": "must be {expected}",
    "too_short": "needs at least {min_length} entries",
    "too_long": "may have at most {max_length:,} entries",
    "value_error": "{error}",
}


def validate(data: Data) -> Settings:
    """Check a scenario's `data`, and return it as tables or raise an `InputError`."""
    if isinstance(version := data.get("format"), int) and version > FORMAT:
        raise InputError(f"format = {version}: this epi reads up to format {FORMAT}; update epi")
    try:
        return Settings.model_validate(data)
    except ValidationError as error:
        problems = [_describe(details, data) for details in error.errors()[:_MOST_PROBLEMS]]
        raise InputError("\n  ".join(problems)) from None


def _describe(details: ErrorDetails, data: Data) -> str:
    # The schema's own labels for the forms of a value are not keys.
    path: list[str] = []
    for part in (part for part in details["loc"] if not str(part).startswith("<")):
        is_item = isinstance(part, int) and Key.NUMBERED in declaration(path).properties
        path.append(str(int(part) + 1 if is_item else part))
    context, value = details.get("ctx", {}), details["input"]
    if isinstance(error := context.get("error"), KeyProblemError):
        path += error.key.split(".")
        value = find(data, path)
    rule = (
        _RULES[details["type"]].format(**context) if details["type"] in _RULES else details["msg"]
    )
    key = ".".join(path)
    if isinstance(value, dict) and Key.NUMBERED in declaration(path).properties:
        return f"{key}: {rule}. An item can be set by its number only once the list is given"
    if value is None or isinstance(value, dict):
        return f"{key}: {rule}"
    if not isinstance(value, str):
        rule = rule.removesuffix(", without quotes")
    return f"{key} = {shown(value)}: {rule}"
