"""The researcher's side of a project server: submitting studies, and fetching their results."""

import hashlib
import json
import re
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING, Any, TypeVar, cast

import httpx

from epi import corrections
from epi._kernel import KERNEL_VERSION
from epi.errors import InputError, warn
from epi.output import check_writable, write_text
from epi.protocol import from_base64, server_url
from epi.protocol.transport import (
    REQUEST_ERRORS,
    certificate_problem,
    client_options,
    reason_for,
    receiving,
)
from epi.terminal import plural

if TYPE_CHECKING:
    from epi.scenario import Scenario
    from epi.studies import SavedStudy
    from epi.studies.translated import Translated

T = TypeVar("T")
PARTIAL_NOTE = "PARTIAL.txt"
# A function that tells the user of a submission. It takes the project and the new study.
Announce = Callable[[dict[str, Any], dict[str, Any]], None]


class ServerDownError(OSError):
    """The server can't be reached, or can't answer for now."""


def retry_while_down(attempt: Callable[[], T]) -> T:
    """Call `attempt` until the server answers it."""
    while True:
        try:
            return attempt()
        except ServerDownError as error:
            warn(f"{error}; still waiting")
            time.sleep(1)


class Server:
    """A client for the server's routes that need a researcher's token or the admin's."""

    def __init__(
        self, url: str, token: str, verify: ssl.SSLContext | bool = True, *, direct: bool = False
    ) -> None:
        """A `direct` client uses no proxy."""
        self.url = server_url(url)
        if not re.fullmatch(r"[\w-]+", token := token.strip(), re.ASCII):
            raise InputError("the token is the content of the server's admin.token, not its path")
        options = client_options(self.url, verify, direct=direct)
        self._authorities, self._proxy = verify, options["proxy"]
        self._client = httpx.Client(
            headers={"authorization": f"Bearer {token}"},
            timeout=httpx.Timeout(300, connect=10),
            **options,
        )

    def close(self) -> None:
        self._client.close()

    @contextmanager
    def _request(self, method: str, path: str, **content: Any) -> Iterator[httpx.Response]:
        try:
            with self._client.stream(method, path, **content) as response:
                if not response.is_success:
                    response.read()
                    raise self._refusal(response)
                yield response
        except REQUEST_ERRORS as error:
            if problem := certificate_problem(error, self._authorities):
                raise InputError(problem) from None
            reason = reason_for(error, self._proxy)
            raise ServerDownError(f"no answer from {self.url}: {reason}") from None

    def _refusal(self, response: httpx.Response) -> Exception:
        try:
            message = response.json()["error"]
        except (ValueError, LookupError, TypeError):
            message = f"{self.url} answered {response.status_code}; is it an epi server?"
            if response.status_code == 404:
                message += " The address may lack its path, or its epi is too early for this"
            elif response.status_code in (502, 503, 504):
                message = (
                    f"the proxy at {self.url} answered {response.status_code}; "
                    "the server behind it may be down"
                )
        if "provenance.rules" in message:
            message = (
                "the server has an earlier epi, whose rules for this study were wrong; update it"
            )
        is_temporary = response.status_code == 429 or response.status_code >= 500
        return ServerDownError(message) if is_temporary else InputError(message)

    def call(self, route: str, /, **arguments: Any) -> Any:
        with self._request("POST", route, json=arguments) as response:
            response.read()
            try:
                return response.json()
            except ValueError:
                raise self._refusal(response) from None

    def submit(
        self, name: str, scenario: "Scenario", kind: str, announce: Announce | None = None
    ) -> dict[str, Any]:
        from epi.scenario import changed, naming, portable, settings
        from epi.studies.kinds import KINDS

        # The study's own checks come first, so that refusals name the researcher's files.
        with naming(scenario), corrections.following(corrections.RULES) as met:
            recorded = KINDS[kind](scenario).scenario
            # A server of 0.3.0 refuses this key, which is right only if its rules would matter.
            submission, files = portable(
                changed(recorded, {} if met else {"provenance.rules": None})
            )
            given = {"scenario": submission["scenario"] | {"seed": settings(scenario).seed}}
            return self.send(name, kind, submission, files, announce, submission | given)

    def send(
        self,
        name: str,
        kind: str,
        submission: dict[str, Any],
        files: dict[str, Path],
        announce: Announce | None = None,
        undrawn: object = None,
    ) -> dict[str, Any]:
        """Upload those of the study's files that the server lacks, and then submit the study.

        Until `announce` has returned, the server takes the same submission for a repeat, and
        answers it with the same study. `undrawn` stands for the submission in that comparison, if
        its seed was drawn and so would differ.
        """
        project = self.call("projects/status", name=name)
        for digest in self.call("files/missing", sha256=list(files)):
            route = f"files/{digest}"
            with files[digest].open("rb") as file, self._request("PUT", route, content=file):
                pass
        text = json.dumps([kind, undrawn or submission], sort_keys=True, default=str)
        submission = submission | {"fingerprint": hashlib.sha256(text.encode()).hexdigest()}
        study: dict[str, Any] = self.call("projects/submit", name=name, kind=kind, **submission)
        if announce:
            announce(project, study)
        if "repeated" in study:
            # The study is made, so a failure here must not look like a reason to submit it again.
            with suppress(ServerDownError):
                self.call("projects/acknowledge", name=name, number=study["number"])
        return study

    def wait(
        self, name: str, number: int | None, report: Callable[[dict[str, Any]], None]
    ) -> dict[str, Any]:
        """Report the study's progress until it is complete, cancelled or stuck, and return that."""
        while True:
            study = retry_while_down(partial(self.call, "projects/study", name=name, number=number))
            number = study["number"]
            report(study)
            if study["state"] not in ("running", "paused"):
                return dict(study)
            time.sleep(0.25)

    def download(self, digest: str, path: Path) -> None:
        damaged = ServerDownError(f"{path.name} was damaged on the way; try again")
        route = f"files/{digest}"
        with self._request("GET", route) as response, receiving(path, digest, damaged) as write:
            for chunk in response.iter_bytes():
                write(chunk)


