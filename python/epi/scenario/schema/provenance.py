"""The `[provenance]` table."""

from pydantic import Field

from epi.scenario.schema.fields import Table


class Provenance(Table):
    """What a result was made with. epi writes it, and compares it when the file is run again."""

    epi_version: str
    kernel_version: int
    # The checksum of each input file, by the key that names the file.
    sha256: dict[str, str] = Field(default_factory=dict)
