"""The names that a column of ages may have."""

import re

from epi.readers.tables.table import fold

_USUAL = "age|âge|edad|idade|età|alter"
_ANY = f"{_USUAL}|leeftijd|ålder|alder|wiek|возраст|年齢|年龄|年齡|나이|연령"
_OF_GROUPS = r"\W.*|gr.*|band|class|range|(in)?years?|start|end|from|to|min|max|low.*|upp.*"


def names_age_groups(name: str, *, any_language: bool = False) -> bool:
    """Whether a heading is one for ages, for groups of them or for the groups' bounds."""
    words = _ANY if any_language else _USUAL
    return bool(re.fullmatch(rf"({words})[sx]?({_OF_GROUPS})?|grupos?(de)?edad|x", fold(name)))


def names_years_of_age(name: str) -> bool:
    """Whether a heading is one for people's own ages in years."""
    return bool(re.fullmatch(rf"({_ANY})s?(\W*(in\W*)?(years?|yrs?)\W*)?", fold(name)))
