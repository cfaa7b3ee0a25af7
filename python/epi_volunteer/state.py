"""What a volunteer keeps on disk: its identity and options, unsent results, and networks."""

import contextlib
import json
import logging
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

import platformdirs

from epi.errors import InputError
from epi.output import InUseError, holding, write_text
from epi.protocol import JoinLink
from epi.protocol.signing import Signer, host_id, new_secret
from epi_volunteer.settings import Settings

FORMAT = 1
_TO_JOIN_AFRESH = "delete it to join afresh"
log = logging.getLogger("epi")


class Identity:
    def __init__(self, link: JoinLink, key: str, token: str) -> None:
        self.link, self.key, self.token = link, key, token
        self.signer = Signer(key)
        self.id = host_id(self.signer.public_key)

    def at(self, url: str) -> "Identity":
        return Identity(replace(self.link, url=url), self.key, self.token)


def _read(path: Path, remedy: str) -> dict[str, Any]:
    """The content of a file that states its format. It is empty if there is no such file."""
    if not path.exists():
        return {}
    try:
        saved = json.loads(path.read_bytes())
        if saved["format"] <= FORMAT:
            return dict(saved)
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError(f"{path} is damaged; {remedy}") from None
    raise InputError(f"{path} is from a later epi; update epi")


def _write(path: Path, content: dict[str, Any]) -> None:
    text = json.dumps({"format": FORMAT} | content, indent=2)
    # Writing only a change lets a volunteer start on a full disk.
    if not path.exists() or path.read_bytes() != text.encode():
        write_text(path, text, private=True)


def _identity_in(path: Path) -> Identity | None:
    if not (saved := _read(path, _TO_JOIN_AFRESH)):
        return None
    try:
        return Identity(JoinLink.parse(saved["link"]), saved["key"], saved["token"])
    except (ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"{path} is damaged; {_TO_JOIN_AFRESH}") from None


def _write_identity(path: Path, identity: Identity, *, joined: bool) -> None:
    content = {"link": str(identity.link), "key": identity.key, "token": identity.token}
    _write(path, content | {"joined": joined})


class StateFolder:
    def __init__(self, folder: Path | None) -> None:
        self.folder = (folder or platformdirs.user_state_path("epi-volunteer")).absolute()
        self.networks = self.folder / "networks"
        self._identity = self.folder / "identity.json"
        self._joining = self.folder / "joining.json"
        self._settings = self.folder / "settings.json"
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
        if not (saved := _identity_in(self._identity) or _identity_in(self._joining)):
            raise InputError(f"{self.folder} has not joined a server: run `epi-volunteer run LINK`")
        return saved

    def has_joined(self) -> bool:
        """Whether the saved server's key is known to be right. Earlier releases saved it before
        they had tried it, so in their folders only the traces of work tell."""
        saved = _read(self._identity, _TO_JOIN_AFRESH)
        return bool(saved and (saved.get("joined") or "solved" in self.status() or self.outbox()))

    def identity(self, link: JoinLink | None) -> Identity:
        """The identity with which to join. The link is not saved until it has worked. From then on
        the server's key is pinned, and a later link may change only the address and invitation."""
        if link is None:
            return self.saved_identity()
        if not (saved := _identity_in(self._identity)):
            return self.new_identity(link)
        if saved.link.server_key != link.server_key:
            if self.has_joined():
                raise InputError(
                    f"{self.folder} belongs to a server with another key ({saved.link.url}). "
                    "Check the link; to help another server, give it its own folder with --state"
                )
            return Identity(link, saved.key, new_secret())
        if link != saved.link and self._joining.exists():
            return self.new_identity(link)  # This folder is a copy, and was waiting for a link.
        return Identity(link, saved.key, saved.token)

    def new_identity(self, link: JoinLink, *, unlike: Identity | None = None) -> Identity:
        """An identity that has yet to join. Its key is kept from one attempt to the next, because
        an attempt whose answer was lost may have spent the invitation on it."""
        tried = _identity_in(self._joining)
        key = tried.key if tried and not (unlike and unlike.key == tried.key) else new_secret()
        _write_identity(self._joining, identity := Identity(link, key, new_secret()), joined=False)
        return identity

    def save_joined(self, identity: Identity) -> None:
        try:
            if (saved := _identity_in(self._identity)) and saved.key != identity.key:
                # The credit so far belongs to the former identity, which its owner may want back.
                _write_identity(self.folder / f"identity-{saved.id}.json", saved, joined=True)
            _write_identity(self._identity, identity, joined=True)
            self._joining.unlink(missing_ok=True)
        except (OSError, InputError) as error:
            log.warning("The link could not be saved (%s), so the next start needs it.", error)

    def settings(self) -> Settings:
        remedy = "give the options again, with --reset"
        saved = _read(self._settings, remedy)
        try:
            return Settings(**{f.name: saved[f.name] for f in fields(Settings) if f.name in saved})
        except InputError as error:
            raise InputError(f"{self._settings} is damaged ({error}); {remedy}") from None

    def save_settings(self, settings: Settings) -> None:
        _write(self._settings, asdict(settings))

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
