"""The options of `run`, which a volunteer's folder keeps from one start to the next."""

import re
from dataclasses import dataclass, fields

from epi.errors import InputError
from epi.protocol import MAX_LEASES, NAME
from epi_volunteer.conditions import Conditions, Hours


@dataclass(frozen=True)
class Settings:
    """None stands for an option that was never given. Sizes and hours are kept as typed."""

    name: str | None = None
    team: str | None = None
    cores: int | None = None
    memory: str | None = None
    hours: str | None = None
    on_battery: bool = False
    busy_above: int = 60
    ca_file: str | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            if not isinstance(getattr(self, field.name), field.type):  # type: ignore[arg-type]
                raise InputError(f"{field.name} is of the wrong type")
        for option, text in (("--name", self.name), ("--team", self.team)):
            # A byte that the terminal's encoding lacks arrives as a surrogate.
            if text and (not re.fullmatch(NAME, text) or re.search("[\ud800-\udfff]", text)):
                raise InputError(f"{option}: use up to 100 printable characters")
        if self.cores is not None and not 1 <= self.cores <= MAX_LEASES:
            raise InputError(f"--cores: use 1 to {MAX_LEASES}")
        if not 1 <= self.busy_above <= 100:
            raise InputError("--busy-above: use 1 to 100")
        self.conditions()
        if self.memory:
            memory_bytes(self.memory)

    def conditions(self) -> Conditions:
        hours = Hours.parse(self.hours) if self.hours and self.hours != "always" else None
        return Conditions(hours, self.on_battery, self.busy_above)

    def in_words(self) -> str:
        """The options that differ from the defaults, for people to read."""
        words = []
        for field in fields(self):
            if (value := getattr(self, field.name)) and value != field.default:
                option = f"--{field.name.replace('_', '-')}"
                words.append(option if value is True else f"{option} {value}")
        return ", ".join(words) or "none"


def memory_bytes(text: str) -> int:
    """The number of bytes in a `--memory` option such as 500MB or 1.5GB."""
    amount = re.fullmatch(r"(\d{1,9}(?:[.,]\d{1,2})?)\s*([MG])i?B?", text.strip(), re.IGNORECASE)
    size = float(amount[1].replace(",", ".")) * (1e6 if amount[2] in "Mm" else 1e9) if amount else 0
    if size < 1e8:
        raise InputError(f"--memory {text}: write a size of at least 100MB, as in 500MB or 2GB")
    return int(size)
