"""How epi refuses input, and words the refusal."""

import difflib
import json
import warnings
from collections.abc import Collection, Iterable


class InputError(ValueError):
    """A scenario, file or argument can't be used. The message names the cause."""


class InputWarning(UserWarning):
    """The input was used, but perhaps not as it was meant."""


_warnings_given = 0


def warn(message: str) -> None:
    global _warnings_given
    _warnings_given += 1
    warnings.warn(message, InputWarning, stacklevel=2)


def warnings_given() -> int:
    """A count that rises with each warning, whether or not the user's filters show it."""
    return _warnings_given


def shown(value: object) -> str:
    """Spell a value much as a scenario file would, and cut it short if it is long."""
    if isinstance(value, float):
        return repr(float(value))
    try:
        text = json.dumps(value, ensure_ascii=False, default=str)
    except (TypeError, ValueError):
        text = type(value).__name__
    return text if len(text) <= 70 else text[:67] + "..."


def choices(given: str, valid: Iterable[str]) -> str:
    """A sentence that lists the valid names, after the one nearest to `given` if any is near."""
    names = list(valid)
    by_fold = {name.casefold(): name for name in names}
    near = difflib.get_close_matches(given[:100].casefold(), by_fold, n=1)
    listed = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    guess = f"Did you mean {by_fold[near[0]]}? " if near else ""
    return f"{guess}The choices are: {listed}"


def first_unknown(given: Iterable[str], valid: Collection[str]) -> str | None:
    """The end of a refusal, with the first name that is not valid and the choices; or None."""
    unknown = next((name for name in given if name not in valid), None)
    return None if unknown is None else f"{shown(unknown)}. {choices(unknown, valid)}"


def size_in_words(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{max(size / 1e6, 1):.0f} MB"
