"""What a volunteer keeps on disk: its identity, results not yet acknowledged, and networks."""

import contextlib
import json
import logging
from pathlib import Path
from typing import Any

import platformdirs

from epi.errors import InputError
from epi.output import InUseError, holding, write_text
from epi.protocol import JoinLink
from epi.protocol.signing import Signer, host_id, new_secret

FORMAT = 1
log = logging.getLogger("epi")


class Identity:
    def __init__(self, link: JoinLink, key: str, token: str) -> None:
        self.link, self.key, self.token = link, key, token
        self.signer = Signer(key)
        self.id = host_id(self.signer.public_key)


class StateFolder:
    def __init__(self, folder: Path | None) -> None:
        self.folder = (folder or platformdirs.user_state_path("epi-volunteer")).absolute()
        self.networks = self.folder / "networks"
        self._identity = self.folder / "identity.json"
        self._status = self.folder / "status.json"
        self._outbox = self.folder / "outbox"

    def locked(self, seconds: float = 1) -> contextlib.AbstractContextManager[None]:
        return holding(self.folder, "epi-volunteer", seconds)

    def is_running(self) -> bool:
        try:
            with self.locked(0):
                return False
        except InUseError:
            return True

    def saved_identity(self) -> Identity:
        if not self._identity.exists():
            raise InputError(f"{self.folder} has not joined a server: run `epi-volunteer run LINK`")
        try:
            saved = json.loads(self._identity.read_bytes())
            if saved["format"] <= FORMAT:
                return Identity(JoinLink.parse(saved["link"]), saved["key"], saved["token"])
        except (ValueError, LookupError, TypeError):
            raise InputError(f"{self._identity} is damaged; delete it to join afresh") from None
        raise InputError(f"{self._identity} is from a later epi; update epi")

    def identity(self, link: JoinLink | None) -> Identity:
        """The saved identity, or a new one. The first link pins the server's key. A later link may
        change only the address and the invitation."""
        if link is None:
            return self.saved_identity()
        key, token = new_secret(), new_secret()
        if self._identity.exists():
            saved = self.saved_identity()
            if saved.link.server_key != link.server_key:
                raise InputError(
                    f"{self.folder} belongs to a server with another key ({saved.link.url}). "
                    "To help this one too, give it its own folder with --state"
                )
            if saved.link == link:
                return saved
            key, token = saved.key, saved.token
        saved_form = {"format": FORMAT, "link": str(link), "key": key, "token": token}
        write_text(self._identity, json.dumps(saved_form, indent=2), private=True)
        return Identity(link, key, token)

    def outbox(self) -> dict[str, dict[str, Any]]:
        """The saved results, by lease."""
        results = {}
        for path in sorted(self._outbox.glob("*.json")):
            # A damaged result is left out. The server then sends its unit again.
            with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
                saved = json.loads(path.read_bytes())
                result = {"lease": path.stem, "seconds": float(saved["seconds"])}
                results[path.stem] = result | {k: str(saved[k]) for k in ("outcome", "sha256")}
        return results

    def save_result(self, result: dict[str, Any]) -> None:
        try:
            write_text(self._outbox / f"{result['lease']}.json", json.dumps(result))
        except OSError as error:
            log.warning("A result could not be saved (%s), so it is kept only in memory.", error)

    def delete_result(self, lease: str) -> None:
        with contextlib.suppress(OSError):
            (self._outbox / f"{lease}.json").unlink()

    def write_status(self, status: dict[str, Any]) -> None:
        with contextlib.suppress(OSError):
            write_text(self._status, json.dumps(status))

    def status(self) -> dict[str, Any]:
        try:
            return dict(json.loads(self._status.read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}
