"""A network whose people have labels."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from epi.batch import Edges
from epi.errors import InputError, choices, shown
from epi.readers.tables.encodings import guess_note


@dataclass(frozen=True, eq=False, kw_only=True)
class LabelledNetwork:
    """A file's ids follow its labels' order by code point, so the order of lines can't matter."""

    labels: pl.Series
    edges: Edges
    # If this is set, it reads the edges from the file a piece at a time, and `edges` has none.
    pieces: Callable[[], Iterator[Edges]] | None = None
    path: Path | None = None
    # This counts the people who were listed as their own contact.
    self_loops: int = 0
    guessed_encoding: str = ""
    # The attributes have a row for each id, and no column called "id".
    attributes: pl.DataFrame | None = None
    # The notes say what was merged, dropped or assumed.
    notes: tuple[str, ...] = ()

    def ids(self, labels: list[str], key: str) -> list[int]:
        places = self.labels.is_in(pl.Series(labels, dtype=pl.String).implode()).arg_true()
        found = dict(zip(self.labels.gather(places), places, strict=True))
        for label in labels:
            if label not in found:
                hint = choices(label, self.labels[:10_000])
                if self.guessed_encoding:
                    hint += f". {guess_note(self.guessed_encoding).removesuffix('.')}"
                where = self.path or "the network"
                raise InputError(f"{key}: {where} has no label {shown(label)}. {hint}")
        return [found[label] for label in labels]
