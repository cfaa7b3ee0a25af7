"""Loss scripts. Each node of the tree becomes a function of the script's variables."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn, TypeAlias

from lark import Token, Tree

from epi.errors import InputError, choices, warn
from epi.legacy.numbers import Number
from epi.legacy.script import values
from epi.legacy.script.parsing import parse
from epi.legacy.script.values import OPERATIONS, FaultError, LimitError, Value, as_text, truth
from epi.readers.tables.text import read_text

# A step is a name, a number or an operation. A loop counts all of its own in each round.
MOST_STEPS = 1_000_000
_MAX_FILE_BYTES = 1_000_000
_CONSTANTS = {"True": True, "False": False, "Infinity": math.inf, "Null": None}
# The least and the most arguments of each.
_FUNCTIONS = {
    "Sqrt": (1, 1),
    "Length": (1, 1),
    "Print": (1, 100),
    "Return": (1, 1),
    "If": (2, 3),
    "For": (3, 4),
}


class ScriptLimitError(InputError):
    """The script passes a limit, which it would do with most solutions."""


@dataclass(slots=True)
class _Run:
    names: dict[str, Value]
    show: Callable[[str], None] | None
    steps: int = 0

    def spend(self, steps: int) -> None:
        self.steps += steps
        if self.steps > MOST_STEPS:
            raise LimitError(f"over the limit of {MOST_STEPS:,} steps. Does a loop never end?")


class _ReturnError(Exception):
    """Carries the value of `Return` out of any loop."""


Code: TypeAlias = Callable[[_Run], Value]
Node: TypeAlias = Tree[Token]


class Script:
    def __init__(self, text: str, source: str) -> None:
        self.text, self.source, self.tree = text, source, parse(text, source)
        self._code = self._compile(self.tree)

    @classmethod
    def read(cls, path: Path) -> "Script":
        return cls(read_text(path, _MAX_FILE_BYTES).text, str(path))

    def loss(self, given: Mapping[str, Value], show: Callable[[str], None] | None = None) -> Number:
        """Run the script, and return its loss. `show` is given whatever the script prints."""
        try:
            self._code(_Run({**_CONSTANTS, **given}, show))
        except _ReturnError as returned:
            loss: Number = returned.args[0]
            return loss
        raise InputError(f"{self.source}: it ended without a Return")

    def assignments(self) -> dict[str, Value]:
        run = _Run(dict(_CONSTANTS), None)
        try:
            self._code(run)
        except _ReturnError:
            raise InputError(f"{self.source}: a solution can't have a Return") from None
        return {name: value for name, value in run.names.items() if name not in _CONSTANTS}

    def _where(self, node: Node | Token) -> str:
        place = node if isinstance(node, Token) else node.meta
        return f"{self.source}, line {place.line}, column {place.column}"

    def _fail(self, node: Node | Token, fault: object) -> NoReturn:
        kind = ScriptLimitError if isinstance(fault, LimitError) else InputError
        raise kind(f"{self._where(node)}: {fault}") from None

    def _at(self, node: Node | Token, function: Callable[..., Value]) -> Callable[..., Value]:
        def placed(*arguments: Value) -> Value:
            try:
                return function(*arguments)
            except FaultError as fault:
                self._fail(node, fault)

        return placed

    def _compile(self, node: Node) -> Code:
        code: Code = getattr(self, f"_{node.data}")(node, *node.children)
        return code

    def _body(self, _: Node, *statements: Node) -> Code:
        codes = list(map(self._compile, statements))

        def body(run: _Run) -> Value:
            value = None
            for code in codes:
                value = code(run)
            return value

        return codes[0] if len(codes) == 1 else body

    _start = _brackets = _body

    def _number(self, _: Node, token: Token) -> Code:
        is_whole = token.isdigit() and len(token) <= 300
        value = int(token) if is_whole else float(token.replace("*^", "e"))
        self._at(token, values.bounded)(value)
        return lambda _: value

    def _string(self, _: Node, token: Token) -> Code:
        text = re.sub(r"\\(.)", lambda m: {"n": "\n", "t": "\t"}.get(m[1], m[1]), token[1:-1])
        return lambda _: text

    def _name(self, _: Node, token: Token) -> Code:
        name = str(token)

        def look_up(run: _Run) -> Value:
            try:
                return run.names[name]
            except KeyError:
                self._fail(token, f"{name[:100]} has no value. {choices(name, run.names)}")

        return look_up

    def _list(self, _: Node, *items: Node) -> Code:
        codes = list(map(self._compile, items))
        return lambda run: tuple([code(run) for code in codes])

    def _links(self, rest: tuple[Any, ...]) -> list[tuple[Callable[..., Value], Code]]:
        pairs = zip(rest[::2], rest[1::2], strict=True)
        return [(self._at(sign, OPERATIONS[sign]), self._compile(node)) for sign, node in pairs]

    def _sum(self, _: Node, first: Node, *rest: Any) -> Code:
        start, links = self._compile(first), self._links(rest)

        def chain(run: _Run) -> Value:
            value = start(run)
            for operation, code in links:
                value = operation(value, code(run))
            return value

        return chain

    def _product(self, node: Node, *parts: Any) -> Code:
        if power := next((part for part in parts[::2] if part.data == "power"), None):
            warn(
                f"{self._where(power.children[1])}: a product meets a power without brackets. The "
                "power comes first, as in Mathematica; the original tool may have taken the product"
            )
        return self._sum(node, *parts)

    def _power(self, _: Node, base: Node, sign: Token, exponent: Node) -> Code:
        first, second = self._compile(base), self._compile(exponent)

        def power(run: _Run, a: Value, b: Value) -> Value:
            run.spend(0 if b == 2 else 500)
            return OPERATIONS["^"](a, b)

        placed = self._at(sign, power)
        return lambda run: placed(run, first(run), second(run))

    def _comparison(self, _: Node, first: Node, *rest: Any) -> Code:
        start, links = self._compile(first), self._links(rest)

        def chain(run: _Run) -> bool:
            value, holds = start(run), True
            for operation, code in links:
                holds &= operation(value, value := code(run))
            return holds

        return chain

    def _negation(self, _: Node, sign: Token, operand: Node) -> Code:
        operation, code = self._at(sign, OPERATIONS[sign]), self._compile(operand)
        return lambda run: operation(0, code(run))

    def _part(self, _: Node, whole: Node, opening: Token, *indices: Node) -> Code:
        start, codes = self._compile(whole), list(map(self._compile, indices))
        place_in = self._at(opening, values.place_in)

        def part(run: _Run) -> Value:
            value = start(run)
            for code in codes:
                place = place_in(value, code(run))
                value = value[place]
            return value

        return part

    def _changing(self, target: Node, sign: Token, operand: Code, gives_old: bool = False) -> Code:
        """Lists are values, so a change to a part makes a new list."""
        indices: list[Code] = []
        while target.data == "part":
            whole, _, *own = target.children
            target, indices = _tree(whole), [*map(self._compile, map(_tree, own)), *indices]
        if target.data != "name":
            self._fail(sign, f"{sign} needs a name, or a part of one, to change")
        name, look_up = str(target.children[0]), self._compile(target)
        operation = None if sign == "=" else OPERATIONS[sign[0]]

        def change(run: _Run) -> Value:
            path, wanted, new = [], [code(run) for code in indices], operand(run)
            old: Value = look_up(run) if indices or operation else None
            for index in wanted:
                path.append((old, place := values.place_in(old, index)))
                old = old[place]
            value = new = operation(old, new) if operation else new
            for items, place in reversed(path):
                run.spend(len(items) // 50)
                value = (*items[:place], value, *items[place + 1 :])
            run.names[name] = value
            return old if gives_old else new

        return self._at(sign, change)

    def _assignment(self, _: Node, target: Node, sign: Token, value: Node) -> Code:
        return self._changing(target, sign, self._compile(value))

    def _step_after(self, _: Node, target: Node, sign: Token) -> Code:
        return self._changing(target, sign, lambda _: 1, gives_old=True)

    def _step_before(self, _: Node, sign: Token, target: Node) -> Code:
        return self._changing(target, sign, lambda _: 1)

    def _call(self, node: Node, name: Token, *arguments: Node) -> Code:
        if name not in _FUNCTIONS:
            self._fail(name, f"unknown function {name[:100]}. {choices(name, _FUNCTIONS)}")
        least, most = _FUNCTIONS[name]
        if not least <= len(arguments) <= most:
            count = least if least == most else f"{least} to {most}"
            self._fail(name, f"{name} has {len(arguments)} arguments, and takes {count}")
        codes: list[Code] = [*map(self._compile, arguments), lambda _: None]
        first, size = codes[0], sum(1 for _ in node.iter_subtrees()) if name == "For" else 0

        def loop(run: _Run) -> None:
            first(run)
            while truth(codes[1](run)):
                run.spend(size)
                codes[3](run)
                codes[2](run)

        def show(run: _Run) -> None:
            line = "".join(as_text(code(run)) for code in codes[:-1])
            run.spend(10 + 2 * len(line))
            if run.show:
                run.show(line)

        def leave(run: _Run) -> None:
            raise _ReturnError(values.number(first(run)))

        functions: dict[str, Code] = {
            "Sqrt": lambda run: values.square_root(first(run)),
            "Length": lambda run: len(items) if type(items := first(run)) is tuple else 0,
            "Print": show,
            "Return": leave,
            "If": lambda run: codes[1 if truth(first(run)) else 2](run),
            "For": loop,
        }
        return self._at(name, functions[name])


def _tree(child: Node | Token) -> Node:
    assert isinstance(child, Tree)
    return child
