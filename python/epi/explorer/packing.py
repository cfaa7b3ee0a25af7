"""Putting the kernel, the data, the scripts and the style into one file that asks for nothing."""

import base64
import hashlib
import json
import re
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epi import web
from epi.batch import Inputs
from epi.errors import InputError, size_in_words
from epi.protocol.batches import network_bytes
from epi.reports.pages import templates

#: The most that the networks and arrays may take before they are compressed.
MOST_INPUT_BYTES = 50_000_000

_FOLDER = Path(__file__).parent / "page"
_IMPORT = re.compile(r'^import [^;]* from "([^"]+)";\n', re.MULTILINE)


class Parcel:
    """Blocks of bytes, each kept once and known by its number. The page has them compressed."""

    def __init__(self) -> None:
        self._blocks: dict[bytes, int] = {}

    def _add(self, block: bytes) -> int:
        return self._blocks.setdefault(block, len(self._blocks))

    def add_inputs(self, inputs: Inputs | None) -> list[int]:
        """The blocks that make up `network_bytes`. Variants share the arrays that are alike."""
        if inputs is None:
            return []
        self._check(inputs.size)
        whole, numbers = network_bytes(inputs), []
        start = 0
        for size in (len(whole) - inputs.size, *(part.nbytes for part in inputs.parts)):
            numbers.append(self._add(whole[start : (start := start + size)]))
        self._check(sum(map(len, self._blocks)))
        return numbers

    @staticmethod
    def _check(size: int) -> None:
        if size > MOST_INPUT_BYTES:
            raise InputError(
                f"the networks and tables of people take {size_in_words(size)}, and a page holds "
                f"at most {size_in_words(MOST_INPUT_BYTES)}. Use a smaller or a generated network"
            )

    def page(self, data: Mapping[str, Any], **facts: Any) -> str:
        """The file's text. Its policy lets in one script and one style, each by its checksum."""
        code = {"kernel": self._add(web.kernel()), "worker": _joined(_FOLDER / "worker.js")}
        blocks = [json.dumps({**data, **code}).encode(), *self._blocks]
        script, style = _joined(_FOLDER / "main.js"), (_FOLDER / "page.css").read_text("utf-8")
        return (
            templates("epi.explorer")
            .get_template("page.html")
            .render(
                facts,
                blocks=[base64.b64encode(zlib.compress(block)).decode() for block in blocks],
                script=script,
                style=style,
                checksums={"script": _checksum(script), "style": _checksum(style)},
            )
        )


def _joined(entry: Path) -> str:
    """A module and all that it imports, as one plain script.

    A page that is opened from a file can't import anything. The modules share one scope here, so
    no two may declare the same name at their top level.
    """
    texts: dict[Path, str] = {}

    def add(path: Path) -> None:
        text = path.read_text("utf-8")
        for name in _IMPORT.findall(text):
            add((path.parent / name).resolve())
        texts[path] = re.sub(r"^export ", "", _IMPORT.sub("", text), flags=re.MULTILINE)

    add(entry)
    return "\n".join(['"use strict";', *texts.values()])


def _checksum(text: str) -> str:
    return base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
