"""Numbers as the old files spell them."""

import math
import re
from decimal import Decimal

from epi.errors import InputError

Number = int | float


def read_number(text: str, *, whole: bool = False) -> Number:
    """Read a number with a decimal point or a decimal comma.

    The caller adds where it was to an error.
    """
    if not re.fullmatch(
        r"[+-]?(\d{1,400}([.,]\d{0,400})?|[.,]\d{1,400})([eE][+-]?\d{1,3})?", text, re.ASCII
    ):
        raise InputError("must be a number, with no mark between its thousands")
    if whole and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", text):
        raise InputError("that mark could be for thousands or for decimals; leave it out")
    exact = Decimal(text.replace(",", "."))
    if not math.isfinite(float(exact)):
        raise InputError("too large")
    if whole and exact != int(exact):
        raise InputError("must be a whole number")
    return int(exact) if whole else float(exact) + 0.0


def within(number: Number, low: Number, high: Number) -> Number:
    if not low <= number <= high:
        raise InputError(f"must be from {low:,} to {high:,}")
    return number


def written(number: Number) -> str:
    """Write a number in full, so that it reads back exactly.

    Mathematica would read the e of 1e-5 as a symbol.
    """
    if isinstance(number, int) or (number.is_integer() and abs(number) < 2**53):
        return str(int(number))
    return format(Decimal(repr(number)), "f")
