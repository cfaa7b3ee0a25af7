"""Recomputing a share of a server's finished study here, and disputing what differs."""

import secrets
import tempfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from epi import corrections
from epi._kernel import KERNEL_VERSION
from epi.batch import Batch, Outcome
from epi.errors import InputError
from epi.executors.local import Threads, thread_count
from epi.projects import RevisedError, Server, accepted_units, fetch_input, retry_while_down
from epi.protocol import MAX_DISPUTED_UNITS, MAX_OUTCOME_BYTES, MalformedError, from_base64
from epi.protocol.batches import unpack_outcome
from epi.reports import checks
from epi.studies import SavedStudy
from epi.studies.kinds import begin_sent
from epi.terminal import plural

_RUNS_PER_THREAD = 64
_MOST_LISTED = 5
_REPAIR = (
    "The server will compute the disputed units itself, and have all the work of any volunteer "
    "that was wrong done again. Fetch the results anew with `epi project results --wait`, and then "
    "recheck them. If the same runs differ again, either this machine or the server is at fault."
)
_EARLIER_SERVER = "The server has an earlier epi, which can't record or repair this; update it."


@dataclass
class Findings:
    """A recheck's result. Runs go by their place in the study, from 0."""

    # The study's progress, as the server last gave it.
    study: dict[str, Any]
    runs: int = 0
    differed: int = 0
    # The runs of each unit in which something differed.
    units: list[range] = field(default_factory=list)
    # This is false if the recheck stopped before the study's last unit.
    is_whole: bool = False
    # This is false if the server's epi is too early to take a dispute.
    is_recorded: bool = False

    def in_words(self) -> list[str]:
        recomputed = f"Recomputed {self.runs:,} of {plural(self.study['total'], 'run')} here"
        if not self.differed:
            said = [f"{recomputed}, and none differed."]
            return said + (checks.in_words(self.study) if self.is_recorded else [_EARLIER_SERVER])
        spans = [f"{unit[0]:,} to {unit[-1]:,}" for unit in self.units[:_MOST_LISTED]]
        rest = len(self.units) - _MOST_LISTED
        return [
            f"{recomputed}, and {self.differed:,} differed.",
            f"They are in {plural(len(self.units), 'unit')}, among the study's runs "
            f"{'; '.join(spans)}{f'; and {rest:,} more' if rest > 0 else ''}.",
            _REPAIR if self.is_recorded else _EARLIER_SERVER,
        ]


class _Comparer:
    """Recomputes runs, and counts those that differ from what is claimed for them.

    It gathers the runs of several units into one batch, because one unit's may be too few for the
    threads.
    """

    def __init__(self, findings: Findings, jobs: int) -> None:
        self._findings, self._threads = findings, Threads(jobs, sliced=False)
        self._most_runs = _RUNS_PER_THREAD * jobs
        self._waiting: list[tuple[range, Batch, Outcome]] = []
        self._runs = self._bytes = 0

    def add(self, unit: range, batch: Batch, claimed: Outcome) -> None:
        if self._waiting and _settings(batch) != _settings(self._waiting[0][1]):
            self.finish()
        self._waiting.append((unit, batch, claimed))
        self._runs, self._bytes = self._runs + len(claimed), self._bytes + claimed.nbytes
        if self._runs >= self._most_runs or self._bytes >= MAX_OUTCOME_BYTES:
            self.finish()

    def finish(self) -> None:
        if not self._waiting:
            return
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(batch, name) for _, batch, _ in self._waiting])
            for name in ("runs", "points", "cutoffs")
        }
        computed = self._threads.evaluate(replace(self._waiting[0][1], **arrays))
        for unit, _, claimed in self._waiting:
            own, computed = computed[: len(claimed)], computed[len(claimed) :]
            # The bits are compared, as they are on the server: -0.0 is not 0.0 in a table.
            differs = (own.view(np.uint64) != claimed.view(np.uint64)).any(axis=1)
            self._findings.runs += len(claimed)
            if differs.any():
                self._findings.differed += int(differs.sum())
                self._findings.units.append(unit)
        self._waiting, self._runs, self._bytes = [], 0, 0


def _settings(batch: Batch) -> tuple[object, ...]:
    """What batches must have in common to be joined."""
    plan = batch.plan
    return plan.spec, plan.inputs, batch.seed, batch.keep, batch.loss, len(batch.cutoffs) > 0


