"""The files of the Sísifo tools (Ruiz Baragaño, 2012), translated to and from epi's own terms.

Only the command line imports this. A server finds it as the translator `sisifo`.
"""

import os
from pathlib import Path


def is_legacy(source: str) -> bool:
    """Whether the source is a problem file, a settings file, or a folder of problems."""
    path = Path(source)
    return path.suffix.lower() == ".pro" or (os.path.isdir(path) and bool(listed(path, ".pro")))  # noqa: PTH112


def listed(folder: Path, suffix: str) -> list[Path]:
    """List the files with this suffix, in either case, without macOS's hidden copies."""
    found = (path for path in folder.iterdir() if path.suffix.lower() == suffix)
    return sorted(path for path in found if not path.name.startswith(".") and path.is_file())
