"""The messages that the routes accept. Unknown fields are ignored, so clients can add some."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from epi.protocol import MAX_LEASES, NAME, SHA256

Name = Annotated[str, Field(pattern=NAME)]
Sha256 = Annotated[str, Field(pattern=SHA256)]
Short = Annotated[str, Field(max_length=100, pattern=r"^[ -~]*$")]
Count = Annotated[int, Field(ge=0, lt=2**63)]


class Message(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)


class Join(Message):
    server_key: Short
    public_key: Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{43}$")]
    token_sha256: Sha256
    name: Name | Literal[""]
    team: Name | Literal[""] = ""
    platform: Short
    invitation: Short


class Result(Message):
    lease: Short
    outcome: str
    sha256: Short
    seconds: Annotated[float, Field(ge=0)]


class Exchange(Message):
    version: Short
    kernel: Count
    dialect: Count = 1
    nonce: Short
    instance: Short = ""
    cores: Annotated[int, Field(ge=1, le=MAX_LEASES)]
    memory: Count
    want: Annotated[int, Field(ge=0, le=MAX_LEASES)]
    wait: Annotated[float, Field(ge=0, le=30)] = 0
    leaving: bool = False
    held: Annotated[dict[Short, Count], Field(max_length=2 * MAX_LEASES, default_factory=dict)]
    results: Annotated[list[Result], Field(max_length=MAX_LEASES, default_factory=list)]
    failures: Annotated[
        dict[Short, Annotated[str, Field(max_length=500)]],
        Field(max_length=MAX_LEASES, default_factory=dict),
    ]


class ProjectOrStudy(Message):
    name: Name
    number: Count | None = None


class NewProject(Message):
    name: Name
    public: bool = False
    replicate: bool = False
    trusted_only: bool = False


class Submit(Message):
    name: Name
    kind: Literal["run", "sweep", "fit", "filter", "compare"]
    title: Annotated[str, Field(max_length=255, pattern=r"^[^\x00-\x1f\x7f-\x9f]*$")]
    scenario: dict[str, Any]
    files: dict[str, Sha256]
    # The same for each try at one submission, even if each draws another seed.
    fingerprint: Sha256 | None = None


class OutcomesPage(ProjectOrStudy):
    start: Count


class Checksums(Message):
    sha256: list[Sha256]


class Invite(Message):
    trusted: bool = False
    uses: Annotated[int, Field(ge=1, lt=2**31)] | None = None


class Subject(Message):
    subject: Short


class Rule(Subject):
    action: Literal["allow", "deny", "clear"]


class LatestRows(Message):
    count: Annotated[int, Field(ge=1, le=100_000)] = 50
