"""`epi-server check`: reading everything that a server has stored, and having it mended.

The reading is done by the command, so a running server goes on answering meanwhile.
"""

import json
import re
import shutil
import sqlite3
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath

from epi.output import replacing
from epi.protocol import SHA256
from epi.protocol.signing import Signer
from epi.terminal import plural
from epi_server import admin_client
from epi_server.damage import STORED_OUTCOMES, sound_outcome, sound_snapshot
from epi_server.database import Database
from epi_server.folder import Folder
from epi_server.remains import read_only
from epi_server.stored_files import checksum_of, is_sound

_RESTORE = "Use `epi-server restore` with a backup"
_LABELS = """SELECT studies.id, 'study ' || number || ' of ' || name
    FROM studies JOIN projects ON project = projects.id"""
_STOPPED = "SELECT id FROM studies WHERE (cancelled OR outdated != '') AND NOT archived"
# Each read is short, because a long one would keep a running server's log from being emptied.
_UNITS_AT_ONCE = 1000


@dataclass
class Findings:
    checked: Counter[str] = field(default_factory=Counter)
    mended: list[str] = field(default_factory=list)
    not_mended: list[str] = field(default_factory=list)


def check(folder: Folder, spares: Path | None) -> Findings:
    """`spares` is a folder that may have sound copies of the researchers' files."""
    folder.require_started()
    found = Findings()
    try:
        Signer(folder.key.read_text().strip())
    except (OSError, ValueError):
        found.not_mended.append(f"{folder.key} is damaged or missing. Copy it from a backup")
    try:
        with closing(read_only(folder.database)) as db:
            if (fault := db.value("PRAGMA integrity_check(1)")) != "ok":
                raise sqlite3.DatabaseError(" ".join(fault.split()))
            labels = dict(db.execute(_LABELS).fetchall())
            units, snapshots = _damaged_units(db, found), _damaged_snapshots(db, found)
            can_mend = not found.not_mended
            studies = _check_files(folder, _named_files(db, labels, found), spares, labels, found)
    except sqlite3.Error as error:
        found.not_mended.append(f"{folder.database} is damaged ({error}). {_RESTORE}")
        return found
    _check_networks(folder, found)
    if not (units or snapshots or studies):
        return found
    if not can_mend:
        found.not_mended.append("there is more, which can be mended once the key is back")
        return found
    damaged = {"units": list(units), "snapshots": snapshots, "studies": studies}
    stopped = admin_client.call(folder, "folder/mend", **damaged)["stopped"]
    for study, count in Counter(units.values()).items():
        what = f"{labels[study]} had {plural(count, 'damaged outcome')}"
        if reason := stopped.get(str(study)):
            found.not_mended.append(f"{what}, and can now be fetched only in part: {reason}")
        else:
            found.mended.append(f"{what}, which the server computes again")
    for study, count in Counter(one["study"] for one in snapshots).items():
        what = plural(count, "damaged snapshot")
        found.mended.append(f"{labels[study]} had {what}, which its outcomes replace")
    return found


def _damaged_units(db: Database, found: Findings) -> dict[int, int]:
    """The study of each unit whose outcome is damaged."""
    query = f"""{STORED_OUTCOMES} id > ? AND id <= ?
        AND (state IN ('accepted', 'sampled') OR (state = 'open' AND sha256 IS NOT NULL)
            OR (state = 'referred' AND retracted IS NOT NULL AND study IN ({_STOPPED})))"""
    damaged = {}
    for after in range(0, db.value("SELECT max(id) FROM units") or 0, _UNITS_AT_ONCE):
        for unit, study, _, _, packed, sha256 in db.execute(query, (after, after + _UNITS_AT_ONCE)):
            found.checked["outcome"] += 1
            if sound_outcome(packed, sha256) is None:
                damaged[unit] = study
    return damaged


def _damaged_snapshots(db: Database, found: Findings) -> list[dict[str, int]]:
    damaged = []
    for study, told, state in db.execute("SELECT study, told, CAST(state AS BLOB) FROM snapshots"):
        found.checked["snapshot"] += 1
        if sound_snapshot(state) is None:
            damaged.append({"study": study, "told": told})
    return damaged


def _named_files(
    db: Database, labels: dict[int, str], found: Findings
) -> dict[str, dict[int, str]]:
    """By checksum: the studies that need a file, and the name that each has for it."""
    named: dict[str, dict[int, str]] = {}
    query = "SELECT study, CAST(scenario AS BLOB), CAST(files AS BLOB) FROM scenarios"
    for study, scenario, files in db.execute(query):
        try:
            json.loads(scenario)
            for name, digest in json.loads(files).items():
                if not re.fullmatch(SHA256, digest):
                    raise ValueError(digest)
                named.setdefault(digest, {})[study] = name
        except (ValueError, TypeError, AttributeError):
            found.not_mended.append(f"the scenario of {labels[study]} is damaged. {_RESTORE}")
    return named


def _check_files(
    folder: Folder,
    named: dict[str, dict[int, str]],
    spares: Path | None,
    labels: dict[int, str],
    found: Findings,
) -> list[int]:
    """Gives the studies that have got a file back."""
    found.checked["file"] = len(named)
    lacking = {digest for digest in named if not is_sound(folder.files / digest)}
    copies = _copies(lacking, spares) if spares else {}
    for digest in sorted(lacking):
        study, name = next(iter(named[digest].items()))
        what = f"{PureWindowsPath(name).name}, a file of {labels[study]}, was damaged or missing"
        if digest not in copies:
            remedy = "Name a backup, or a folder that has the file, with --from"
            found.not_mended.append(f"{what}. {remedy}")
            continue
        with copies[digest].open("rb") as source, replacing(folder.files / digest) as target:
            shutil.copyfileobj(source, target)
        (folder.files / f"{digest}.damaged").unlink(missing_ok=True)
        found.mended.append(f"{what}, and is copied from {copies[digest]}")
    return sorted({study for digest in copies for study in named[digest]})


def _copies(digests: set[str], spares: Path) -> dict[str, Path]:
    """The files are found by their content, under any name. Those of a backup are tried first."""
    copies: dict[str, Path] = {}
    paths = [path for path in spares.rglob("*") if path.is_file()] if digests else []
    for path in sorted(paths, key=lambda path: path.name not in digests):
        if len(copies) < len(digests) and (digest := checksum_of(path) or "") in digests:
            copies[digest] = path
    return copies


def _check_networks(folder: Folder, found: Findings) -> None:
    for path in sorted(folder.networks.glob("*")):
        if re.fullmatch(SHA256, path.name):
            found.checked["network"] += 1
            if checksum_of(path) != path.name and path.exists():
                path.unlink(missing_ok=True)
                found.mended.append(f"{path} was damaged, and is made again when it is needed")
