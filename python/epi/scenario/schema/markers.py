"""The markers with which a field declares what its key means to the rest of epi.

A marker goes in the field's annotation:

    mean_degree: Annotated[NonNegative, Key.VARIABLE]
    disease: Annotated[Disease, Inside(Key.VARIABLE)]
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Flag, auto
from typing import Any


class Key(Flag):
    """The properties that a key can have."""

    #: The kernel can take the value from a point, so that one batch covers many values. Only such
    #: a key can be fitted, or drawn from a range or a posterior.
    VARIABLE = auto()
    #: The key is not variable after all where the contacts give people occupations, because those
    #: are shared out before the kernel is called.
    SETS_OCCUPATIONS = auto()
    #: The value is a share reported, for which one number stands for [min, max].
    SCALE = auto()
    #: The value is the name of a file.
    FILE = auto()
    #: On the command line, the value is text even where it looks like a number.
    TEXT = auto()
    #: In Python, the value may be a graph or a matrix in place of a table.
    GRAPH = auto()
    #: The value is a law of durations, so that setting one law replaces another.
    LAW = auto()
    #: The value is the table of a law's parameters, whose names (min, mean) bounds also have.
    LAW_PARAMETERS = auto()
    #: The table's own keys are dotted keys of the scenario, as in `[sweep]`.
    KEYED_BY_PATH = auto()
    #: The table holds changes to the scenario, and so is shaped like a whole scenario.
    CHANGES = auto()
    #: The value may be written as a list [min, max], in place of a table with those keys.
    BOUNDS = auto()
    #: The value is a list whose items are keys of their own, numbered from 1.
    NUMBERED = auto()
    #: The table describes a study, and not the model.
    STUDY = auto()
    #: The value may change when a fit by a swarm is resumed.
    STEERABLE = auto()

    # On a table, each of the following also holds for every key inside it.

    #: A change to the value leaves each run's stored network as it is.
    SAME_NETWORK = auto()
    #: The value may differ between the scenarios of a comparison.
    COMPARABLE = auto()
    #: All the points of a sweep share the value.
    NOT_SWEPT = auto()
    #: The value bears only on how runs are compared with data, and not on the runs.
    OBSERVATION = auto()


INHERITED = Key.SAME_NETWORK | Key.COMPARABLE | Key.NOT_SWEPT | Key.OBSERVATION


@dataclass(frozen=True)
class Inside:
    """Gives properties to every key inside a table, at any depth, but not to the table itself."""

    properties: Key


@dataclass(frozen=True)
class RulesOut:
    """Says which other keys are removed when this key is set."""

    #: Gives the keys to remove, from the new value and the table that holds it.
    keys: Callable[[Any, dict[str, Any]], Iterable[str]]
    #: Whether those keys are at the top level of the scenario, and not in the same table.
    at_top: bool = False
