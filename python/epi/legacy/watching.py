"""Serving a folder as the old server did: `.pro` waits, `.pen` is under way, `.res` is solved."""

import logging
import time
from contextlib import suppress
from itertools import count
from pathlib import Path

from epi.errors import InputError
from epi.executors import Executor
from epi.legacy import listed
from epi.legacy.problems import Problem, about, read_problem
from epi.legacy.solutions import PLACEHOLDER
from epi.legacy.solving import Problems, check_feasible
from epi.output import check_writable, holding, write_bytes

log = logging.getLogger("epi")
_POLL_SECONDS = 0.1
# A file may be half written. It is read once it has not changed for the first of these times, and
# refused only after the second.
_SETTLED_SECONDS, _BROKEN_SECONDS = 0.3, 3.0
_MOST_AT_ONCE = 64


class _Inbox:
    def __init__(self, folder: Path) -> None:
        self.folder, self.refused = folder, 0
        # Each waiting file has its size and time of change, and when they were first seen.
        self.waiting: dict[Path, tuple[tuple[int, int], float]] = {}

    def take(self) -> dict[Path, Problem]:
        """Claim some problems, and return them by the paths of their `.pen` files."""
        before, self.waiting, taken = self.waiting, {}, dict[Path, Problem]()
        for path in listed(self.folder, ".pro"):
            # Its owner may take it back, or on Windows still hold it open.
            with suppress(FileNotFoundError, PermissionError):
                status, now = path.stat(), time.monotonic()
                stamp = status.st_size, status.st_mtime_ns
                since = before[path][1] if path in before and before[path][0] == stamp else now
                self.waiting[path] = stamp, since
                if now - since >= _SETTLED_SECONDS and len(taken) < _MOST_AT_ONCE:
                    taken |= self._claim(path, now - since)
        return taken

    def _claim(self, path: Path, still: float) -> dict[Path, Problem]:
        try:
            problem = read_problem(path).with_seed()
            with about(path):
                check_feasible(problem)
        except InputError as error:
            if still >= _BROKEN_SECONDS:
                self.refuse(path, error)
            return {}
        return {path.replace(path.with_suffix(".pen")): problem}

    def refuse(self, path: Path, error: InputError) -> None:
        log.error("Refused, as %s: %s", path.replace(path.with_suffix(".err")).name, error)
        self.refused += 1


def watch(problems: Path, solutions: Path, executor: Executor, *, once: bool = False) -> int:
    """Solve problems for ever, or with `once` until none waits. Return how many were refused."""
    if not problems.is_dir():
        raise InputError(f"{problems} is not a folder")
    check_writable(solutions / "any.sol")
    with holding(problems, "`epi sisifo watch`", 0):
        for path in listed(problems, ".pen"):
            if not path.with_suffix(".pro").exists():
                path.replace(path.with_suffix(".pro"))
        inbox = _Inbox(problems)
        log.info("Watching %s", problems)
        while (taken := inbox.take()) or inbox.waiting or not once:
            while taken:
                _solve(taken, solutions, executor, inbox)
            time.sleep(_POLL_SECONDS)
    return inbox.refused


def _solve(taken: dict[Path, Problem], solutions: Path, executor: Executor, inbox: _Inbox) -> None:
    """Solve the problems, and remove each from `taken` when it is done."""
    try:
        for solution in Problems(list(taken.values())).solve(executor):
            place, content = solutions / f"{solution.problem.name}.sol", solution.content()
            _make_way(place, content)
            write_bytes(place, content)
            del taken[path := next(iter(taken))]
            with suppress(FileNotFoundError):
                _make_way(path.with_suffix(".res"), path.read_bytes())
                path.replace(path.with_suffix(".res"))
            log.info("Solved %s", solution.problem.name)
    except InputError as error:
        # A run has outgrown the memory. Only one that does so alone is known to be the cause.
        if len(taken) == 1:
            inbox.refuse(taken.popitem()[0], error)
        while taken:
            _solve(dict([taken.popitem()]), solutions, executor, inbox)


def _make_way(path: Path, content: bytes) -> None:
    """Rename any other file at this path, because the old tools use a name more than once."""
    if path.is_file() and path.read_bytes() not in (content, PLACEHOLDER):
        names = (path.with_name(f"{path.name}.{number}") for number in count(1))
        kept = path.replace(next(name for name in names if not name.exists()))
        log.warning("The earlier %s is now %s", path.name, kept.name)
