"""The result of plain runs: counts by run and day."""

import os
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from epi.errors import choices
from epi.output import check_writable, write_text
from epi.reports.text import TextTable, runs_table
from epi.results import PROVENANCE_FILE, StudyResult, warn_of_survivors
from epi.results.tables import write_csv, write_numbers, write_table
from epi.scenario import Scenario, files, keys, settings, title
from epi.scenario.lowering import lower
from epi.scenario.schema.clock import as_days
from epi.scenario.schema.interventions import COUNTS

if TYPE_CHECKING:
    import pandas as pd
    import polars as pl
    from matplotlib.figure import Figure

TABLE_SUFFIXES = (".csv", ".parquet")
PLOT_SUFFIXES = (".png", ".svg", ".pdf")
REPORT_SUFFIXES = (".html", ".htm")


def provenance_beside(table: Path) -> Path:
    return table.with_name(f"{table.name}.{PROVENANCE_FILE}")


def ages_beside(table: Path) -> Path:
    return table.with_name(f"{table.stem}.ages{table.suffix}")


def _earlier_scenario(table: Path) -> dict[str, Any]:
    """Read the provenance of the table that is about to be replaced, if it has one.

    It shows which files beside the table are from that run, and so may be removed.
    """
    try:
        return tomllib.loads(provenance_beside(table).read_text("utf-8"))
    except (OSError, ValueError):
        return {}


def last_days(active: NDArray[np.bool_]) -> NDArray[np.int64]:
    """Each run's last day with a case, from an array that says which runs and days have one."""
    days: NDArray[np.int64] = (active * np.arange(active.shape[1])).max(axis=1)
    return days


