"""The messages that change a project or one of its studies after it was made."""

from typing import Annotated, Any

from pydantic import Field

from epi_server.about import Description
from epi_server.messages import Count, Message, Name, ProjectOrStudy


class Settings(Message):
    """A setting that is left out stays as it is."""

    name: Name
    public: bool | None = None
    replicate: bool | None = None
    trusted_only: bool | None = None
    description: Description | None = None
    share: Annotated[float, Field(ge=0.001, le=1000)] | None = None
    owner: Name | None = None


class Steer(ProjectOrStudy):
    changes: Annotated[dict[str, Any], Field(min_length=1, max_length=1000)]


class Archive(ProjectOrStudy):
    """`done` and `revision` are those of the results that the researcher has fetched."""

    done: Count
    revision: Count


class Delete(Message):
    # A number is refused, so that a request for one study can't take the whole project.
    name: Name
    number: None = None
