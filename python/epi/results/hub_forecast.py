"""A forecast of all the locations for one reference date."""

import json
import os
from pathlib import Path

from epi.output import write_text
from epi.results import PROVENANCE_FILE, StudyResult
from epi.results.rounds import Round, hub_file_name
from epi.results.tables import write_csv
from epi.scenario import Scenario, settings
from epi.scenario.archive import Archive
from epi.scenario.schema.forecast import Forecast

FORMAT = 1
FILES = ("bands.csv", "round.json", "forecast.png", "report.html", PROVENANCE_FILE)


class HubForecastResult(StudyResult):
    """The result of a forecast whose scenario has a `[forecast]` table.

    `quantiles` is a polars table with the rows of the hub's file, which is called `file_name`.
    `bands` has the median and the 50% and 95% bands of each location and horizon. `failures` says
    why each location that is left out is left out.
    """

    def __init__(self, scenario: Scenario, archive: Archive, made: Round, options: str) -> None:
        super().__init__(scenario)
        self._archive, self._round, self._options = archive, made, options
        self.reference_date, self.failures = made.date, made.failures
        self.notes = made.notes + [
            f"{code}: {note}" for code, one in made.forecasts.items() for note in one.notes
        ]
        asked = settings(scenario).forecast or Forecast()
        self.file_name = hub_file_name(made.date, asked.model)
        self.quantiles, self.bands = made.hub_table(archive), made.bands(archive)

    def __repr__(self) -> str:
        locations = len(self._round.forecasts)
        return f"<HubForecastResult: {locations} locations on {self.reference_date}>"

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the hub's file, bands.csv, round.json, the plot, the report and the provenance."""
        from epi.reports.hub_forecast import hub_report

        bands, facts_file, plot, report, provenance = (Path(folder) / name for name in FILES)
        made, archive = self._round, self._archive
        facts = {"format": FORMAT, "reference_date": str(made.date), "file": self.file_name}
        facts |= {"target": made.layout.task.target, "locations": list(made.forecasts)}
        facts |= {"failures": self.failures, "notes": self.notes}
        facts |= {"seed": self.seed, "versions": self.versions}
        write_csv(self.quantiles, Path(folder) / self.file_name)
        write_csv(self.bands, bands)
        write_text(provenance, self.scenario.to_toml())
        past = {code: one.past for code, one in made.forecasts.items()}
        shown = facts | {"options": self._options}
        page = hub_report(self.scenario, shown, archive, self.bands, (past, made.layout.end), plot)
        write_text(report, page)
        write_text(facts_file, json.dumps(facts, indent=2) + "\n")