def save_results(server: Server, name: str, number: int | None, folder: Path) -> tuple[int, int]:
    """Write what the local command would, by telling the study the server's outcomes again.

    Returns the runs that the files hold, and the study's total.
    """
    check_writable(folder / PARTIAL_NOTE)
    source = server.call("projects/scenario", name=name, number=number)
    if (rules := source.get("rules", 1)) > corrections.RULES:
        raise InputError("this study was made by a later epi, whose rules differ; update epi")
    if source["kind"] == "fit" and source["kernel"] != KERNEL_VERSION:
        raise InputError(
            f"this fit was made with kernel {source['kernel']}, and this is kernel "
            f"{KERNEL_VERSION}, whose draws differ. Fetch it with the epi that the server ran"
        )
    try:
        with corrections.following(rules) as met:
            runs = _save_from(server, name, source, folder)
    except RevisedError:
        return save_results(server, name, source["number"], folder)
    if outdated := corrections.since(rules, met):
        warn(
            f"this study was made by an earlier release, and {outdated}. These are its results as "
            "they were. To make it again by the corrected rules, submit it to an up-to-date server"
        )
    return runs


def check_folder(server: Server, name: str, number: int | None, folder: Path) -> int:
    """Refuse another study's folder now, and not after a long wait. Returns the study's number."""
    source = server.call("projects/scenario", name=name, number=number)
    rules = source.get("rules", 1)
    if rules <= corrections.RULES and folder.is_dir() and any(folder.iterdir()):
        with corrections.following(rules):
            _begin_in(server, source, folder)
    return int(source["number"])


