"""Studies that a translator begins, because no scenario describes them."""

from pathlib import Path
from typing import Any, Protocol

from epi.studies import SavedStudy

# The key under which a server stores a translated fit's earlier settings, beside its latest. A
# translator passes over keys that it doesn't know, so such a fit also states a later format.
STAGES, FORMAT_WITH_STAGES = "stages", 2


class Translated(SavedStudy[Any], Protocol):
    def other_study_in(self, folder: Path) -> str:
        """Describe another study's results in the folder. The text is empty if there are none."""


class TranslatedFit(Translated, Protocol):
    @property
    def iteration_runs(self) -> int: ...

    def steerable(self) -> dict[str, Any]:
        """The settings that can change during the fit, by name. Its budget is `iterations`."""
