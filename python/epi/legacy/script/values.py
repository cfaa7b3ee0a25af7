"""A script's values and arithmetic. The sizes are bounded, and the bits are the same everywhere."""

import math
import operator
from collections.abc import Callable, Iterator
from decimal import Context, Decimal
from typing import Any, TypeAlias

from epi.legacy.numbers import Number, written

# A number, text, True, False, None for no value, or a tuple of values.
Value: TypeAlias = Any

_LARGEST = 1e300
_NUMBERS = (int, float)
_LONGEST_TEXT = 2000
_DIGITS = Context(prec=25)


class FaultError(Exception):
    """What a script did wrong, without its place."""


class LimitError(FaultError):
    """A script asks for too many steps, or for too large a number."""


def _pieces(value: Value, depth: int) -> Iterator[str]:
    if value is None:
        yield "Null"
    elif type(value) is float and math.isinf(value):
        yield "Infinity" if value > 0 else "-Infinity"
    elif type(value) is not tuple:
        yield written(value) if type(value) in _NUMBERS else str(value)
    elif depth > 20:
        yield "..."
    else:
        yield "{"
        for place, one in enumerate(value):
            yield ", " * bool(place)
            yield from _pieces(one, depth + 1)
        yield "}"


def as_text(value: Value, most: int = _LONGEST_TEXT) -> str:
    """Write a value, cut short at `most` characters.

    A script can double a list sixty times in sixty steps.
    """
    text = ""
    for piece in _pieces(value, 0):
        if len(text := text + piece) > most:
            return f"{text[:most]}..."
    return text


def number(value: Value) -> Number:
    if type(value) not in _NUMBERS:
        raise FaultError(f"{as_text(value, 40)} is not a number")
    checked: Number = value
    return checked


def bounded(value: Number) -> Number:
    if not -_LARGEST <= value <= _LARGEST:
        raise LimitError("the number would pass the limit of 10^300")
    return value


def _arithmetic(operation: Callable[[Number, Number], Number]) -> Callable[[Value, Value], Number]:
    def apply(a: Value, b: Value) -> Number:
        if type(a) not in _NUMBERS or type(b) not in _NUMBERS:
            number(a), number(b)
        try:
            result = operation(a, b)
        except ZeroDivisionError:
            raise FaultError("division by zero") from None
        if -_LARGEST <= result <= _LARGEST:
            return result
        if result != result:
            raise FaultError("the result is indeterminate")
        return result if math.isinf(a) or math.isinf(b) else bounded(result)

    return apply


def _power(base: Number, exponent: Number) -> Number:
    if base == exponent == 0 or math.isinf(base) or math.isinf(exponent):
        raise FaultError("the power is indeterminate, or of Infinity")
    digits = exponent * math.log10(abs(base)) if base else 0
    if digits > 301:
        return math.inf
    if exponent == 2:
        return base * base
    if base < 0 and exponent % 1:
        raise FaultError("a negative number has no such power")
    if base == 0 and exponent < 0:
        raise ZeroDivisionError
    if type(base) is type(exponent) is int and exponent >= 0:
        whole: int = base ** (exponent if abs(base) > 1 else exponent % 2 + 2 * bool(exponent))
        return whole
    if digits < -330:
        return 0.0
    # The C library's pow differs between machines in its last bit.
    return float(_DIGITS.power(_DIGITS.plus(Decimal(base)), Decimal(exponent)))


def square_root(value: Value) -> float:
    if number(value) < 0:
        raise FaultError(f"{as_text(value, 40)} has no square root")
    return math.sqrt(value)


def _equal(a: Value, b: Value) -> bool:
    if tuple in (type(a), type(b)):
        raise FaultError("lists can't be compared")
    return bool(a == b) and (type(a) is bool) == (type(b) is bool)


def _ordering(holds: Callable[[Number, Number], bool]) -> Callable[[Value, Value], bool]:
    return lambda a, b: holds(number(a), number(b))


OPERATIONS: dict[str, Callable[[Value, Value], Value]] = {
    "+": _arithmetic(operator.add),
    "-": _arithmetic(operator.sub),
    "*": _arithmetic(operator.mul),
    "/": _arithmetic(operator.truediv),
    "^": _arithmetic(_power),
    "==": _equal,
    "!=": lambda a, b: not _equal(a, b),
    "<": _ordering(operator.lt),
    "<=": _ordering(operator.le),
    ">": _ordering(operator.gt),
    ">=": _ordering(operator.ge),
}


def place_in(values: Value, index: Value) -> int:
    """Turn an index that counts from 1 at the start, or from -1 at the end, into Python's."""
    if type(values) is not tuple:
        raise FaultError(f"{as_text(values, 40)} is not a list")
    if not 0 < abs(number(index)) <= len(values) or index % 1:
        raise FaultError(f"a list of {len(values):,} has no part {as_text(index, 40)}")
    return int(index) - 1 if index > 0 else int(index) + len(values)


def truth(value: Value) -> bool:
    if type(value) is not bool:
        raise FaultError(f"the test gives {as_text(value, 40)}, not True or False")
    return value