class Result(StudyResult):
    """Counts by run and day. `result["I"]` is an array of runs x (days + 1).

    So are `result["new_I"]`, the entries to a state on each day, and `result["infections"]`.
    With `output_minutes` there is a column for each of `result.times`.
    """

    def __init__(
        self, scenario: Scenario, counts: NDArray[np.int64], places: NDArray[np.int64]
    ) -> None:
        """`places` says which of the scenario's runs these are, counting from 0."""
        super().__init__(scenario)
        self._settings, self._counts, self._places = settings(scenario), counts, places
        self.states: list[str] = self._settings.disease.state_names
        rows_per_day = self._settings.rows_per_day
        if self._settings.until:
            active = self._daily(self._settings.disease.active_states) > 0
            days = int(last_days(active).max()) + active.any()
            self._counts = counts[:, :, : days * rows_per_day + 1]
            warn_of_survivors(int(active[:, -1].sum()), self._settings.days)
        #: The last day. For runs until extinction, it is the first day on which all are over.
        self.days: int = (self._counts.shape[2] - 1) // rows_per_day
        #: The time of each column of the counts, in days.
        self.times: NDArray[Any] = as_days(np.arange(self._counts.shape[2]), rows_per_day)

    @property
    def age_groups(self) -> list[float]:
        """The first age of each group that is counted, in years."""
        return list(self._settings.ages.groups) if self._settings.ages else []

    def by_age(self, name: str) -> NDArray[np.int64]:
        """An array of runs x age groups x (days + 1), for a state, its entries or infections."""
        own = self._settings.disease_columns
        if name not in own or not self.age_groups:
            hint = choices(str(name), own) if self.age_groups else "There is no [ages] table"
            raise KeyError(f"{name} is not counted by age. {hint}")
        return self._counts[:, len(self._settings.columns) + own.index(name) :: len(own)]

    @property
    def ages(self) -> "pl.DataFrame | None":
        """With `[ages]`: the states, entries and infections of each run, age group and day."""
        if not (starts := self.age_groups):
            return None
        import polars as pl

        runs, groups, days = np.indices(self.by_age("infections").shape).reshape(3, -1)
        return pl.DataFrame(
            {"run": self._run_numbers()[runs], "day": self.times[days]}
            | {"age_from": np.array(starts, float)[groups]}
            | {"age_below": pl.Series([*starts[1:], None], dtype=pl.Float64)[groups]}
            | {name: self.by_age(name).ravel() for name in self._settings.disease_columns}
        )

    def _run_numbers(self) -> NDArray[np.int64]:
        first = self._settings.first_run
        kind = np.int64 if first + self._settings.runs <= 2**63 else np.uint64
        numbers: NDArray[np.int64] = kind(first) + self._places.astype(kind)
        return numbers

    def _daily(self, states: list[str]) -> NDArray[np.int64]:
        """The number of people in any of these states at the end of each day, by run."""
        ends = np.s_[:, :: self._settings.rows_per_day]
        return sum((self[name][ends] for name in states), np.zeros_like(self["infections"][ends]))

    def _measures(self) -> dict[str, NDArray[np.int64]]:
        """The measures that a sweep keeps of each run, under the same names."""
        disease = self._settings.disease
        infectious, active = map(self._daily, (disease.infectious_states, disease.active_states))
        return {
            "total_infections": self["infections"].sum(axis=1),
            "peak": infectious.max(axis=1),
            "peak_day": infectious.argmax(axis=1),
            "last_day": last_days(active > 0),
        }

    @property
    def variance(self) -> "pl.DataFrame | None":
        """With `contacts.networks`: each measure's variance within networks and between them."""
        networks = self._settings.contacts.networks
        if not networks or len(self._counts) < self._settings.runs:
            return None
        from epi.results.variance import components

        return components({name: x[None] for name, x in self._measures().items()}, networks)

    def __getitem__(self, name: str) -> NDArray[np.int64]:
        columns = self._settings.columns
        if name not in columns:
            raise KeyError(f"nothing is called {name}. {choices(str(name), columns)}")
        return self._counts[:, columns.index(name)]

    def __contains__(self, name: object) -> bool:
        return name in self._settings.columns

    def __repr__(self) -> str:
        runs, days, states = len(self._counts), self.days, ", ".join(self.states)
        return f"<Result: {runs} runs of {days} days, seed {self.seed}, states {states}>"

    def _columns(self) -> dict[str, NDArray[np.int64]]:
        runs, _, rows = self._counts.shape
        acting = self._settings.enabled_interventions
        counted = [name for name in COUNTS if any(name in one.counts for one in acting.values())]
        names = [*self.states, "infections", *counted, *(f"on_{name}" for name in acting)]
        return {
            "run": np.repeat(self._run_numbers(), rows),
            "day": np.tile(self.times, runs),
            **{name: self[name].ravel() for name in names},
        }

    def to_polars(self) -> "pl.DataFrame":
        """A row for each run and day: `run`, `day`, a column for each state, and `infections`."""
        import polars as pl

        return pl.DataFrame(self._columns())

    def to_pandas(self) -> "pd.DataFrame":
        """Return the table of `to_polars`. It needs pandas, which epi does not install itself."""
        import pandas as pd

        return pd.DataFrame(self._columns())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the table as .csv or .parquet, and beside it the scenario that makes it again."""
        path, provenance = Path(path), self._provenance()
        variance_path = path.with_name(f"{path.stem}.variance.csv")
        for place in (path, ages_beside(path), variance_path):
            check_writable(place, TABLE_SUFFIXES, files(self.scenario).values())
        metadata, earlier = {"epi.scenario": provenance}, _earlier_scenario(path)
        if path.suffix.lower() == ".csv":
            write_numbers(self._columns(), path)
        else:
            write_table([self.to_polars()], path, metadata)
        if (ages := self.ages) is not None:
            write_table([ages], ages_beside(path), metadata)
        elif "ages" in earlier:
            ages_beside(path).unlink(missing_ok=True)
        if (variance := self.variance) is not None:
            write_csv(variance, variance_path)
        elif keys.find(earlier, ["contacts", "networks"]):
            variance_path.unlink(missing_ok=True)
        write_text(provenance_beside(path), provenance)

    def _plotted(self) -> dict[str, NDArray[np.int64]]:
        return {name: self[name] for name in (*self.states, "infections")}

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw each state's median, with 50% and 95% intervals, and save it if given a path."""
        from epi.reports import plots, runs

        place = None if path is None else Path(path)
        if place:
            check_writable(place, PLOT_SUFFIXES)
        heading = f"{title(self.scenario)}, seed {self.seed}"
        return plots.draw(runs.trajectories, place, self.times, self._plotted(), heading)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML page with the plot, a summary and the scenario."""
        from epi.reports.runs import runs_report

        check_writable(Path(path), REPORT_SUFFIXES)
        plan = lower(self.scenario)
        page = runs_report(self.scenario, plan, self.times, self._plotted(), summary_of(self))
        write_text(Path(path), page)


def summary_of(result: Result) -> TextTable:
    """The summary that `epi run` prints, and that the report shows."""
    measures, given = result._measures(), result._settings
    when = "once" if given.steps_per_day == 1 else "midnight"
    labelled = {
        "Infections": measures["total_infections"],
        f"Most infectious at {when}": measures["peak"],
        "Day of that peak": measures["peak_day"],
        **({"Last day with a case": measures["last_day"]} if given.until else {}),
    }
    return runs_table(labelled | {f"{s} on the last day": result[s][:, -1] for s in result.states})
