"""The rules that a later release corrected, and how a study is kept to the rules that made it.

Code that was corrected asks `applies` at the point where the old and the new rule part. The answer
is yes, except while a stored study of earlier rules is being opened. Either way the question is
noted, which is how epi knows whether a correction touches a study.

To correct another rule after a release, raise `RULES` and add a `Correction` with that number.
"""

import enum
import functools
import warnings
from collections.abc import Callable, Collection, Hashable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import ParamSpec, TypeVar, cast

from epi.errors import InputError, InputWarning

#: The version of the rules, which every result records. Rules 1 are those of epi 0.3.0.
RULES = 2

Arguments = ParamSpec("Arguments")
T = TypeVar("T")


class Correction(enum.Enum):
    """Each has the version of the rules that brought it, and what it corrects."""

    RISES = 2, "rises of transmission on weighted contacts or in short steps"
    LOWERINGS = 2, "factors below 1 in steps shorter than a day"
    RENEWAL = 2, "the renewal of an intervention that has when, until and days"
    EARLY_DOSES = 2, "doses before day 0"
    DEATHS = 2, "who dies of other causes, where a vaccination goes by an attribute"
    ENCODINGS = 2, "the reading of text that is neither Unicode nor Western"
    HASH_ROWS = 2, "the reading of rows whose label starts with # or %"
    ROW_NAMES = 2, "the reading of R's row names"
    PERIOD_ENDS = 2, "the reading of dates that end their period"
    CALENDAR = 2, "the reading of months, years, seasons and days of the month"
    STRAY_DATES = 2, "the reading of a date that is far from all the others"
    SUMS = 2, "sums over a total and its parts, or over ids"
    NUMBERED_LABELS = 2, "the reading of labels such as 2.0"
    MISSING_ENDS = 2, "the reading of NA among the numbered people of an edge list"
    EXPONENTS = 2, "the reading of numbers such as 1e-05 in GML"
    PEOPLE_HEADER = 2, "the finding of the first and last rows of a table of people"
    PROTECTIONS = 2, "the column vaccine_protection in a table of people"
    LIFE_TABLES = 2, "the reading of life tables of chances or survivors"

    def __init__(self, rules: int, subject: str) -> None:
        self.rules, self.subject = rules, subject


# The rules in force, and the corrections that have been asked about under them.
_in_force: ContextVar[tuple[int, set[Correction]] | None] = ContextVar("rules", default=None)


def rules_in_force() -> int:
    return (_in_force.get() or (RULES,))[0]


def applies(correction: Correction) -> bool:
    """Note that the work at hand depends on a correction, and say whether to make it."""
    if in_force := _in_force.get():
        in_force[1].add(correction)
    return correction.rules <= rules_in_force()


@contextmanager
def following(rules: int) -> Iterator[set[Correction]]:
    """Work by these rules. The set fills with the corrections on which the work depends."""
    met: set[Correction] = set()
    token = _in_force.set((rules, met))
    try:
        yield met
    finally:
        _in_force.reset(token)
        for correction in met:
            applies(correction)


def since(rules: int, met: Collection[Correction]) -> str:
    """A clause that names those of the corrections that came after these rules, or else ""."""
    subjects = "; ".join(one.subject for one in Correction if one in met and one.rules > rules)
    return subjects and f"epi has since corrected {subjects}"


def touching(rules: int, begin: Callable[[], object]) -> str:
    """Begin a study by the rules that it was made with, and name the later corrections that it
    depends on, as `since` does. What can't be begun is left for the caller's own attempt."""
    if rules >= RULES:
        return ""
    with following(rules) as met, suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        begin()
    return since(rules, met)


def cached(size: int) -> Callable[[Callable[Arguments, T]], Callable[Arguments, T]]:
    """An `lru_cache` for a function that may ask `applies`, which takes no keywords."""

    def decorate(function: Callable[Arguments, T]) -> Callable[Arguments, T]:
        @functools.lru_cache(size)
        def under(rules: int, *arguments: Hashable) -> tuple[T, set[Correction]]:
            with following(rules) as met:
                return cast(Callable[..., T], function)(*arguments), met

        @functools.wraps(function)
        def remembering(*arguments: Hashable) -> T:
            result, met = under(rules_in_force(), *arguments)
            for correction in met:
                applies(correction)
            return result

        return cast(Callable[Arguments, T], remembering)

    return decorate