def recheck(
    server: Server,
    name: str,
    number: int | None,
    share: float,
    jobs: int | None,
    report: Callable[[dict[str, Any]], None],
) -> Findings:
    """Recompute each run with the chance `share`, and tell the server what was found."""
    if not 0 < share <= 1:
        raise InputError(f"--share {share:g}: must be above 0 and at most 1, as in 0.1 for a tenth")
    jobs = thread_count(jobs)
    before = server.call("projects/study", name=name, number=number)
    number, findings = before["number"], Findings(before)
    source = server.call("projects/scenario", name=name, number=number)
    rules = source.get("rules", 1)
    if rules > corrections.RULES:
        raise InputError("this study was made by a later epi, whose rules differ; update epi")
    if source["kernel"] != KERNEL_VERSION:
        raise InputError(
            f"this study was made with kernel {source['kernel']}, and this is kernel "
            f"{KERNEL_VERSION}, whose draws differ. Recheck it with the epi that the server ran"
        )
    with tempfile.TemporaryDirectory() as scratch, corrections.following(rules) as met:
        located = {
            file: fetch_input(server, file, digest, Path(scratch))
            for file, digest in source["files"].items()
        }
        study = begin_sent(source["kind"], source["title"], source["scenario"], located)
        study.ask(0, 1)
        _refuse_outdated(corrections.since(rules, met))
        if before["state"] != "complete":
            raise InputError(
                f"study {number} of {name} is {before['state']}; only a complete one is rechecked"
            )
        _compare(study, accepted_units(server, name, number), share, jobs, findings, report)
        _refuse_outdated(corrections.since(rules, met))
    if "rechecks" in before and (findings.is_whole or findings.units):
        dispute = {
            "nonce": secrets.token_hex(8),
            "revision": before["revision"],
            "total": before["total"],
            "share": share,
            "runs": findings.runs,
            "differed": findings.differed,
            "units": [unit.start for unit in findings.units[:MAX_DISPUTED_UNITS]],
        }
        send = partial(server.call, "projects/dispute", name=name, number=number, **dispute)
        findings.study, findings.is_recorded = retry_while_down(send), True
    changed = any(findings.study[fact] != before[fact] for fact in ("revision", "total"))
    if not findings.units and (changed or not findings.is_whole):
        raise InputError(
            f"the results of study {number} of {name} changed during the recheck. "
            "Recheck it when it is complete again"
        )
    return findings


def _refuse_outdated(outdated: str) -> None:
    if outdated:
        raise InputError(
            f"this study was made by an earlier release, and {outdated}. It is not rechecked, "
            "because a repair would mix the old rules with the corrected ones. It can still be "
            "fetched. To make it again by the corrected rules, submit it to an up-to-date server"
        )


def _compare(
    study: SavedStudy[Any],
    units: Iterable[tuple[int, int, str]],
    share: float,
    jobs: int,
    findings: Findings,
    report: Callable[[dict[str, Any]], None],
) -> None:
    # The seed is the system's, so that no volunteer can know which runs will be drawn.
    draws, comparer, end = np.random.default_rng(), _Comparer(findings, jobs), 0
    with suppress(RevisedError):
        for start, runs, packed in units:
            if start != end:
                break
            unit, batch, end = range(start, start + runs), study.ask(start, runs), start + runs
            try:
                claimed = unpack_outcome(from_base64(packed), batch)
            except MalformedError:
                # None of the unit's runs can be read, and a fit can't be replayed past it.
                findings.runs, findings.differed = findings.runs + runs, findings.differed + runs
                findings.units.append(unit)
                if study.adaptive:
                    break
                continue
            if rows := np.flatnonzero(draws.random(len(claimed)) < share).tolist():
                comparer.add(unit, batch.rows(rows), claimed[rows])
            if study.adaptive:
                # Even a false outcome is told, because the server's later batches followed from it.
                study.tell(claimed)
            figures = {"recomputed": f"{findings.runs:,}", "differed": f"{findings.differed:,}"}
            report({"done": end, "total": study.total, "figures": figures})
    comparer.finish()
    findings.units.sort(key=lambda unit: unit.start)
    findings.is_whole = end == study.total
