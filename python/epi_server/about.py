"""What the operator tells the public: the server's description and contact, and notices."""

import re
import time
from typing import Annotated

from pydantic import AfterValidator
from pydantic_core import PydanticCustomError

from epi_server.database import Database, Row
from epi_server.errors import RefusedError
from epi_server.messages import Count, Message, Name

_MOST_NOTICES = 10


def _text(most: int, *, lines: bool = False, required: bool = False) -> AfterValidator:
    """A check of some text. It allows no control characters, which could steer a terminal."""

    def check(text: str) -> str:
        text = text.replace("\r\n", "\n").strip()
        if required and not text:
            problem = "it is empty"
        elif len(text) > most:
            problem = f"it has {len(text):,} characters, and may have {most:,}"
        elif "\n" in text and not lines:
            problem = "it must be one line"
        elif found := re.search(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", text):
            problem = f"it has U+{ord(found[0]):04X}, which is not a printable character"
        else:
            return text
        raise PydanticCustomError("text", "{problem}", {"problem": problem})

    return AfterValidator(check)


Description = Annotated[str, _text(2000, lines=True)]


class Changes(Message):
    """A field that is left out stays as it is, and an empty one goes back to the default words."""

    title: Annotated[str, _text(100)] | None = None
    description: Description | None = None
    run_by: Annotated[str, _text(200)] | None = None
    contact: Annotated[str, _text(200)] | None = None


class ProjectDescription(Message):
    name: Name
    description: Description


class NewNotice(Message):
    text: Annotated[str, _text(500, lines=True, required=True)]


class NoticeId(Message):
    id: Count


def read(db: Database) -> dict[str, str]:
    """Each of the fields of `Changes`. One that the operator has not set is empty."""
    query = "SELECT value FROM settings WHERE name = ?"
    return {field: db.value(query, f"about.{field}") or "" for field in Changes.model_fields}


def change(db: Database, message: Changes) -> dict[str, str]:
    for field, text in message.model_dump(exclude_none=True).items():
        db.execute("REPLACE INTO settings VALUES (?, ?)", (f"about.{field}", text))
    return read(db)


def notices(db: Database) -> list[Row]:
    """All the notices, newest first."""
    return db.rows("SELECT id, time, text FROM notices ORDER BY id DESC")


def add_notice(db: Database, message: NewNotice) -> Row:
    if len(notices(db)) >= _MOST_NOTICES:
        raise RefusedError(409, f"there are already {_MOST_NOTICES} notices; remove one first")
    number = db.insert("notices", time=time.time(), text=message.text)
    db.record_event("notice", f"Added notice {number}")
    return notices(db)[0]


def remove_notice(db: Database, message: NoticeId) -> None:
    if not db.execute("DELETE FROM notices WHERE id = ?", (message.id,)).rowcount:
        raise RefusedError(404, f"there is no notice {message.id}; see `epi-server notices`")
    db.record_event("notice", f"Removed notice {message.id}")