def _begin_in(server: Server, source: dict[str, Any], folder: Path) -> "SavedStudy[Any]":
    """Begin the study on its files in the folder. Another study's folder is left as it was."""
    from epi.executors.fetched import refuse_another_study
    from epi.studies.kinds import begin_sent

    def inputs() -> set[Path]:
        return {*folder.glob("inputs"), *folder.glob("inputs/**/*")}

    before, files = inputs(), source["files"].items()
    located = {name: fetch_input(server, name, digest, folder) for name, digest in files}
    study = begin_sent(source["kind"], source["title"], source["scenario"], located)
    try:
        refuse_another_study(folder, study, source)
        is_translated = "translator" in source["scenario"] and folder.is_dir()
        if is_translated and (other := cast("Translated", study).other_study_in(folder)):
            raise InputError(f"{folder} holds another study: {other}. Use another folder")
    except InputError:
        for path in sorted(inputs() - before, reverse=True):
            path.rmdir() if path.is_dir() else path.unlink()
        raise
    return study


def _save_from(server: Server, name: str, source: dict[str, Any], folder: Path) -> tuple[int, int]:
    from epi.executors.fetched import renewing
    from epi.executors.local import Threads
    from epi.journal import Journal
    from epi.protocol.batches import unpack_outcome
    from epi.reports import checks
    from epi.studies.fixed import FixedStudy
    from epi.studies.runs import Runs

    study = _begin_in(server, source, folder)
    journal, held = Journal(), 0
    for start, runs, packed in accepted_units(
        server, name, source["number"], source.get("revision")
    ):
        if start > study.told:
            # A fit can't go past a gap, and a translated study can't say which runs it lacks.
            if not isinstance(study, FixedStudy) or "translator" in source["scenario"]:
                break
            study.skip_to(start)
        outcome, held = unpack_outcome(from_base64(packed), study.ask(start, runs)), held + runs
        if (rows := study.tell(outcome)) is not None:
            journal.append(rows)
    if held < study.total:
        _report_damage(server, name, source["number"], folder, study)
        note = f"These files hold {held:,} of {study.total:,} runs.\n"
        if study.kind == "compare":
            note = f"A comparison has no files until its end. {held:,} runs are made.\n"
        if not held:
            note = "No runs count yet. Any tables here are older.\n"
        write_text(folder / PARTIAL_NOTE, note)
    with renewing(folder, study):
        if held == study.total or (held and study.kind != "compare"):
            progress = server.call("projects/study", name=name, number=source["number"])
            result = study.result(journal, Threads(None, sliced=False).evaluate)
            with checks.stating(checks.in_words(progress)):
                result.save(folder / "runs.csv" if isinstance(study, Runs) else folder)
    if held == study.total:
        (folder / PARTIAL_NOTE).unlink(missing_ok=True)
    return held, study.total


def _report_damage(
    server: Server, name: str, number: int, folder: Path, study: "SavedStudy[Any]"
) -> None:
    """Warn of runs that the server has lost for good, and keep a fetch that may still have them."""
    studies = server.call("projects/status", name=name)["studies"]
    if runs := studies[number - 1].get("damaged"):
        lost = f"damage on the server's disk has cost study {number} {plural(runs, 'run')}"
        if any((folder / file).exists() for file in (*study.files, "runs.csv")):
            raise InputError(f"{lost}, which {folder} may still have. Use another folder")
        warn(f"{lost}. A fit's files end before them")


class RevisedError(Exception):
    """The server caught a false result during the fetch, so units already fetched may be false."""


def accepted_units(
    server: Server, name: str, number: int, revision: int | None = None
) -> Iterator[tuple[int, int, str]]:
    """Each accepted unit's first run, number of runs and packed outcome, in order."""
    start = 0
    while True:
        page = server.call("projects/outcomes", name=name, number=number, start=start)
        if revision not in (None, page["revision"]):
            raise RevisedError
        if not page["units"]:
            return
        yield from page["units"]
        start, revision = page["units"][-1][0] + 1, page["revision"]


def fetch_input(server: Server, name: str, digest: str, folder: Path) -> Path:
    """Download one of the study's files to `inputs`, or to a subfolder if its name is taken."""
    from epi.readers.tables.text import sha256

    own_name = PureWindowsPath(name).name.replace("..", "_") or digest
    path = folder / "inputs" / own_name
    if path.exists() and sha256(path) != digest:
        path = path.parent / re.sub(r"\W", "", digest)[:16] / own_name
    if not path.exists():
        server.download(digest, path)
    return path
