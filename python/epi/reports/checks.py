"""How the runs of a server's study were checked, in words for its status, report and provenance."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from epi.terminal import plural

_stated: ContextVar[Sequence[str]] = ContextVar("checks", default=())


@contextmanager
def stating(sentences: Sequence[str]) -> Iterator[None]:
    """Put these sentences in each report and provenance file that is written meanwhile.

    A result is made from its runs alone, and so can't know who computed them.
    """
    token = _stated.set(sentences)
    try:
        yield
    finally:
        _stated.reset(token)


def stated() -> Sequence[str]:
    return _stated.get()


def as_comments() -> str:
    """The stated sentences, for the end of a TOML file."""
    if not (sentences := stated()):
        return ""
    paragraphs = ["A project server made this result. This is how its runs were checked."]
    lines = [line for one in (*paragraphs, *sentences) for line in textwrap.wrap(one, 98)]
    return "\n" + "".join(f"# {line}\n" for line in lines)


def in_words(study: Mapping[str, Any]) -> list[str]:
    """Sentences about a study, from its progress as a server gives it."""
    if not (done := study["done"]):
        return []
    if "checks" not in study:
        return ["It is not known how its runs were checked: this server's epi keeps no record."]
    checks, rechecks = study["checks"], study["rechecks"]
    twice, recomputed, unchecked, related, skipped = (
        _part(checks[name], done)
        for name in ("twice", "recomputed", "unchecked", "related", "skipped")
    )
    sentences = [
        f"{plural(done, 'run')} {'counts' if done == 1 else 'count'}. By the server's records, two "
        f"volunteers agreed on {twice}, the server recomputed {recomputed}, and it took "
        f"{unchecked} on one volunteer's word alone."
    ]
    if checks["related"]:
        sentences.append(
            f"For {related}, the two volunteers had the same invitation and address, so they may "
            "be one person."
        )
    if checks["recomputed"] < done and rechecks["share"] < 1:
        sentences.append(_escapes(checks["drawn"], done))
        if checks["skipped"]:
            sentences.append(
                f"The server was too busy to sample the units of {skipped}, so its sample says "
                "nothing about those."
            )
    else:
        sentences.append("Every run was recomputed, so no volunteer's false run can have escaped.")
    can_recheck = study.get("state") not in ("cancelled", "archived")
    return sentences + _rechecks(rechecks, done, can_recheck)


def _escapes(drawn: int, done: int) -> str:
    # A fit's best runs and disputed units are recomputed too, but not by chance. They say nothing
    # of the other runs, so only those drawn at random go into the share.
    how = "A false run can get past the server on one volunteer's word, or if two lie alike."
    if not drawn:
        return f"{how} The server recorded no random sample, so it could have missed any number."
    return f"{how} The server drew {_part(drawn, done)} at random. {_power(drawn / done, done)}"


def _rechecks(rechecks: Mapping[str, Any], done: int, can_recheck: bool) -> list[str]:
    sentences = []
    if rechecks["earlier"]:
        found = f"and {rechecks['differed']:,} differed"
        if rechecks["differed"]:
            found += "; the server was told to compute their units itself"
        sentences.append(
            f"Earlier rechecks recomputed {plural(rechecks['earlier'], 'run')}, {found}."
        )
    if (share := rechecks["share"]) == 1:
        sentences.append(
            "A researcher rechecked every run of the present results, and none differed."
        )
    elif share and rechecks["runs"]:
        sentences.append(
            f"A researcher rechecked {plural(rechecks['runs'], 'run')} of the present results, "
            f"each drawn with a chance of {_percent(share)}, and none differed. "
            f"{_power(share, done)}"
        )
    elif can_recheck:
        sentences.append(
            "No recheck vouches for the present results; `epi project recheck` makes one."
        )
    return sentences


def _power(share: float, done: int) -> str:
    """A sample with this chance for each run misses all of n false runs with (1 - share) ** n."""
    least = math.ceil(math.log(0.05) / math.log1p(-share))
    if least > done:
        return "At that rate, even a study of false runs would be noticed with under 95% chance."
    if least == 1:
        return "At that rate, even one false run would be noticed with 95% chance."
    return (
        f"At that rate, {least:,} or more false runs would be noticed with 95% chance, and fewer "
        "might not be."
    )


def _part(runs: int, done: int) -> str:
    return f"{runs:,} ({_percent(runs / done)})" if runs else "none"


def _percent(share: float) -> str:
    """Rounding never makes a part look like all or nothing."""
    if share < 0.001:
        return "under 0.1%"
    return "over 99.9%" if 0.999 < share < 1 else f"{round(100 * share, 1):g}%"
