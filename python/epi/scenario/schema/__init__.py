"""The schema of a scenario file: a module for each TOML table, and `settings` for the top level.

A table checks the rules between its own keys, and `settings` those between tables. Rules between
numbers are left to the kernel, which checks every point of a sweep or a fit.

What a key means to the rest of epi is declared on its field, with the markers of `Key`, and
`properties` reads them back:

    Key.VARIABLE in properties("disease.transmission")  # True

`epi schema` prints the names and docstrings of the tables' classes, so users see both.
"""

from epi.scenario.schema.lookup import keys_with, properties
from epi.scenario.schema.markers import Key
from epi.scenario.schema.settings import Settings

__all__ = ["Key", "Settings", "keys_with", "properties"]
