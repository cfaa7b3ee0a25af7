"""The wheels that the operator offers, so that a volunteer can install epi without Rust."""

import re
import shutil
import zipfile
from dataclasses import dataclass
from pathlib import Path

from epi._kernel import VERSION
from epi.errors import InputError, choices
from epi.output import replacing

# A name goes into a command that visitors paste, so it may hold nothing that a shell acts on.
_NAME = re.compile(r"epi-([\w.]+)(?:-\d\w*)?-[\w.]+-[\w.]+-([\w.]+)\.whl", re.ASCII)
# By a pattern for a wheel's platform tag, in the order in which the page lists them.
_SYSTEMS = {
    "win_amd64": "Windows",
    "win_arm64": "Windows on Arm",
    "macosx_.*_arm64": "Mac with Apple silicon",
    "macosx_.*_x86_64": "Mac with an Intel processor",
    "macosx_.*_universal2": "Mac",
    "musllinux_.*_x86_64": "Alpine Linux",
    "musllinux_.*_aarch64": "Alpine Linux on Arm",
    ".*linux.*_x86_64": "Linux",
    ".*linux.*_aarch64": "Linux on Arm",
}


@dataclass(frozen=True, order=True)
class Wheel:
    # The wheel's place in `_SYSTEMS`, by which wheels are sorted.
    place: int
    name: str
    version: str
    system: str
    for_windows: bool


def _parse(name: str) -> Wheel | None:
    if not (parts := _NAME.fullmatch(name)):
        return None
    version, tag = parts.groups()
    known = (each for each in enumerate(_SYSTEMS.items()) if re.fullmatch(each[1][0], tag))
    place, (_, system) = next(known, (len(_SYSTEMS), ("", tag)))
    return Wheel(place, name, version, system, tag.startswith("win"))


def stored(folder: Path) -> list[Wheel]:
    """The folder's wheels of epi. A link is passed over, as it could lead to any file."""
    files = [path for path in folder.glob("*.whl") if path.is_file() and not path.is_symlink()]
    return sorted(filter(None, (_parse(path.name) for path in files)))


def offered(folder: Path) -> list[Wheel]:
    """The wheels of the server's own version. Another's kernel might be refused."""
    return [wheel for wheel in stored(folder) if wheel.version == VERSION]


def _check(path: Path) -> None:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    if not (wheel := _parse(path.name)):
        raise InputError(
            f"{path}: a wheel of epi has a name like epi-{VERSION}-cp311-abi3-win_amd64.whl"
        )
    if wheel.version != VERSION:
        raise InputError(f"{path} is epi {wheel.version}, and this server is epi {VERSION}")
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except zipfile.BadZipFile:
        raise InputError(f"{path} is damaged: it is not a whole zip archive") from None
    for part, start in (("volunteer", "epi_volunteer/"), ("kernel", "epi/_kernel.")):
        if not any(name.startswith(start) and not name.endswith(".pyi") for name in names):
            raise InputError(f"{path} has no {part} in it; build it with `pip wheel --no-deps .`")


def add(folder: Path, paths: list[Path]) -> None:
    """Copy wheels into the folder, but only if all of them are fit to offer."""
    for path in paths:
        _check(path)
    for path in paths:
        with replacing(folder / path.name) as copy, path.open("rb") as source:
            shutil.copyfileobj(source, copy)


def remove(folder: Path, name: str) -> None:
    if name not in (names := [wheel.name for wheel in stored(folder)]):
        raise InputError(
            f"there is no wheel {name}. {choices(name, names) if names else ''}".strip()
        )
    (folder / name).unlink()
