"""The `[provenance]` table."""

from pydantic import Field

from epi.scenario.schema.fields import Table


class Provenance(Table):
    """What a result was made with. epi writes it, and compares it when the file is run again."""

    epi_version: str
    kernel_version: int
    # The version of the model's and the readers' rules. See `epi.corrections`.
    rules: int = 1
    # The checksum of each input file, by the key that names the file.
    sha256: dict[str, str] = Field(default_factory=dict)
