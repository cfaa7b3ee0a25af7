"""Tables and progress on the terminal. Users' text is never read as markup."""

import shutil
import sys
import textwrap
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rich.live import Live

    from epi.studies import Study

_REDRAW_SECONDS = 0.2
_LOG_SECONDS = 10.0
_RECENT_SECONDS = 15.0


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], *, text: int = 1) -> None:
    """The first `text` columns are set to the left, and the others, of numbers, to the right."""
    rows = [list(header)] * any(header) + [list(row) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    width, room = (
        sum(widths) + 3 * len(widths) - 3,
        shutil.get_terminal_size().columns if sys.stdout.isatty() else 200,
    )
    if width > room or not all(
        cell.isascii() and cell.isprintable() for row in rows for cell in row
    ):
        _print_folded(header, rows[any(header) :], text, room)
        return
    for number, row in enumerate(rows):
        cells = enumerate(zip(row, widths, strict=True))
        print(
            "   ".join(
                cell.ljust(own) if at < text else cell.rjust(own) for at, (cell, own) in cells
            ).rstrip()
        )
        if number == 0 and any(header):
            print(("─" if "utf" in (sys.stdout.encoding or "").lower() else "-") * width)


def _print_folded(
    header: Sequence[str], rows: Iterable[Sequence[str]], text: int, width: int
) -> None:
    """rich takes a tenth of a short command to import, so only tables that need it use it."""
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_header=any(header), show_edge=False, pad_edge=False)
    for place, name in enumerate(header):
        table.add_column(name, justify="left" if place < text else "right", overflow="fold")
    for row in rows:
        table.add_row(*row)
    Console(markup=False, highlight=False, emoji=False, width=width).print(table)


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(textwrap.fill(note, 100, initial_indent="- ", subsequent_indent="  "))


def time_in_words(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60), ("s", 1), ("ms", 1e-3)):
        if seconds >= length * (2 if length > 1 else 1):
            return f"{seconds / length:,.{1 if seconds < 10 * length else 0}f} {unit}"
    return f"{seconds * 1e6:.0f} microseconds"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


class Meter:
    """Redraws in place on a terminal. Elsewhere it writes a line now and then, for logs."""

    def __init__(self) -> None:
        self.live: Live | None = None
        self.on_terminal = sys.stderr.isatty()
        self.first: int | None = None
        self.shown = time.monotonic()
        # Times, each with the runs done by then: the start, and the recent ones.
        self.marks: list[tuple[float, int]] = []

    def __call__(self, study: "Study[Any]", done: int) -> None:
        if self.first is None and done:
            state = "already complete" if done >= study.total else "going on from there"
            print(f"Found {done:,} of {study.total:,} runs saved: {state}.", file=sys.stderr)
        last = (
            done == study.told >= study.total
            and self.first not in (None, done)
            and bool(study.figures())
        )
        if last or self._is_due(done):
            self._draw(done, study.total, study.figures(), last=last)

    def show(self, study: dict[str, Any]) -> None:
        """For a study on a server, as the server describes it."""
        if self._is_due(study["done"]):
            self._draw(study["done"], study["total"], study["figures"], last=False)

    def _is_due(self, done: int) -> bool:
        now = time.monotonic()
        if self.first is None:
            self.first, self.shown, self.marks = done, now, [(now, done)]
        return now - self.shown >= (_REDRAW_SECONDS if self.on_terminal else _LOG_SECONDS)

    def _draw(self, done: int, total: int, named: dict[str, str], *, last: bool) -> None:
        now = time.monotonic()
        # Runs differ in cost, so the recent pace says more about what is left than the mean does.
        while len(self.marks) > 1 and now - self.marks[1][0] > _RECENT_SECONDS:
            del self.marks[1]
        young = now - self.marks[0][0] < _RECENT_SECONDS or len(self.marks) == 1
        since, before = self.marks[0 if last or young else 1]
        self.shown, rate = now, (done - before) / max(now - since, 1e-9)
        self.marks.append((now, done))
        left = f", {time_in_words((total - done) / rate)} left" if rate > 0 and not last else ""
        pace = f"{done:,} of {total:,} runs, {rate:,.{0 if rate > 10 else 2}f} a second{left}"
        figures = ", ".join(f"{name} {value}" for name, value in named.items())
        if self.on_terminal:
            self._redraw(done / total, pace, figures)
        else:
            print(pace + (f"; {figures}" if figures else ""), file=sys.stderr, flush=True)

    def _redraw(self, share: float, *lines: str) -> None:
        from rich.console import Console, Group
        from rich.live import Live
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        if self.live is None:
            self.live = Live(console=Console(stderr=True), auto_refresh=False)
            self.live.start()
        top = Table.grid(padding=(0, 1))
        top.add_row(ProgressBar(total=1, completed=share, width=12), Text(lines[0]))
        self.live.update(Group(top, *(Text(line) for line in lines[1:] if line)), refresh=True)


@contextmanager
def progress(*, resumable: bool = False) -> Iterator[Meter]:
    meter, stopped = Meter(), False
    try:
        yield meter
    except KeyboardInterrupt:
        stopped = True
        raise SystemExit(130) from None
    finally:
        if meter.live:
            meter.live.stop()
        if stopped:
            advice = " The same command goes on from the last save." if resumable else ""
            print(f"Stopped.{advice}", file=sys.stderr)
