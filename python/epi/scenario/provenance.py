"""A result's record of what made it, which is itself a scenario that makes it again."""

import secrets

from epi._kernel import KERNEL_VERSION, VERSION
from epi.corrections import rules_in_force
from epi.errors import warn
from epi.readers.tables.text import sha256
from epi.scenario import Scenario, changed, files, settings
from epi.scenario.schema import Key, keys_with
from epi.scenario.schema.settings import FORMAT


def draw_seed() -> int:
    """Short enough to copy by hand, and exact in any spreadsheet."""
    return secrets.randbelow(2**32)


def recorded(scenario: Scenario, *, study: str | None = None) -> Scenario:
    """The scenario with a seed, versions and checksums, and without the studies it didn't run."""
    old = settings(scenario)
    kept = {study}
    if study == "sweep" and old.design:
        kept |= {"design", "fit"} if old.design.rank else {"design"}
    if study == "forecast":
        kept |= {"fit"}
    if study == "compare" and old.compare and old.compare.filter:
        kept |= {"fit"}
    unused = [
        key for key in keys_with(Key.STUDY) if key not in kept and key in old.model_fields_set
    ]
    # The dates of layers and interventions may count from the start of a fit that is left out.
    dated = {"start": old.day_zero} if old.has_dates and old.day_zero else {}
    if unused or dated:
        scenario = changed(scenario, dict.fromkeys(unused) | dated)
    checksums = {key: sha256(path) for key, path in files(scenario).items()}
    if old.provenance:
        if old.provenance.kernel_version != KERNEL_VERSION:
            warn(
                f"this scenario was recorded with kernel {old.provenance.kernel_version} "
                f"(epi {old.provenance.epi_version}), and this is kernel {KERNEL_VERSION}: "
                "the model is the same, but the draws differ"
            )
        for key, checksum in old.provenance.sha256.items():
            if checksums.get(key, checksum) != checksum:
                warn(f"{files(scenario)[key]} is not the file that this scenario was recorded with")
    provenance = {
        "epi_version": VERSION,
        "kernel_version": KERNEL_VERSION,
        "rules": rules_in_force(),
    }
    return changed(
        scenario,
        {
            "format": FORMAT,
            "seed": draw_seed() if old.seed is None else old.seed,
            "provenance": provenance | ({"sha256": checksums} if checksums else {}),
        },
    )
