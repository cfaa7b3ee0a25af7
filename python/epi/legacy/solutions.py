"""Solution files, `.sol`: Mathematica assignments, and then a checksum."""

import json
import re
import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epi.errors import InputError
from epi.legacy.numbers import Number, written
from epi.legacy.problems import KEYS, Problem, encoded
from epi.readers.tables.text import as_text, read_bytes

PLACEHOLDER = b"ERROR"
MAX_FILE_BYTES = 50_000_000
_E_AND_I = [1, 2]
# A table of plain numbers, which JSON reads a hundred times faster than the grammar does.
_TABLE = re.compile(r"(?<=[;\n])\s*+(\w++)\s*+=\s*+(\{\s*+\{[-\d\s.,{}]*+);")
_BARE_POINT = re.compile(r"(?<!\d)\.(?=\d)|(?<=\d)\.(?!\d)")
_BRACKETS = str.maketrans("{}", "[]")


@dataclass(frozen=True)
class Solution:
    problem: Problem
    # The table is the mean of the runs, with a row for each day and a column for each state.
    rows: tuple[tuple[Number, ...], ...]

    @classmethod
    def of(
        cls, problem: Problem, sums: NDArray[np.int64], active: list[int] = _E_AND_I
    ) -> "Solution":
        """`sums` is over the runs, by state and day. The rows end once no run has a case."""
        sums = sums[:, : problem.days]
        going = np.flatnonzero(sums[active].any(axis=0))
        kept = sums[:, : going[-1] + 2 if len(going) else 1].T
        means = kept if problem.runs == 1 else kept / problem.runs
        return cls(problem, tuple(map(tuple, means.tolist())))

    def assignments(self, seconds: int = 0) -> dict[str, Any]:
        numbers = (self.problem.numbers[key] for key in KEYS)
        return {
            "problema": (f"{self.problem.name}.sol", *numbers),
            "resultado": self.rows,
            "auxiliares": (len(self.rows), seconds),
        }

    def content(self, seconds: int = 0) -> bytes:
        statements = (
            f"{name}={_spelled(value)};" for name, value in self.assignments(seconds).items()
        )
        body = encoded("".join(statements))
        return body + b"%08X" % zlib.crc32(body)


def is_solution_of(problem: Problem, path: Path) -> bool:
    """Whether the file opens with the problem's name and numbers, as epi writes them."""
    opening = Solution(problem, ()).content().partition(b";")[0]
    with path.open("rb") as file:
        return file.read(len(opening)) == opening


def _spelled(value: Any) -> str:
    if isinstance(value, tuple):
        return f"{{{','.join(map(_spelled, value))}}}"
    return f'"{value}"' if isinstance(value, str) else written(value)


def for_a_script(assignments: Mapping[str, Any]) -> dict[str, Any]:
    """Some solvers call the rows `solucion`, so they go by both names."""
    rows = assignments.get("resultado", assignments.get("solucion"))
    return {"resultado": rows, "solucion": rows, **assignments}


def checked(content: bytes, source: Path) -> tuple[str, bool]:
    """Check any checksum. Return the text before it, and whether there was one."""
    crc = zlib.crc32(content[:-4]).to_bytes(4)
    if len(content) > 4 and content[-4:] in (crc, crc[::-1]):
        return as_text(bytearray(content[:-4]), source).text, True
    damaged = InputError(f"{source}: the checksum is wrong, so the file is damaged or was edited")
    try:
        text = as_text(bytearray(content), source).text.rstrip()
    except InputError:
        if content[:-4].rstrip().endswith(b";"):
            raise damaged from None
        raise
    if text.strip() == PLACEHOLDER.decode():
        raise InputError(f"{source} holds ERROR: its solver is still at work, or has failed")
    if text.endswith((";", "}")):
        return text, False
    body, digits = text[:-8], text[-8:]
    if not (re.fullmatch(r"[0-9A-Fa-f]{8}", digits) and body.rstrip().endswith(";")):
        raise InputError(f"{source}: it is cut short, or its checksum is damaged")
    # An editor may have saved it again with other line ends, or in another encoding.
    forms = [
        form
        for text in (body, body.replace("\n", "\r\n"))
        for form in (encoded(text), text.encode())
    ]
    if int(digits, 16) not in map(zlib.crc32, [content.rstrip(b" \t\r\n\x1a")[:-8], *forms]):
        raise damaged
    return body, True


def _with_zeros(point: re.Match[str]) -> str:
    return ".0" if point.string[point.start() - 1].isdigit() else "0."


def assignments_in(text: str, source: Path) -> dict[str, Any]:
    from epi.legacy.script import Script
    from epi.legacy.script.parsing import blanked, without_comments

    tables: dict[str, Any] = {}

    def take(table: re.Match[str]) -> str:
        with suppress(ValueError, TypeError, RecursionError):
            rows = json.loads(_BARE_POINT.sub(_with_zeros, table[2]).translate(_BRACKETS))
            if all(abs(number) <= 1e300 for row in rows for number in row):
                tables[table[1]] = tuple(map(tuple, rows))
                return blanked(table[0])
        return table[0]

    rest = _TABLE.sub(take, f"\n{without_comments(text, str(source))}")[1:]
    found = for_a_script(Script(rest, str(source)).assignments() | tables)
    if found["resultado"] is None:
        raise InputError(f"{source} has no resultado or solucion")
    return found


def read_solution(path: Path) -> tuple[dict[str, Any], bool]:
    """Return a solution's assignments, and whether it has a checksum. A wrong one is refused."""
    text, has_checksum = checked(bytes(read_bytes(path, MAX_FILE_BYTES)), path)
    return assignments_in(text, path), has_checksum
