"""Tables and progress on the terminal. Users' text is never read as markup."""

import shutil
import sys
import textwrap
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    from rich.live import Live

_REDRAW_SECONDS = 0.2
_LOG_SECONDS = 10.0
_RECENT_SECONDS = 15.0


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], *, text: int = 1) -> None:
    """Print a table with its first `text` columns aligned left, and the others aligned right.

    Importing rich adds a tenth to the time of a short command. So rich prints only the tables that
    need it: the ones that must be folded to fit, or whose characters may not be one column wide.
    """
    rows = list(rows)
    lines = [header, *rows] if any(header) else rows
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    width = sum(widths) + 3 * len(widths) - 3
    room = shutil.get_terminal_size().columns if sys.stdout.isatty() else 200
    content = "".join(cell for line in lines for cell in line)
    if width > room or not (content.isascii() and content.isprintable()):
        _print_folded(header, rows, text, room)
        return
    template = "   ".join(f"{{:{'<' if at < text else '>'}{own}}}" for at, own in enumerate(widths))
    for number, line in enumerate(lines):
        print(template.format(*line).rstrip())
        if number == 0 and any(header):
            print(("─" if "utf" in (sys.stdout.encoding or "").lower() else "-") * width)


def _print_folded(
    header: Sequence[str], rows: Iterable[Sequence[str]], text: int, width: int
) -> None:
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


class Work(Protocol):
    """What a meter reads from the work that it follows."""

    @property
    def told(self) -> int: ...
    @property
    def total(self) -> int: ...
    def figures(self) -> dict[str, str]: ...


class Meter:
    """Shows progress: as a bar on a terminal, and elsewhere as a line now and then, for logs."""

    def __init__(self) -> None:
        self.live: Live | None = None
        self._on_terminal = sys.stderr.isatty()
        # Each sample has a time and the runs done by then. The first and the recent ones are kept.
        self._samples: list[tuple[float, int]] = []

    def __call__(self, work: Work, done: int) -> None:
        if not self._samples and done:
            state = "already complete" if done >= work.total else "going on from there"
            print(f"Found {done:,} of {work.total:,} runs saved: {state}.", file=sys.stderr)
        due = self._is_due(done)
        finished = done == work.told >= work.total and done != self._samples[0][1]
        if (last := finished and bool(work.figures())) or due:
            self._draw(done, work.total, work.figures(), last=last)

    def show(self, status: dict[str, Any]) -> None:
        """Show the progress that a server reports: its `done`, `total` and `figures`."""
        if self._is_due(status["done"]):
            self._draw(status["done"], status["total"], status["figures"], last=False)

    def _is_due(self, done: int) -> bool:
        now = time.monotonic()
        self._samples = self._samples or [(now, done)]
        return now - self._samples[-1][0] >= (
            _REDRAW_SECONDS if self._on_terminal else _LOG_SECONDS
        )

    def _draw(self, done: int, total: int, named: dict[str, str], *, last: bool) -> None:
        now, samples = time.monotonic(), self._samples
        # Runs differ in cost, so the recent pace says more about what is left than the mean does.
        while len(samples) > 1 and now - samples[1][0] > _RECENT_SECONDS:
            del samples[1]
        just_begun = now - samples[0][0] < _RECENT_SECONDS or len(samples) == 1
        since, before = samples[0 if last or just_begun else 1]
        rate = (done - before) / max(now - since, 1e-9)
        samples.append((now, done))
        goes_on = rate > 0 and done < total and not last
        left = f", {time_in_words((total - done) / rate)} left" if goes_on else ""
        pace = f"{done:,} of {total:,} runs, {rate:,.{0 if rate > 10 else 2}f} a second{left}"
        figures = ", ".join(f"{name} {value}" for name, value in named.items())
        if self._on_terminal:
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
    """Give a meter for some work, and turn Ctrl-C during that work into a short message."""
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
