"""From a script's text to its tree."""

import re
from functools import cache
from pathlib import Path

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedToken

from epi.errors import InputError, shown

# Blanks and comments don't count. The parser takes about a second for this many.
MOST_CHARACTERS = 100_000
# These limit the nesting of brackets, which is checked before parsing, and the tree's depth.
_MOST_BRACKETS, _MOST_DEPTH = 40, 150


@cache
def _parser() -> Lark:
    grammar = Path(__file__).with_name("grammar.lark").read_text()
    return Lark(grammar, parser="lalr", lexer="basic", propagate_positions=True)


def blanked(text: str) -> str:
    """Replace the text by spaces, so that what follows keeps its line and column."""
    return "\n".join(" " * len(line) for line in text.split("\n"))


def _problem(text: str, place: int, source: str, message: str) -> InputError:
    line, column = text.count("\n", 0, place) + 1, place - text.rfind("\n", 0, place)
    return InputError(f"{source}, line {line}, column {column}: {message}")


def without_comments(text: str, source: str) -> str:
    """Blank out the comments. They can nest, so the grammar's tokens can't describe them."""
    kept, place, start, depth = [], 0, 0, 0
    outside, inside = re.compile(r'\(\*|"(?:[^"\\]|\\.)*+"?'), re.compile(r"\(\*|\*\)")
    while mark := (inside if depth else outside).search(text, place):
        place = mark.end()
        if mark[0] == "(*" and (depth := depth + 1) == 1:
            kept.append(text[start : (start := mark.start())])
        elif mark[0] == "*)" and (depth := depth - 1) == 0:
            kept.append(blanked(text[start : (start := place)]))
    if depth:
        raise _problem(text, start, source, "this comment has no end")
    return "".join(kept) + text[start:]


def parse(text: str, source: str) -> Tree[Token]:
    text = without_comments(text, source)
    if sum(map(len, text.split())) > MOST_CHARACTERS:
        raise InputError(f"{source}: longer than the limit of {MOST_CHARACTERS:,} characters")
    depth = 0
    for mark in re.finditer(r'[][(){}]|"(?:[^"\\]|\\.)*+"?', text):
        if (depth := depth + (mark[0] in "([{") - (mark[0] in ")]}")) > _MOST_BRACKETS:
            rule = f"nested deeper than the limit of {_MOST_BRACKETS} brackets"
            raise _problem(text, mark.start(), source, rule)
    try:
        tree = _parser().parse(text)
    except (UnexpectedCharacters, UnexpectedToken) as error:
        if isinstance(error, UnexpectedCharacters):
            problem = f"{shown(error.char)} is not part of the language"
        elif error.token.type == "$END":
            problem = "the script ends too soon after this. Is a bracket left open?"
        else:
            hint = ". Is a ; or a * missing before it?" * (error.token.type in ("NAME", "NUMBER"))
            problem = f"{shown(str(error.token))} was not expected here{hint}"
        raise InputError(f"{source}, line {error.line}, column {error.column}: {problem}") from None
    level = [tree]
    for _ in range(_MOST_DEPTH):
        level = [child for node in level for child in node.children if isinstance(child, Tree)]
    if node := next((node for node in level if not node.meta.empty), None):
        where = f"{source}, line {node.meta.line}, column {node.meta.column}"
        raise InputError(f"{where}: nested deeper than the limit of {_MOST_DEPTH} operations")
    return tree
